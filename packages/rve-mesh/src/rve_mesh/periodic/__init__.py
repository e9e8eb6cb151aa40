"""Make a mesh a periodic cell: compare its opposite faces, check it, and tie the faces."""
