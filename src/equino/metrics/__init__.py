"""How good a model is: its errors on solved states, and the content of `metrics.json`."""
