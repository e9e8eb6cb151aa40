"""The residual and the tangent: the backends that integrate them, and the periodic system."""
