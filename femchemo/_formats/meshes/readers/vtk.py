"""VTK's formats, read by VTK. meshio swaps arrays and drops pieces in some valid files."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import require_memory
from femchemo._formats.meshes.companions import mesh_companions
from femchemo._formats.meshes.readers.cell_table import CORNERS, CellTable
from femchemo._formats.meshes.readers.truncation import REMEDY, truncated

_EMPTY, _POLY_LINE, _STRIP, _PIXEL, _VOXEL = 0, 4, 6, 8, 11
# VTK's numbers of the types, by shape. Those of a higher order have their corners first.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, _POLY_LINE, 21, 35, 68, 75),
    "triangle": (5, _STRIP, 22, 34, 69, 76),
    "polygon": (7,),
    "quad": (_PIXEL, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (_VOXEL, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_LEGACY_ARRAYS = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")
# meshio writes names of types that VTK does not know.
_MESHIO_TYPE = re.compile(rb"vtktype(u?int(?:8|16|32))\b")
_LEGACY_TYPES = {b"int8": b"signed_char", b"int16": b"short", b"int32": b"int"}
_LEGACY_TYPES |= {
    b"uint8": b"unsigned_char",
    b"uint16": b"unsigned_short",
    b"uint32": b"unsigned_int",
}
# Bits of the array vtkGhostType.
_HIDDEN_POINT, _HIDDEN_CELL = 2, 32
_one_at_a_time = threading.Lock()


def read_vtk(path: Path, warnings: list[str]) -> meshio.Mesh:
    reader = _legacy_reader(path) if path.suffix.lower() == ".vtk" else _xml_reader(path)
    with _complaints_raised():
        reader.Update()
    dataset = reader.GetOutputDataObject(0)
    if dataset is None or not dataset.IsA("vtkDataSet"):
        raise InputError("It does not hold a single data set. In ParaView, use Merge Blocks.")
    return from_vtk(dataset, warnings)


def _legacy_reader(path: Path) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import VTK_CHAR
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    data = _MESHIO_TYPE.sub(lambda name: _LEGACY_TYPES[name[1]], path.read_bytes())
    # Without a last line end VTK does not notice that numbers are missing, and makes them up.
    if re.search(rb"(?im)^\s*ASCII", data[:1000]):
        data += b"\n"
    reader = vtkDataSetReader()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(data, np.int8), array_type=VTK_CHAR))
    reader.ReadFromInputStringOn()
    for kind in _LEGACY_ARRAYS:
        getattr(reader, f"ReadAll{kind}On")()
    return reader


def _xml_reader(path: Path) -> Any:
    """VTK may end the process on an XML file that was cut short."""
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    if b"<VTKFile" not in (data := path.read_bytes()):
        raise InputError(f"It does not start as VTK's XML files do. {REMEDY}")
    if b"</VTKFile>" not in data:
        raise truncated()
    _require_memory_for(sum(map(int, re.findall(rb'NumberOfPoints="(\d+)', data))))
    for piece in mesh_companions(path):
        if not (piece.is_file() and b"</VTKFile>" in piece.read_bytes()):
            raise InputError(f"Its piece {piece} is missing or truncated. Copy it again.")
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    return reader


def _require_memory_for(points: int) -> None:
    """VTK ends the process when memory runs out. Reading takes what a run on lines does."""
    require_memory(points, 1, "Export a coarser mesh.")


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK goes on after an error, and tells only its one output window of some."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    with _one_at_a_time:
        window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
        vtkOutputWindow.SetInstance(own := vtkStringOutputWindow())
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            yield
        finally:
            vtkOutputWindow.SetInstance(window)
            vtkLogger.SetStderrVerbosity(verbosity)
    printed = own.GetOutput()
    text = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
    # Each starts with a line that names a place in VTK's source.
    for complaint in re.findall(r"line \d+\n(?:\w+ \(\w+\): )?(.+)", text):
        if not complaint.startswith("Reading file version"):
            raise ValueError(complaint)


def from_vtk(dataset: Any, warnings: list[str]) -> meshio.Mesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    table = CellTable()
    if not (dataset.GetNumberOfCells() and dataset.GetNumberOfPoints()):
        return table.to_meshio(np.empty((0, 3)))
    _require_memory_for(dataset.GetNumberOfPoints())  # a regular grid's are not yet in memory
    grid = _unstructured(dataset)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    codes, sizes = vtk_to_numpy(_cell_types(grid)).astype(int), np.diff(offsets)
    point_data = _arrays(dataset.GetPointData(), dataset.GetNumberOfPoints(), warnings)
    cell_data = _arrays(dataset.GetCellData(), len(codes), warnings)

    hidden = _flagged(cell_data, _HIDDEN_CELL, len(codes))
    if (blank := _flagged(point_data, _HIDDEN_POINT, dataset.GetNumberOfPoints())).any():
        hidden[np.repeat(np.arange(len(codes)), sizes)[blank[nodes]]] = True
    if hidden.any():
        warnings.append(f"{hidden.sum()} cell(s) that it marks as hidden were left out.")
    kinds = np.where(hidden | (codes == _EMPTY), -1, sizes * 256 + codes)
    sources = [np.empty(0, int)]
    for kind in np.unique(kinds[kinds >= 0]).tolist():
        rows = np.flatnonzero(kinds == kind)
        size, code = divmod(kind, 256)
        cells = _pieces(nodes[offsets[rows, None] + np.arange(size)], code)
        table.add(SHAPES[code], cells.reshape(-1, cells.shape[2]))
        sources.append(np.repeat(rows, cells.shape[1]))
    table.values = {name: values[np.concatenate(sources)] for name, values in cell_data.items()}
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(np.float64)
    return table.to_meshio(points, point_data=point_data)


def _pieces(cells: Ints, code: int) -> Ints:
    """By cell, piece and node. Only strips and poly-lines have several pieces."""
    if code not in SHAPES:
        from vtkmodules import vtkCommonDataModel as model

        types = getattr(model, "vtkCellTypeUtilities", model.vtkCellTypes)  # since VTK 9.6
        raise InputError(
            f"It has cells of the type {types.GetClassNameFromTypeId(code)} ({code}), which "
            "cannot be used. In ParaView, apply Tetrahedralize and save it again."
        )
    if code in (_POLY_LINE, _STRIP):
        return np.lib.stride_tricks.sliding_window_view(cells, CORNERS[SHAPES[code]], axis=1)
    if code in (_PIXEL, _VOXEL):
        cells = cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]]
    return cells[:, None]


def _unstructured(dataset: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if dataset.IsA("vtkUnstructuredGrid"):
        return dataset
    bare = dataset.NewInstance()
    bare.CopyStructure(dataset)
    # Without its marks of hidden cells, so that the cells stay in step with their data.
    bare.GetCellData().Initialize()
    bare.GetPointData().Initialize()
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.AddInputData(bare)
    append.Update()
    return append.GetOutput()


def _cell_types(grid: Any) -> Any:
    try:
        return grid.GetCellTypes()
    except TypeError:  # before VTK 9.6
        return grid.GetCellTypesArray()


def _arrays(data: Any, count: int, warnings: list[str]) -> dict[str, Floats]:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkDoubleArray

    arrays: dict[str, Floats] = {}
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        name = array.GetName() or "data"
        name = name.decode("cp1252", "replace") if isinstance(name, bytes) else name
        if not array.IsA("vtkDataArray"):
            warnings.append(f"Its array '{name}' holds no numbers, and was left out.")
            continue
        if array.GetNumberOfTuples() != count:
            raise ValueError(f"the array '{name}' does not have {count} entries")
        numbers = vtkDoubleArray()
        numbers.DeepCopy(array)
        arrays[name] = np.array(vtk_to_numpy(numbers))
    return arrays


def _flagged(arrays: dict[str, Floats], bit: int, count: int) -> Any:
    return arrays.get("vtkGhostType", np.zeros(count)).astype(int) & bit > 0
