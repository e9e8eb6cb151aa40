"""Readers of the formats of meshes and images, beyond gmsh's and NumPy's."""
