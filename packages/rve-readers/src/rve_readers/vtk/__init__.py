"""Read VTK's legacy and XML formats.

meshio is not used: it reads no image data in XML, and skips pieces and kinds of cell in .vtu files.
"""
