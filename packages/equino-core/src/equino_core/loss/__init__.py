"""The loss in torch, for the recipes that train perceptrons on it."""
