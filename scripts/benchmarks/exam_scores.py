"""How well a volume matches the truth of a simulated exam. See exam_cases.py for the truth's layout."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

import tomorecon as tr
from tomorecon.evaluate.lattice import Lattice

Truth = Mapping[str, np.ndarray]


def in_cubes(values: np.ndarray, own: tr.Grid, truth: Truth) -> np.ndarray:
    """The means over cubes of 1 mm that fill the truth's box."""
    z, y, x = ((low, low + int(high - low + 0.01)) for low, high in truth["spans"])
    grid = tr.Grid(tuple(round(high - low) for low, high in (z, y, x)), x, y, z)
    cubes = np.zeros(grid.shape, np.float32)
    Lattice(values.astype(np.float32, copy=False), own).add_voxels(cubes, grid)
    return cubes


def tissue(volume: np.ndarray, grid: tr.Grid, truth: Truth) -> dict[str, float]:
    """Over the cubes more than 3 mm inside the skin: the correlation with the truth, and the gain's ramp."""
    labels, (z, y, x) = truth["labels"], truth["spans"]
    own = tr.Grid(labels.shape, x, y, z)
    true, body = (in_cubes(values, own, truth) for values in (truth["mu"][labels], labels > 0))
    ours = in_cubes(volume, grid, truth)
    inner = ndimage.distance_transform_edt(np.pad(body > 0.5, ((1, 1), (1, 1), (0, 0))))[1:-1, 1:-1] > 3
    third = len(inner) // 3
    low, high = (
        ours[part][inner[part]].sum() / true[part][inner[part]].sum() for part in np.s_[:third, -third:]
    )
    return {"tissue": np.corrcoef(ours[inner], true[inner])[0, 1], "ramp": high / low - 1}


def near(volume: np.ndarray, grid: tr.Grid, place: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The columns within ``reach`` of an (x, y, z), and their distances from it."""
    y, x = (grid.centres(axis) - place[2 - axis] for axis in (1, 2))
    rows, columns = np.abs(y) <= reach, np.abs(x) <= reach
    return volume[:, rows][:, :, columns], np.hypot(y[rows, None], x[columns])


def speck(volume: np.ndarray, grid: tr.Grid, place: np.ndarray) -> float:
    """The peak at a place, in standard deviations of the fine structure around it."""
    part, distance = near(volume, grid, place, 3)
    part = part[np.abs(grid.centres(0) - place[2]) <= 1]
    part = part - ndimage.median_filter(part, (1, 7, 7))
    return float(part[:, distance <= max(0.3, grid.spacing[1])].max() / part[:, distance > 1].std())


def mass(change: np.ndarray, grid: tr.Grid, row: np.ndarray) -> float:
    """The mean of a volume in the middle of a mass, given as (x, y, z, radius)."""
    part, distance = near(change, grid, row, row[3])
    return float(part[np.abs(grid.centres(0) - row[2]) <= 1][:, distance < 0.7 * row[3]].mean())


def finest_peak(volume: np.ndarray, grid: tr.Grid, truth: Truth) -> float:
    """The most that a voxel exceeds all those 0.5 mm around it, more than 4 mm inside the skin."""
    z, y, x = truth["spans"]
    body = in_cubes(truth["labels"] > 0, tr.Grid(truth["labels"].shape, x, y, z), truth) > 0.5
    inner = ndimage.distance_transform_edt(np.pad(body, 1)) > 4
    cubes = [
        np.clip(grid.centres(axis) - low + 1, 0, inner.shape[axis] - 1).astype(int)
        for axis, (low, _) in enumerate(truth["spans"])
    ]
    side = 2 * round(0.5 / grid.spacing[1]) + 1
    ring = np.pad(np.zeros((1, side - 2, side - 2), bool), ((0, 0), (1, 1), (1, 1)), constant_values=True)
    return float((volume - ndimage.maximum_filter(volume, footprint=ring))[inner[np.ix_(*cubes)]].max())
