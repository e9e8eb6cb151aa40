"""The basis file, and the model files of the built-in kinds of model."""
