"""The models of one material: their base class, the elastic model and the one with history."""
