"""From line integrals to a volume."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from tomorecon.backends import Array, Backend, select_backend
from tomorecon.backends.base import is_on_gpu
from tomorecon.backends.choice import check_projector
from tomorecon.errors import OptionError
from tomorecon.geometry import Geometry, Grid
from tomorecon.geometry.box import Box
from tomorecon.operators.projector import checked_grid
from tomorecon.operators.weighted import checked_weights
from tomorecon.penalties.data_terms import ROBUST
from tomorecon.solvers import METHODS, Progress, Result, check_options
from tomorecon.solvers.options import Options
from tomorecon.solvers.regularised import Regularised
from tomorecon.solvers.run import Callback
from tomorecon.workflows import detector, masks
from tomorecon.workflows.checkpoints import Checkpoints, check_checkpoint, describe_problem
from tomorecon.workflows.layout import Layout
from tomorecon.workflows.material import with_material, with_rig
from tomorecon.workflows.memory import Need, parse_limit
from tomorecon.workflows.pieces import Problem, Task
from tomorecon.workflows.pyramid import coarse_start
from tomorecon.workflows.scales import measure_scales
from tomorecon.workflows.slabs import solve_pieces

DEFAULT_METHOD = "sgp"

# Methods known to work with a back projection that is only near the transpose. Any other gets the exact one.
_TOLERANT = frozenset({"shift-and-add", "fbp", "sirt", "sart"})


@dataclass(frozen=True, eq=False)
class Reconstruction(Result):
    """A ``Result`` whose volume fills ``grid``. ``projector`` is ``"astra"`` or ``"matched"``."""

    grid: Grid
    projector: str = "matched"


def reconstruct(
    projections: Any,
    geometry: Geometry,
    grid: Grid | None = None,
    method: str = DEFAULT_METHOD,
    *,
    mask: Any = None,
    detector_blur: float | None = None,
    data_weights: Any = None,
    voxel_weights: Any = None,
    support: bool = True,
    memory: float | str | None = None,
    device: str = "auto",
    projector: str = "auto",
    start: Any = None,
    truth: Any = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    checkpoint_every: float | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a scan. Tissue outside the grid is allowed for, and voxels that no ray reaches are 0.

    Args:
        projections: Line integrals, as (view, row, column). The volume comes back in the same kind of array.
        geometry: The scan's geometry.
        grid: The volume to return. The default is the geometry's own.
        method: The method's name.
        mask: True for each pixel to use, in the shape of the stack or of one view. The other pixels' values
            have no effect: iterative methods leave them out, and direct ones fill them in from around.
        detector_blur: The standard deviation, in mm, of a Gaussian by which the detector blurs each view.
        data_weights: A weight for each ray's squared misfit, in the shape of the stack. ``"counts"`` makes
            them proportional to the counts, with a mean of 1 over the rays that cross the object.
        voxel_weights: A weight for each voxel's total variation, on ``grid``.
        support: Whether to find the object's outline from the air in the views, and hold all outside at 0.
        memory: A limit in bytes, or text such as ``"8GB"``. Work that exceeds it, or what is free, is split
            into slabs. On the CPU it counts the whole process, and on a GPU the device's memory.
        device: ``"auto"``, ``"cpu"``, ``"cuda"`` or ``"cuda:N"``.
        projector: ``"astra"``, ``"matched"``, or ``"auto"`` for ASTRA on a GPU where it is accurate on this
            scan and the method needs no exact transpose.
        start: The first iterate, on ``grid``.
        truth: A known volume, on ``grid``. The history then holds the relative ``error`` against it.
        callback: Called with a ``Progress`` after each iteration.
        checkpoint: A file in which to keep the run's state. It is never deleted.
        resume: Continue from ``checkpoint``, if it exists, to the result of an unbroken run.
        checkpoint_every: The seconds between two saves. The default is a minute, or more if saving is slow.
        **options: The stopping rules and the method's own options, as in ``solve``.
    """
    checked, limit = check_options(method, options), parse_limit(memory)
    detector.check_detector(method, checked, detector_blur, data_weights)
    if not isinstance(support, bool | np.bool_):
        raise OptionError(f"support must be True or False, not {support!r}.")
    file = check_checkpoint(checkpoint, resume, checkpoint_every)
    check_projector(projector)
    grid, backend = checked_grid(geometry, grid), select_backend(device)
    mask = masks.checked_mask(backend, mask, geometry.stack_shape)
    stack = masks.checked_stack(backend, projections, geometry.stack_shape, mask)
    start, truth = (
        _volume(backend, array, grid, name) for array, name in ((start, "start"), (truth, "true"))
    )
    if voxel_weights is not None:
        voxel_weights = checked_weights(backend, voxel_weights, grid.shape, "voxel_weights")

    began = perf_counter()
    layout = Layout(geometry, grid, METHODS[method].direct, float(detector_blur or 0))
    host = stack if layout.direct else masks.on_host(backend, stack, "projection stack")
    if method == DEFAULT_METHOD:
        stack, host, layout, _ = with_rig(backend, stack, host, mask, layout)
    layout = layout.with_outline(host, mask) if support else layout
    pieces = Need(layout, method, options, mask is not None, data_weights is not None).pieces(backend, limit)
    task = Task(
        layout, stack, mask, method, backend.name, projector, _needs_transpose(method, checked), options,
        None if start is None else partial(_given, start), truth=truth, voxel_weights=voxel_weights,
        data_weights=detector.ray_weights(backend, data_weights, host, mask),
    )  # fmt: skip
    if method == DEFAULT_METHOD:
        task, host, _ = with_material(task, host)
    if issubclass(METHODS[method], Regularised):
        task = replace(task, scales=measure_scales(layout, host, mask))
    coarse = None
    if (
        start is None
        and _starts_coarse(method, checked)
        and data_weights is None
        and (coarse := coarse_start(task, host, limit))
    ):
        scales = task.scales and replace(task.scales, gain=coarse.gain(layout, host, mask))
        task = replace(task, start=coarse, scales=scales)
        if method == DEFAULT_METHOD:
            given = {name: value for name, value in task.options.items() if value is not None}
            task = replace(task, options=coarse.finishing_options | given)
    checked = check_options(method, task.options)
    spent = {"time": perf_counter() - began, "projector_calls": coarse.calls if coarse else 0.0}

    def keeper(index: int, problem: Problem) -> Checkpoints | None:
        if file is None:
            return None
        arrays = {
            "projections": host if mask is None else np.where(mask, host, 0),
            "mask": mask,
            "start": start,
            "truth": truth,
        }
        arrays |= {"data_weights": task.data_weights, "voxel_weights": voxel_weights}
        found = describe_problem(problem.masked, geometry, grid, method, checked, layout.blur_mm, **arrays)
        path = Path(f"{file}.{index + 1}") if index else file
        check_checkpoint(path if index else None, bool(index) and resume, None)
        return Checkpoints(path, resume, checkpoint_every, found, backend.name)

    result, used_projector = solve_pieces(task, pieces, _charged(callback, spent), keeper)
    on_device = is_on_gpu(projections)
    model = {"detector_blur": layout.blur_mm, "data_weights": isinstance(data_weights, str) and data_weights}
    return Reconstruction(
        backend.asarray(result.volume) if on_device else result.volume,
        result.history | {name: result.history[name] + cost for name, cost in spent.items()},
        method,
        result.options
        | {name: value for name, value in model.items() if value}
        | ({} if support else {"support": False}),
        result.stop_reason,
        grid,
        used_projector,
    )


def _starts_coarse(method: str, options: Options) -> bool:
    """The baselines stay free of a penalty, and outliers would spoil a least-squares start."""
    return issubclass(METHODS[method], Regularised) and getattr(options, "data_term", None) not in ROBUST


def _charged(callback: Callback | None, spent: dict[str, float]) -> Callback | None:
    """The callback, told of the preparation's cost as the history is."""
    if not callable(callback):
        return callback

    def charged(progress: Progress) -> None:
        progress.values = {**progress.values, **{k: progress.values[k] + cost for k, cost in spent.items()}}
        callback(progress)

    return charged


def _volume(backend: Backend, array: Any, grid: Grid, name: str) -> np.ndarray | None:
    """A user's volume, checked, on the host."""
    if array is None:
        return None
    backend = backend if is_on_gpu(array) else select_backend("cpu")
    return backend.to_host(backend.accept(array, grid.shape, f"{name} volume"))


def _given(start: np.ndarray, backend: Backend, box: Box) -> Array:
    return backend.asarray(box.pick(start))


def _needs_transpose(method: str, options: Options) -> bool:
    """TV-POCS meets the projector only in its data step, so it needs what that needs."""
    return (getattr(options, "data_step", method) if method == "tv-pocs" else method) not in _TOLERANT
