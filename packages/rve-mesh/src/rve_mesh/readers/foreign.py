"""Recognize the formats that rve-mesh cannot read, and tell the user what to do instead."""

import re

from rve_mesh.readers.refusals import not_read

_MESH = "Export its mesh as .inp, .msh or .vtu."
_STACK = "Save it as a TIFF stack, for instance with Fiji."
_PICTURE = "Save it as a grey TIFF or PNG."
_GEOMETRY = "Mesh its volumes, for instance with gmsh."
OF_RVE_READERS = (
    "/ .inp .vtk .vtu .vti .vtr .vts .pvtu .pvti .xdmf .xmf .mesh .meshb .med .e .exo .ex2 .exii "
    ".g .gen .h5 .hdf5 .hdf .dream3d .tif .tiff .png .bmp .mhd .mha .nrrd .nhdr"
)
"""The suffixes that the package rve-readers reads, for the message when it is not installed."""
_BY_SUFFIX = {
    ".stl .obj .ply .off .vtp .3mf": ("a surface mesh", _GEOMETRY),
    ".step .stp .iges .igs .brep .sat .x_t .dxf": ("a CAD geometry", _GEOMETRY),
    ".geo .geo_unrolled": ("a script of gmsh", "Run it with gmsh -3, and name the .msh file."),
    ".cae .odb": ("a database of Abaqus", "Write its input file (.inp)."),
    ".cdb .rst .cas": ("a file of Ansys", _MESH),
    ".bdf .nas .fem .op2": ("a file of Nastran", _MESH),
    ".k .key .dyn": ("a deck of LS-DYNA", _MESH),
    ".unv": ("an I-DEAS universal file", _MESH),
    ".mph .mphtxt .mphbin": ("a file of COMSOL", _MESH),
    ".cgns": ("a CGNS file", _MESH),
    ".frd": ("a result of CalculiX", "Name its input file (.inp)."),
    ".vol": ("a mesh of Netgen, or a raw volume", "Export it as .msh, or give it a .mhd header."),
    ".node .ele": ("a mesh of TetGen or Triangle", _MESH),
    ".xml": ("an XML file, such as a mesh of the old DOLFIN", "Convert it to .xdmf or .vtu."),
    ".vtm .pvd .pvtr .pvts .vtkhdf .bp": ("a collection for ParaView", "Save it as .vtu or .vti."),
    ".tess .tesr": ("a tessellation of Neper", "Mesh it with neper -M, or write it as .vtk."),
    ".tg3": ("a textile of TexGen", "Export its voxel or volume mesh as .inp or .vtu."),
    ".geom": ("a grid of DAMASK 2", "Convert it to .vti with DAMASK."),
    ".jpg .jpeg .gif": ("a picture in JPEG or GIF", _PICTURE),
    ".dcm .dicom": ("a DICOM image", _STACK),
    ".nii .hdr .img": ("a NIfTI or Analyze image", _STACK),
    ".am .mrc .rek .txm .vgi .gdt .czi .lif": ("a scan in its maker's format", _STACK),
    ".raw .zraw .bin": ("a raw array", "Name its header (.mhd or .nhdr), or write one."),
    ".mat": ("a file of MATLAB", "Save the array as .h5 or .npy."),
    ".npz": ("an archive of NumPy arrays", "Save one array as .npy."),
    ".gz .zip .bz2 .xz .7z .tar .tgz": ("a compressed archive", "Unpack it."),
}
_BY_CONTENT = {
    rb"version https://git-lfs": ("a pointer of Git LFS", "Fetch the file with `git lfs pull`."),
    rb"\s*<(?i:!doctype html|html)": ("a web page", "Download the file itself."),
    rb"\x1f\x8b|PK\x03\x04": ("a compressed archive", "Unpack it."),
    rb"\xff\xd8\xff": ("a picture in JPEG", _PICTURE),
    rb"\s*\(\d+ ": ("a mesh of Ansys Fluent", _MESH),
    rb"MFEM ": ("a mesh of MFEM", _MESH),
    rb"\s*MESH\s.*(?i:elemtype)": ("a mesh of GiD", _MESH),
    rb"\s*\$NOD\b": ("a mesh in gmsh's version 1", "Save it again with gmsh."),
    rb"\s*\d+ \d+ \d+\r?\n": ("a mesh of FreeFEM, or a bare table", _MESH),
}


def check_suffix(suffix: str) -> None:
    """Raise InputError, with advice on converting the file, if a foreign format has this suffix."""
    for suffixes, (name, fix) in _BY_SUFFIX.items():
        if suffix in suffixes.split():
            raise not_read(f"is {name}", fix)


def check_content(start: bytes) -> None:
    """Raise InputError, with advice on converting the file, if a foreign format begins so."""
    for pattern, (name, fix) in _BY_CONTENT.items():
        if re.match(pattern, start):
            raise not_read(f"is {name}", fix)
