"""The recipe `paper`: plain POD, and perceptrons trained by Adam and L-BFGS, as published."""
