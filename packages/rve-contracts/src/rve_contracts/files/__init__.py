"""The stored files: their HDF5 formats, atomic writing, and text as editors save it."""
