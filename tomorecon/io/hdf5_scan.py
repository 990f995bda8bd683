"""Projections in HDF5: our own scans, NXtomo, Data Exchange, and any other file with one evident stack."""

from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np

from tomorecon.errors import FileError, GeometryError, unknown
from tomorecon.geometry import Geometry, Grid
from tomorecon.geometry.beam import Beam
from tomorecon.io import data_exchange, hdf5, hdf5_input, nxtomo
from tomorecon.io.limits import check_size
from tomorecon.io.records import VIEWS_FIRST, Content, ReadOptions, Stack, Truth
from tomorecon.io.variables import read_projections


def read(path: Path, options: ReadOptions) -> Stack:
    """The projections, and whatever else the file's layout states."""
    with hdf5_input.open_file(path) as file:
        ours = hdf5.is_ours(path, file)
        if ours and "projections" not in file and "volume" in file:
            raise FileError(f"{path} is a reconstructed volume, not a scan. Give the projections instead.")
        if not ours and (standard := _read_standard(path, file, options.variable)):
            return standard
        variables = hdf5_input.variables(path, file)
        if options.variable is None and len(variables.shapes.get("projections", ())) == 3:
            options = replace(options, variable="projections")
        stack = read_projections(variables, options)
        if not ours:
            return stack
        content = _content(path, file[stack.variable])
        raw = _raw(path, file[stack.variable])
        return replace(
            stack, content=content, geometry=_geometry(path, file), truth=_truth(path, file), raw=raw
        )


def _read_standard(path: Path, file: h5py.File, wanted: str | None) -> Stack | None:
    """The scan in a standard layout, unless the file has none or ``wanted`` names some other dataset."""
    scans = {name: layout for layout in (nxtomo, data_exchange) for name in layout.find_data(file)}
    if wanted is not None:
        scans = {
            name: layout for name, layout in scans.items() if f"{name}/".startswith(f"{wanted.strip('/')}/")
        }
    if len(scans) > 1:
        raise FileError(f"{path} holds {len(scans)} scans. Name one with --variable: {', '.join(scans)}.")
    return next((layout.read_data(path, file, name) for name, layout in scans.items()), None)


def write(
    path: Path,
    projections: np.ndarray,
    geometry: Geometry,
    truth: Truth | None,
    *,
    beam: Beam | None = None,
    raw: bool = False,
) -> None:
    """Store line integrals with their geometry, and the phantom that they were simulated from.

    ``beam`` replaces the geometry's own. ``raw`` marks values that still hold a scanner's physics.
    """
    if beam is not None:
        geometry = geometry.replace(**vars(beam))
    with hdf5.create(path, geometry, truth.grid if truth else None) as file:
        dataset = file.create_dataset("projections", data=projections, dtype="<f4")
        dataset.attrs.update(axes=",".join(VIEWS_FIRST), values="line-integrals")
        if raw:
            dataset.attrs["raw"] = 1
        if truth is not None:
            hdf5.put_volume(file, "truth", truth.volume, truth.grid, compression=1)
            hdf5.put_settings(file, "simulation", truth.settings)


def _content(path: Path, dataset: h5py.Dataset) -> Content | None:
    content: Any = dataset.attrs.get("values")
    content = content.decode() if isinstance(content, bytes) else content
    if content is not None and content not in get_args(Content):
        raise FileError(f"{path}: {unknown('kind of values', content, get_args(Content))}")
    return content


def _raw(path: Path, dataset: h5py.Dataset) -> bool | None:
    mark = dataset.attrs.get("raw")
    if mark is not None and not (np.isscalar(mark) and mark in (0, 1)):
        raise FileError(f"{path}: the attribute raw of {dataset.name} must be the number 0 or 1.")
    return None if mark is None else bool(mark)


def _geometry(path: Path, file: h5py.File) -> Geometry | None:
    if "geometry" not in file:
        return None
    check_size(path, file["geometry"].shape, file["geometry"].dtype)
    try:
        return Geometry.from_toml(file["geometry"].asstr("utf-8")[()])
    except GeometryError as error:
        raise GeometryError(f"The geometry stored in {path} is not valid. {error}") from error


def _truth(path: Path, file: h5py.File) -> Truth | None:
    if "truth" not in file:
        return None
    truth = file["truth"]
    grid = Grid(truth.shape, *(tuple(truth.attrs[key].tolist()) for key in hdf5.EXTENTS))
    return Truth(
        hdf5_input.load(path, truth), grid, dict(file["simulation"].attrs) if "simulation" in file else {}
    )
