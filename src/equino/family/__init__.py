"""The scores and the datasheet of a model for ranges of constants."""
