"""The loss: the residual of the material law at a few points, and its minimization."""
