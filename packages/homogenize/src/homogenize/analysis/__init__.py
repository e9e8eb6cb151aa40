"""What follows from a model's stress and tangent: elastic constants, and simulated tests."""
