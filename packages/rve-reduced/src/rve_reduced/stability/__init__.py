"""Find the part of a trained range in which the material does not buckle."""
