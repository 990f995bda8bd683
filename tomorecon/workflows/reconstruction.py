"""From a scan, or from line integrals, to a volume."""

import logging
import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from tomorecon.backends import Array, Backend, select_backend
from tomorecon.backends.base import is_on_gpu
from tomorecon.backends.choice import check_projector
from tomorecon.corrections.switches import SWITCHES, switched_off
from tomorecon.errors import OptionError
from tomorecon.geometry import Geometry, Grid
from tomorecon.geometry.box import Box
from tomorecon.operators.projector import checked_grid
from tomorecon.operators.weighted import checked_weights
from tomorecon.solvers import METHODS, Progress, Result, check_options
from tomorecon.solvers.options import Options
from tomorecon.solvers.run import Callback
from tomorecon.workflows import detector, diagnosis, masks
from tomorecon.workflows.checkpoints import (
    Checkpoints,
    check_checkpoint,
    describe_problem,
    predates_corrections,
)
from tomorecon.workflows.corrected import correct, finds_its_thickness
from tomorecon.workflows.layout import Layout
from tomorecon.workflows.material import with_rig
from tomorecon.workflows.memory import Need, parse_limit
from tomorecon.workflows.pieces import Problem, Task
from tomorecon.workflows.preparation import DEFAULT_METHOD, prepare
from tomorecon.workflows.scan import Scan
from tomorecon.workflows.slabs import solve_pieces

log = logging.getLogger(__name__)

# Methods known to work with a back projection that is only near the transpose. Any other gets the exact one.
_TOLERANT = frozenset({"shift-and-add", "fbp", "sirt", "sart"})


@dataclass(frozen=True, eq=False)
class Reconstruction(Result):
    """A ``Result`` whose volume fills ``grid``. ``projector`` is ``"astra"`` or ``"matched"``.

    ``corrections`` holds, for each one that was made, its ``summary`` and what it found.
    """

    grid: Grid
    projector: str = "matched"
    corrections: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)

    @property
    def energy_kev(self) -> float | None:
        """The energy at which the values are attenuation, if the beam is known and its hardening undone."""
        return self.corrections.get("hardening", {}).get("energy_kev")

    @property
    def glandular_share(self) -> float | None:
        """The gland's share of the breast under the skin, if the exam is calibrated."""
        return self.corrections.get("bounds", {}).get("glandular_share")


def reconstruct(
    projections: Any,
    geometry: Geometry | None = None,
    grid: Grid | None = None,
    method: str = DEFAULT_METHOD,
    *,
    without: str | Collection[str] = (),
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
        projections: A ``Scan``, which is corrected if it is as a detector recorded it. Or line integrals, as
            (view, row, column); the volume then comes back in the same kind of array.
        geometry: The geometry of line integrals. A ``Scan`` has its own.
        grid: The volume to return. The default is the geometry's own, made taller if a breast is thicker
            than its header says.
        method: The method's name.
        without: The corrections not to make, such as ``["scatter", "metal"]``, or ``"all"``.
        mask: True for each pixel to use, in the shape of the stack or of one view. The other pixels' values
            have no effect: iterative methods leave them out, and direct ones fill them in from around.
            A ``Scan``'s own bad pixels are left out too.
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
    checked, limit, off = check_options(method, options), parse_limit(memory), switched_off(without)
    detector.check_detector(method, checked, detector_blur, data_weights)
    if not isinstance(support, bool | np.bool_):
        raise OptionError(f"support must be True or False, not {support!r}.")
    file = check_checkpoint(checkpoint, resume, checkpoint_every)
    check_projector(projector)
    scan = _as_scan(projections, geometry)
    grows = grid is None and start is None and truth is None and voxel_weights is None
    grid, backend = checked_grid(scan.geometry, grid), select_backend(device)
    scan = _checked_scan(backend, scan, mask)
    mask = scan.mask
    start, truth = (
        _volume(backend, array, grid, name) for array, name in ((start, "start"), (truth, "true"))
    )
    if voxel_weights is not None:
        voxel_weights = checked_weights(backend, voxel_weights, grid.shape, "voxel_weights")

    began, as_released = perf_counter(), predates_corrections(file, resume)
    if as_released:
        log.info("The checkpoint is from a release without corrections, so none is made.")
    names = frozenset() if as_released else frozenset(SWITCHES).difference(off)
    priors = names if method == DEFAULT_METHOD else frozenset()
    bounded = options.get("lower") or options.get("upper") is not None
    if scan.raw and (bounded or start is not None or not support):  # the user's word goes before the model's
        names -= {"shape", "metal"} if bounded else {"shape"}
        if priors and scan.beam is not None:
            log.info("With a start, bounds or no support of your own choice, no breast's shape is fitted.")
    found = correct(
        scan, grid, names, backend, limit, priors=bool(priors), grows=grows and finds_its_thickness(scan)
    )
    layout = Layout(found.geometry, found.grid, METHODS[method].direct, float(detector_blur or 0))
    host = found.stack if layout.direct else masks.on_host(backend, found.stack, "projection stack")
    stack, host, layout, steps = with_rig(
        backend, found.stack, host, mask, layout, () if found.is_breast else priors
    )
    found = replace(found, stack=stack, applied=found.applied + steps)
    if support:
        layout = layout.cropped(found.model.outline) if found.model else layout.with_outline(host, mask)
    masked, copied = mask is not None, found.stack is not scan.projections
    pieces = Need(layout, method, options, masked, data_weights is not None, copied).pieces(backend, limit)
    task = Task(
        layout, found.stack, mask, method, backend.name, projector, _needs_transpose(method, checked),
        options, start=None if start is None else partial(_given, found.tissue_of(start)),
        truth=found.tissue_of(truth), voxel_weights=voxel_weights,
        data_weights=detector.ray_weights(backend, data_weights, host, mask),
    )  # fmt: skip
    ready = prepare(task, host, found, priors, limit, as_released)
    task, checked = ready.task, check_options(method, ready.task.options)
    for step in ready.applied:
        log.info("%s", step.summary)
    spent = {"time": perf_counter() - began, "projector_calls": ready.calls}

    def keeper(index: int, problem: Problem) -> Checkpoints | None:
        if file is None:
            return None
        given = scan.projections if copied else host  # corrected views differ in their last bits by machine
        arrays = {"projections": given if mask is None else np.where(mask, given, 0), "mask": mask}
        arrays |= {"start": start, "truth": truth, "voxel_weights": voxel_weights}
        arrays["data_weights"] = task.data_weights
        said = describe_problem(
            problem.masked, scan.geometry, found.grid, method, checked, layout.blur_mm, **arrays
        )
        if not as_released:
            said["corrections"] = [step.name for step in ready.applied] + [str(scan.beam)] * copied
        path = Path(f"{file}.{index + 1}") if index else file
        check_checkpoint(path if index else None, bool(index) and resume, None)
        return Checkpoints(path, resume, checkpoint_every, said, backend.name)

    result, used_projector = solve_pieces(task, pieces, _charged(callback, spent), keeper)
    if method == DEFAULT_METHOD and options.get("iterations") is None and options.get("weight") is None:
        diagnosis.judge(result, task, ready.host, scan, off)
    found.add_objects(result.volume)
    model = {"detector_blur": layout.blur_mm, "data_weights": isinstance(data_weights, str) and data_weights}
    return Reconstruction(
        backend.asarray(result.volume) if is_on_gpu(projections) else result.volume,
        result.history | {name: result.history[name] + cost for name, cost in spent.items()},
        method,
        result.options
        | {name: value for name, value in (model | {"without": off}).items() if value}
        | ({} if support else {"support": False}),
        result.stop_reason,
        found.grid,
        used_projector,
        {step.name: {"summary": step.summary, **step.values} for step in ready.applied},
    )


def _as_scan(projections: Any, geometry: Any) -> Scan:
    if isinstance(projections, Scan):
        if geometry is not None:
            raise OptionError("A Scan has its own geometry. Leave that out, and give a grid as grid=.")
        return projections
    if geometry is None:
        raise OptionError(
            "Line integrals need a geometry. Give one, or the Scan that tomorecon.load returns."
        )
    return Scan(projections, geometry)


def _checked_scan(backend: Backend, scan: Scan, mask: Any) -> Scan:
    """The scan with its views checked, and its own mask joined with the user's."""
    shape = scan.geometry.stack_shape
    own, mask = (masks.checked_mask(backend, each, shape) for each in (scan.mask, mask))
    if own is not None:
        mask = own if mask is None else masks.checked_mask(backend, own & mask, shape)
    stack = masks.checked_stack(backend, scan.projections, shape, mask)
    return replace(
        scan, projections=masks.on_host(backend, stack, "projection stack") if scan.raw else stack, mask=mask
    )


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


def _given(start: Any, backend: Backend, box: Box) -> Array:
    return backend.asarray(box.pick(start))


def _needs_transpose(method: str, options: Options) -> bool:
    """TV-POCS meets the projector only in its data step, so it needs what that needs."""
    return (getattr(options, "data_step", method) if method == "tv-pocs" else method) not in _TOLERANT
