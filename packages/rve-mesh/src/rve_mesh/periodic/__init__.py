"""From a mesh to a periodic cell: compare its opposite faces, check that it is whole, tie it."""
