"""What the plain volume formats share. None of it comes from the input, so none can name a patient."""

from collections.abc import Iterator

import numpy as np

from tomorecon._version import __version__
from tomorecon.geometry import Grid
from tomorecon.io.records import VolumeRecord


def slices(record: VolumeRecord) -> Iterator[bytes]:
    """Each slice as little-endian float32 with x fastest, so that the volume is never copied whole."""
    return (np.asarray(plane, dtype="<f4").tobytes() for plane in record.result.volume)


def occupied(values: np.ndarray) -> tuple[slice, slice]:
    """The rows and columns of an image, or of all slices of a volume, outside which every value is 0.

    The values are only read, so air that was never written to still takes no memory.
    """
    planes = values[None] if values.ndim == 2 else values
    # A maximum of the bits is several times as fast as any(), and misses neither NaN nor a negative value.
    bits = planes.view(f"u{planes.itemsize}")
    rows = _span(bits.max(axis=2).max(axis=0))
    return rows, _span(bits[:, rows].max(axis=(0, 1), initial=0))


def _span(flags: np.ndarray) -> slice:
    places = np.flatnonzero(flags).tolist()
    return slice(places[0], places[-1] + 1) if places else slice(0, 0)


def first_centre(grid: Grid) -> tuple[float, float, float]:
    """The (x, y, z) of the centre of voxel 0, in mm."""
    z, y, x = (low + step / 2 for (low, _), step in zip(grid.bounds, grid.spacing, strict=True))
    return x, y, z


def describe(record: VolumeRecord) -> str:
    """One line on what the numbers are."""
    energy = "" if record.energy_kev is None else f" at {record.energy_kev:g} keV"
    made = f"; corrected: {' '.join(record.corrections)}" if record.corrections else ""
    return f"Attenuation in 1/mm{energy}, by {record.result.method}, tomorecon {__version__}{made}"
