"""VTK's legacy and XML formats.

meshio reads no image data in XML, and of a .vtu file it passes over pieces and kinds of cell.
"""
