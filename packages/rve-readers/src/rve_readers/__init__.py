"""The plugin of rve-mesh that reads meshes and images, beyond those of gmsh and NumPy.

`formats` lists the readers. Each raises InputError for a file that it refuses.
"""
