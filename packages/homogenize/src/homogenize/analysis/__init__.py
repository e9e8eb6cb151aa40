"""What follows from any model's stress and tangent: constants, curves and ellipticity."""
