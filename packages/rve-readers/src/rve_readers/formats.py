"""The plugin that offers the formats of this package to rve-mesh."""

from dataclasses import replace

from rve_contracts.registry import hookimpl
from rve_mesh import Format
from rve_readers import abaqus, exodus, hdf5, med, metaimage, nrrd, pictures, slices, tiff
from rve_readers.vtk import legacy, xml
from rve_readers.xdmf import document, grids


@hookimpl
def register_formats() -> list[Format]:
    """Offer every format of this package."""
    formats = [
        Format("Abaqus", ".inp", abaqus.read, "mesh", rb"\*[*A-Za-z]", abaqus.included_files),
        Format("legacy VTK", ".vtk", legacy.read, start=rb"# vtk DataFile"),
        Format("VTK XML", ".vtu .vti .vtr .vts", xml.read, start=rb"(<\?xml[^>]*>\s*)?<VTKFile"),
        Format("parallel VTK XML", ".pvtu .pvti", xml.read, companions=xml.piece_files),
        Format("XDMF", ".xdmf .xmf", grids.read, companions=document.data_files),
        Format("Medit", ".mesh .meshb", med.read_medit, "mesh", rb"MeshVersionFormatted"),
        Format("MED", ".med", med.read_med, "mesh"),
        Format("Exodus", ".e .exo .ex2 .exii .g .gen", exodus.read, "mesh"),
        Format("HDF5", ".h5 .hdf5 .hdf .dream3d", hdf5.read, "image"),
        Format("TIFF", ".tif .tiff", tiff.read, "image", rb"II[*+]\0|MM\0[*+]"),
        Format("PNG or BMP", ".png .bmp", pictures.read, "image", rb"\x89PNG"),
        Format("MetaImage", ".mhd .mha", metaimage.read, "image", companions=metaimage.data_files),
        Format("NRRD", ".nrrd .nhdr", nrrd.read, "image", rb"NRRD0", nrrd.data_files),
        Format("a folder of slices", "/", slices.read, "image", companions=slices.pictures_in),
    ]
    return [replace(each, trust_suffix=False) for each in formats]
