"""Write the files of this folder with the libraries whose formats they have.

    pip install vtk SimpleITK damask && python write.py

Each image is `IMAGE` with the voxels `SPACING`. Each mesh has VTK's own reference cells, side by
side, with their VTK type as the tag.
"""

from pathlib import Path

import damask
import numpy as np
import SimpleITK
import vtk
from vtk.util.numpy_support import numpy_to_vtk

HERE = Path(__file__).parent
IMAGE = np.random.default_rng(0).integers(1, 4, (4, 3, 2))
SPACING = (0.5, 2.0, 3.0)
SOLIDS = (10, 11, 12, 13, 14, 24, 25, 26, 29, 32)


def array(name, values):
    converted = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    converted.SetName(name)
    return converted


def save(writer, data, name, *calls, **settings):
    writer.SetInputData(data)
    writer.SetFileName(str(HERE / name))
    for call in calls:
        getattr(writer, call)()
    for key, value in settings.items():
        getattr(writer, f"Set{key}")(value)
    writer.Write()


def with_extras(data):
    """Arrays that a reader has to step over."""
    vectors = array("direction", np.ones((data.GetNumberOfCells(), 3), np.float32))
    vectors.GetRange(-1)  # which makes VTK write METADATA
    data.GetCellData().SetVectors(vectors)
    text = vtk.vtkStringArray()
    text.SetName("made by")
    text.InsertNextValue("a test")
    data.GetFieldData().AddArray(text)
    return data


def image(dtype=np.int32, on_points=False):
    data = vtk.vtkImageData()
    data.SetDimensions(*np.add(IMAGE.shape, not on_points))
    data.SetSpacing(SPACING)
    place = data.GetPointData() if on_points else data.GetCellData()
    place.SetScalars(array("my labels", IMAGE.ravel("F").astype(dtype)))
    return data if on_points else with_extras(data)


def reference_cells(types):
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    for k, number in enumerate(types):
        cell = vtk.vtkGenericCell.InstantiateCell(number)
        places = np.reshape(cell.GetParametricCoords(), (-1, 3)) + np.array([2 * k, 0, 0])
        grid.InsertNextCell(number, len(places), [points.InsertNextPoint(x) for x in places])
    grid.SetPoints(points)
    grid.GetCellData().AddArray(array("ObjectId", np.array(types, np.int32)))
    return grid


def write_images():
    legacy, xml = vtk.vtkStructuredPointsWriter, vtk.vtkXMLImageDataWriter
    save(legacy(), image(np.int64), "image-5.1.vtk", "SetFileTypeToBinary")
    save(legacy(), image(np.uint8), "image-bytes.vtk", FileVersion=42)
    save(legacy(), image(np.uint8, True), "image-points.vtk", "SetFileTypeToBinary")
    save(xml(), image(), "image-appended.vti")
    save(xml(), image(float), "image-ascii.vti", "SetDataModeToAscii")
    save(xml(), image(), "image-base64.vti", "SetDataModeToBinary", "SetCompressorTypeToNone")
    save(xml(), image(), "image-lz4.vti", "SetCompressorTypeToLZ4", BlockSize=32)
    save(xml(), image(np.int16, True), "image-lzma.vti", "SetCompressorTypeToLZMA")
    raw = "EncodeAppendedDataOff", "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"
    save(xml(), image(), "image-raw.vti", *raw, BlockSize=40)
    turned = image()  # stored with y fastest, and x running backwards
    turned.SetDimensions(4, 5, 3)
    turned.SetSpacing(2.0, 0.5, 3.0)
    turned.SetDirectionMatrix(0, -1, 0, 1, 0, 0, 0, 0, 1)
    turned.GetCellData().SetScalars(array("phase", IMAGE[::-1].transpose(1, 0, 2).ravel("F")))
    save(xml(), turned, "image-turned.vti")

    grid = vtk.vtkRectilinearGrid()
    grid.SetDimensions(*np.add(IMAGE.shape, 1))
    for axis, count, step in zip("XYZ", IMAGE.shape, SPACING, strict=True):
        getattr(grid, f"Set{axis}Coordinates")(array(axis, step * np.arange(count + 1)))
    grid.GetCellData().AddArray(array("material", IMAGE.ravel("F")))
    save(vtk.vtkXMLRectilinearGridWriter(), grid, "image.vtr")
    save(vtk.vtkRectilinearGridWriter(), grid, "image-rectilinear.vtk")
    curvilinear = vtk.vtkImageDataToPointSet(input_data=image())
    curvilinear.Update()
    save(vtk.vtkXMLStructuredGridWriter(), curvilinear.GetOutput(), "image.vts")
    save(vtk.vtkStructuredGridWriter(), curvilinear.GetOutput(), "image-structured.vtk")
    damask.GeomGrid(IMAGE, np.multiply(IMAGE.shape, SPACING)).save(HERE / "image-damask.vti")

    scan = SimpleITK.GetImageFromArray(IMAGE.T.astype(np.uint16))
    scan.SetSpacing(SPACING)
    for name in ("image-itk.mhd", "image-itk.vtk"):
        SimpleITK.WriteImage(scan, HERE / name)
    for order, name in (("PRS", "image-itk.mha"), ("SAL", "image-itk.nrrd")):
        SimpleITK.WriteImage(SimpleITK.DICOMOrient(scan, order), HERE / name, useCompression=True)


def write_meshes():
    cells = with_extras(reference_cells(SOLIDS))
    save(vtk.vtkXMLUnstructuredGridWriter(), cells, "cells.vtu", "EncodeAppendedDataOff")
    save(vtk.vtkUnstructuredGridWriter(), cells, "cells-5.1.vtk", "SetFileTypeToBinary")
    save(vtk.vtkUnstructuredGridWriter(), cells, "cells-4.2.vtk", FileVersion=42)
    blocks = vtk.vtkPartitionedDataSetCollection()
    for k, number in enumerate((25, 29)):
        block = reference_cells([number])
        for point in range(block.GetNumberOfPoints()):
            block.GetPoints().SetPoint(point, np.add(block.GetPoint(point), [2 * k, 0, 0]))
        blocks.SetPartition(k, 0, block)
        blocks.GetMetaData(k).Set(vtk.vtkCompositeDataSet.NAME(), f"type_{number}")
    save(vtk.vtkIOSSWriter(), blocks, "cells.exo", WriteQAAndInformationRecords=False)


if __name__ == "__main__":
    write_images()
    write_meshes()
