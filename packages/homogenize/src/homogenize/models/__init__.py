"""The kinds of model, and their compiled evaluation. Each is a `MaterialModel`."""
