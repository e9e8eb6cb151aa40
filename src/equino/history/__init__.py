"""The scores and the datasheet of a model with history."""
