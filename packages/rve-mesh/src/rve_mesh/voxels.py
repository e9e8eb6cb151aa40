"""The released home of `rve_mesh.readers.images`."""

from rve_mesh.readers.images import SUFFIXES, read_voxels, voxel_mesh

__all__ = ["SUFFIXES", "read_voxels", "voxel_mesh"]
