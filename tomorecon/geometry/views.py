"""Facts about views in their 12-number form, whatever trajectory they came from."""

import numpy as np
from numpy.typing import NDArray

from tomorecon.errors import GeometryError
from tomorecon.geometry.grid import Grid

Floats = NDArray[np.float64]

_FLAT = 1e-6  # The sine below which two directions count as one.
_TOUCH_MM = 1e-9  # An overlap this thin is only rounding.


def split(vectors: Floats) -> Floats:
    """The sources, detector centres, column steps and row steps, each shaped (views, 3)."""
    return vectors.reshape(-1, 4, 3).transpose(1, 0, 2)


def pixel_sizes(vectors: Floats) -> Floats:
    """The largest distances between two rows and between two columns, in mm."""
    return np.linalg.norm(vectors[:, 6:].reshape(-1, 2, 3), axis=2).max(axis=0)[::-1]


def corners(centre: Floats, u: Floats, v: Floats, detector_shape: tuple[int, int]) -> Floats:
    """The four outer corners of a detector, or of one for each view, along a new first axis."""
    rows, columns = detector_shape
    return np.array([centre + a * columns * u + b * rows * v for a in (-0.5, 0.5) for b in (-0.5, 0.5)])


def check_poses(vectors: Floats) -> None:
    """Refuses a view whose pixels have no area, or whose source sees the detector edge-on."""
    source, centre, u, v = split(vectors)
    normal = np.cross(u, v)
    area = _length(normal)
    for view in np.flatnonzero(area <= _FLAT * _length(u) * _length(v)):
        raise GeometryError(
            f"In view {view} the column step {_point(u[view])} and the row step {_point(v[view])} span no "
            "plane. Each is the step in mm to the next pixel, so neither is zero nor along the other."
        )
    beam = source - centre
    for view in np.flatnonzero(np.abs(np.sum(beam * normal, axis=1)) <= _FLAT * area * _length(beam)):
        raise GeometryError(
            f"In view {view} the source {_point(source[view])} lies in the plane of the detector centred at "
            f"{_point(centre[view])}. A view is the source, detector centre, column step and row step."
        )


def check_grid(vectors: Floats, detector_shape: tuple[int, int], grid: Grid) -> None:
    """Refuses a grid that holds a source, or that lies outside the beam of every view."""
    source, centre, u, v = split(vectors)
    low, high = np.array(grid.bounds[::-1]).T
    for view in np.flatnonzero(np.all((low <= source) & (source <= high), axis=1)):
        raise GeometryError(
            f"The source of view {view}, at {_point(source[view])} mm, lies inside the grid "
            f"({_box(low, high)}). Make the grid smaller, or check that all lengths are in mm."
        )
    outline = corners(centre, u, v, detector_shape)
    if not _beam_meets_box(source, outline, low, high).any():
        raise GeometryError(
            f"No ray passes through the grid ({_box(low, high)}). The rays run from sources within "
            f"{_box(source.min(axis=0), source.max(axis=0))} to a detector within "
            f"{_box(outline.min(axis=(0, 1)), outline.max(axis=(0, 1)))}. Move the grid between the two."
        )


def _beam_meets_box(source: Floats, outline: Floats, low: Floats, high: Floats) -> NDArray[np.bool_]:
    """Whether each view's pyramid of rays overlaps the box.

    Two convex solids are apart exactly when their extents are apart along a face normal of either or along
    the cross product of an edge of each. All of these are cross products of two of the edges below.
    """
    box_edges = np.broadcast_to(np.eye(3)[:, None], (3, *source.shape))
    edges = np.concatenate([outline - source, outline[1:3] - outline[0], box_edges])
    first, second = np.triu_indices(len(edges), k=1)
    axes = np.cross(edges[first], edges[second])
    beam = np.einsum("avi,pvi->pav", axes, np.concatenate([outline, source[None]]) - (low + high) / 2)
    reach = np.abs(axes) @ ((high - low) / 2) - _TOUCH_MM * _length(axes)
    return ~np.any((beam.min(axis=0) > reach) | (beam.max(axis=0) < -reach), axis=0)


def _length(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=-1)


def _point(point: Floats) -> str:
    return f"({', '.join(f'{value:g}' for value in point)})"


def _box(low: Floats, high: Floats) -> str:
    return ", ".join(f"{axis} {a:g} to {b:g}" for axis, a, b in zip("xyz", low, high, strict=True)) + " mm"
