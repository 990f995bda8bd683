"""Picks a reader or writer by a path's ending. A format's module is imported when it is first used.

A reader is ``read(path, options) -> Stack``. It may let its library's errors through: they are reported here.
A writer fills the path that it is given; the caller makes that atomic.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tomorecon.errors import FileError, OptionError
from tomorecon.io.failures import reading
from tomorecon.io.records import ReadOptions, Stack, VolumeRecord

if TYPE_CHECKING:
    import numpy as np

    from tomorecon.geometry import Grid

_HDF5 = (".h5", ".hdf5", ".hdf")
_TIFF = (".tif", ".tiff")

READERS = {
    **dict.fromkeys((*_HDF5, ".nxs", ".nx"), "hdf5_scan"),
    **dict.fromkeys(_TIFF, "tiff"),
    **dict.fromkeys((".mha", ".mhd"), "metaimage"),
    **dict.fromkeys((".raw", ".bin", ".img", ".dat"), "raw"),
    ".png": "png",
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".dcm": "dicom",
}
GEOMETRY_READERS = {**dict.fromkeys((".txt", ".csv", ".vec"), "astra_vectors"), ".xml": "rtk_xml"}
VOLUME_WRITERS = {
    **dict.fromkeys(_HDF5, "hdf5_volume"),
    ".dcm": "dicom_volume",
    **dict.fromkeys(_TIFF, "tiff_volume"),
    **dict.fromkeys((".nii", ".nii.gz", ".nrrd", ".mha"), "itk_volume"),
}
SCAN_WRITERS = dict.fromkeys(_HDF5, "hdf5_scan")


def read_stack(path: Path, options: ReadOptions) -> Stack:
    """The projections in a file or a folder, as they are stored."""
    with reading(path):
        stack = _reader(path, options)(path, options)
    if options.variable is not None and stack.variable is None:
        raise OptionError(f"{path} has no named variables. Leave out --variable.")
    if options.series is not None and stack.exam is None:
        raise OptionError(f"{path} is not DICOM, so it has no series. Leave out --series.")
    return stack


def read_field(path: Path, options: ReadOptions) -> np.ndarray:
    """The frames of a dark or flat field."""
    with reading(path):
        return _module("fields").read_field(path, options)


def geometry_reader(path: Path) -> Callable[..., dict[str, Any]] | None:
    """The function that reads another program's geometry file with this ending, if there is one."""
    name = _lookup(GEOMETRY_READERS, path)
    return _module(name).read_keys if name else None


def volume_writer(path: Path) -> Callable[[Path, VolumeRecord], None]:
    """The function that writes a volume in the format that this path's ending names."""
    return _writer(VOLUME_WRITERS, path, "volume")


def check_grid(path: Path, grid: Grid) -> None:
    """Refuse a volume that the format which this path's ending names cannot hold."""
    module = _module(_lookup(VOLUME_WRITERS, path) or "hdf5_volume")
    if hasattr(module, "check_grid"):
        module.check_grid(grid)


def scan_writer(path: Path) -> Callable[..., None]:
    """The function that writes line integrals in the format that this path's ending names.

    It takes the path, the projections, the geometry and the truth, then ``beam`` and ``raw`` by name.
    """
    return _writer(SCAN_WRITERS, path, "scan")


def _reader(path: Path, options: ReadOptions) -> Callable[[Path, ReadOptions], Stack]:
    if not path.exists():
        raise FileError(f"{path} does not exist. Give a file of projections or a folder of views.")
    name = "folder" if path.is_dir() else _lookup(READERS, path)
    if name in ("folder", "raw", None):  # these say little, so the contents decide
        name = next((other for other in ("victre", "dicom") if _module(other).recognises(path)), name)
    if name is None and options.dtype is None:
        raise FileError(
            f"Cannot tell the format of {path} from its ending. Give DICOM, a folder of views, a file that "
            f"ends in {', '.join(READERS)}, or --dtype for a headerless file."
        )
    return _module(name or "raw").read


def _writer(table: Mapping[str, str], path: Path, kind: str) -> Any:
    if name := _lookup(table, path):
        return _module(name).write
    raise FileError(f"Cannot write a {kind} to {path}: its ending picks the format. Use {', '.join(table)}.")


def _lookup(table: Mapping[str, str], path: Path) -> str | None:
    return next((name for ending, name in table.items() if path.name.lower().endswith(ending)), None)


def _module(name: str) -> Any:
    return import_module(f"tomorecon.io.{name}")
