"""XDMF meshes and regular grids. meshio reads one grid alone, and DOLFINx writes several."""
