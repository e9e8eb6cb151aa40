"""Residual and tangent: the backends that integrate them, and the periodic system."""
