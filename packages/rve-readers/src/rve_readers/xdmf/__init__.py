"""Read XDMF meshes and regular grids. meshio reads only one grid, and DOLFINx writes several."""
