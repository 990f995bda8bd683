"""A start from coarser solutions.

What a limited sweep measures worst, such as the object's extent in depth, is smooth within a slice and takes
most of the iterations. On voxels twice as wide an iteration costs a quarter, so those are done there.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tomorecon.backends import Array, Backend, select_backend
from tomorecon.geometry import Grid
from tomorecon.geometry.box import Box
from tomorecon.preprocess.binning import bin_stack
from tomorecon.preprocess.outline import coarse_slices
from tomorecon.solvers.regularised import Scales
from tomorecon.workflows.layout import Layout
from tomorecon.workflows.memory import Need
from tomorecon.workflows.pieces import Task
from tomorecon.workflows.scales import column_norm, pitch_at
from tomorecon.workflows.slabs import solve_pieces

_MAIN_MM = 0.6  # the last level that resolves the skin gets the most iterations
_FINER, _MAIN, _COARSER = 15, 80, 30
_FINER_BOUNDED = 24
_LAST_BOUNDED = ((0.2, 0.28, 0.8), (12, 15, 26))  # on the grid asked for, by the width of the start's voxels
_WEIGHT = 0.4  # of the automatic one: the next level can smooth more, but not bring detail back
_FEWEST = 24  # coarse voxels along y and x
_WIDEST_MM = 0.85
_WIDER = 1.5


@dataclass(frozen=True, eq=False)
class CoarseStart:
    """A volume on ``grid``. ``calls`` is its cost in fine projections.

    One that stems from a ``bounded`` fit of tissue has no calcifications yet, and needs more iterations.
    """

    volume: np.ndarray
    grid: Grid
    calls: float
    bounded: bool = False

    @property
    def finishing_options(self) -> dict[str, Any]:
        """For ``sgp`` on the fine grid. Of so few iterations, none may overshoot."""
        width = max(self.grid.spacing[1:])
        usual = 10 if width <= _MAIN_MM / 2 else 20
        return {
            "iterations": round(np.interp(width, *_LAST_BOUNDED)) if self.bounded else usual,
            "lookback": 1,
        }

    def gain(self, layout: Layout, stack: np.ndarray, mask: np.ndarray | None) -> float:
        """``|b| / |x|`` on the layout's voxels, which spares the solver a projection of ones."""
        window = (slice(None), *layout.pieces()[0].pixels)
        views = stack[window] if mask is None else map(np.multiply, stack[window], mask[window])
        data, voxels = (
            sum(np.square(part).sum(dtype=float) for part in parts) for parts in (views, self.volume)
        )
        return math.sqrt(data / voxels * self.volume.size / math.prod(layout.held.shape)) if voxels else 0.0

    def __call__(self, backend: Backend, box: Box) -> Array:
        """The volume, interpolated linearly to ``box``, or averaged over its wider voxels."""
        fine, out = box.grid, backend.empty(box.shape)
        up, down, across = (_interpolation(self.grid, fine, axis) for axis in range(3))
        slices = self.volume.reshape(len(self.volume), -1)
        for z in range(fine.shape[0]):
            plane = (up[[z]] @ slices).reshape(self.grid.shape[1:])
            backend.copy(out[z], backend.asarray(down @ (plane @ across.T)))
        return out


def coarser_grid(layout: Layout) -> Grid | None:
    """The grid of the next level, if there is one."""
    held = layout.held.grid
    _, ny, nx = held.shape
    if not layout.truncated or min(ny, nx) < 2 * _FEWEST or 2 * max(held.spacing[1:]) > _WIDEST_MM:
        return None
    return Grid((coarse_slices(held), math.ceil(ny / 2), math.ceil(nx / 2)), held.x_mm, held.y_mm, held.z_mm)


def coarse_start(
    task: Task, stack: np.ndarray, limit: float | None, seed: CoarseStart | None = None
) -> CoarseStart | None:
    """The solution by ``sgp`` on the next level, started from the one after, or else as the task is.

    A ``seed`` takes the place of the main level and those after it.
    """
    grid = coarser_grid(task.layout)
    if grid is None or task.scales is None or (seed and max(grid.spacing[1:]) > _MAIN_MM / 2):
        return seed
    pixels = task.layout.pieces()[0].pixels
    geometry, window = task.layout.geometry.crop(*pixels), (slice(None), *pixels)
    pitch = pitch_at(geometry, grid)
    factor = int(np.clip(min(grid.spacing[1:]) / pitch + 0.5, 1, min(geometry.detector_shape)))
    cells, usable = bin_stack(stack[window], None if task.mask is None else task.mask[window], factor)
    layout = Layout(geometry.bin(factor), grid, outline=task.layout.outline)

    # In binned views texture would pass for noise, so the fine views' noise is carried over.
    scales = Scales(task.scales.noise / factor, column_norm(layout), smoothing=task.scales.smoothing)
    width = max(grid.spacing[1:])
    finer = _FINER_BOUNDED if seed else _FINER
    options = {"iterations": finer if width <= _MAIN_MM / 2 else _MAIN if width <= _MAIN_MM else _COARSER}
    if task.method == "sgp":
        options |= {name: task.options[name] for name in ("lower", "upper") if name in task.options}
    coarse = Task(
        layout, cells, usable, "sgp", task.device, options=options, scales=scales, zero_unreached=False
    )
    start = coarse_start(replace(coarse, start=task.start), cells, limit, seed)
    coarse = replace(coarse, start=start or task.start, scales=replace(scales, noise=_WEIGHT * scales.noise))
    pieces = Need(layout, "sgp", options, usable is not None).pieces(select_backend(task.device), limit)
    result, _ = solve_pieces(coarse, pieces)
    calls = result.history["projector_calls"][-1] + (start.calls if start else 0)
    share = math.prod(grid.shape) / math.prod(task.layout.held.shape)
    return CoarseStart(result.volume, grid, calls * share, bounded=seed is not None)


def _interpolation(coarse: Grid, fine: Grid, axis: int) -> Any:
    from scipy.sparse import csr_array

    count = coarse.shape[axis]
    if fine.spacing[axis] > _WIDER * coarse.spacing[axis]:
        faces = (fine.edges(axis)[:, None] - coarse.edges(axis)[:-1]) / coarse.spacing[axis]
        shares = np.diff(faces.clip(0, 1), axis=0) * coarse.spacing[axis] / fine.spacing[axis]
        return csr_array(shares.astype(np.float32))
    place = np.interp(fine.centres(axis), coarse.centres(axis), np.arange(count))
    below, rows = place.astype(int), np.arange(len(place))
    weights = np.concatenate([1 - place + below, place - below]).astype(np.float32)
    columns = np.concatenate([below, np.minimum(below + 1, count - 1)])
    return csr_array((weights, (np.tile(rows, 2), columns)), (len(place), count))
