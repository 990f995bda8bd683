"""What is worked out before the iterations: what the object is made of, the problem's scales, and a start."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tomorecon.corrections.record import Applied
from tomorecon.geometry.box import Box
from tomorecon.penalties.data_terms import ROBUST
from tomorecon.solvers import METHODS
from tomorecon.solvers.regularised import Regularised
from tomorecon.workflows.breast import Model
from tomorecon.workflows.corrected import Corrected
from tomorecon.workflows.layout import Layout
from tomorecon.workflows.material import with_material
from tomorecon.workflows.pieces import Task
from tomorecon.workflows.pyramid import CoarseStart, coarse_start
from tomorecon.workflows.scales import measure_scales

DEFAULT_METHOD = "sgp"

# A far longer step near the end of a breast's run leaves single bright voxels, which pass for calcifications.
_LONGEST_STEP = 50.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The task, its views on the host, every correction made, and the cost so far in projections."""

    task: Task
    host: np.ndarray
    applied: list[Applied]
    calls: float = 0.0


def prepare(
    task: Task,
    host: np.ndarray,
    found: Corrected,
    priors: frozenset[str],
    limit: float | None,
    as_released: bool,
) -> Prepared:
    """Complete the task. ``priors`` are the corrections that may use what is known of the object.

    ``as_released`` keeps the weight that a checkpoint without corrections was begun with.
    """
    applied, started = found.applied, task.start is not None
    if priors and not found.is_breast:
        task, host, steps = with_material(task, host, priors - {step.name for step in applied})
        applied = applied + steps
    if not issubclass(METHODS[task.method], Regularised):
        return Prepared(task, host, applied)
    scales = measure_scales(task.layout, host, task.mask)
    task = replace(task, scales=replace(scales, smoothing=1.0) if as_released else scales)
    seed = None if found.model is None else _seed(found.model, task.layout)
    # Weights and outliers would spoil a start by plain least squares.
    plain = task.data_weights is None and task.options.get("data_term") not in ROBUST
    coarse = coarse_start(task, host, limit, seed) if plain and not started else seed
    if coarse is None or task.scales is None:
        return Prepared(task, host, applied)
    scales = replace(task.scales, gain=coarse.gain(task.layout, host, task.mask))
    scales = replace(scales, longest_step=_LONGEST_STEP) if coarse.bounded else scales
    task = replace(task, start=coarse, scales=scales)
    if task.method == DEFAULT_METHOD:
        given = {name: value for name, value in task.options.items() if value is not None}
        task = replace(task, options=coarse.finishing_options | given)
    return Prepared(task, host, applied, coarse.calls)


def _seed(model: Model, layout: Layout) -> CoarseStart | None:
    """The part of a breast's model that the layout holds."""
    whole = Box.of(model.grid)
    part = whole & Box.around(model.grid, layout.held.grid.bounds)
    if not all(part.shape):
        return None
    calls = model.calls * model.volume.size / math.prod(layout.held.shape)
    return CoarseStart(np.ascontiguousarray(model.volume[part.within(whole)]), part.grid, calls, bounded=True)
