"""The corrections for objects other than breasts, put to use in the default method."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from tomorecon.backends import Backend, select_backend
from tomorecon.corrections.margin import with_margins
from tomorecon.corrections.material import find_material
from tomorecon.corrections.pattern import remove_pattern
from tomorecon.corrections.record import Applied
from tomorecon.workflows.layout import Layout
from tomorecon.workflows.pieces import Task
from tomorecon.workflows.pyramid import CoarseStart

_OF_MATERIAL = frozenset({"hardening", "bounds", "shape"})
SWITCHES = _OF_MATERIAL | {"pattern", "margin"}


def with_rig(
    backend: Backend,
    stack: Any,
    host: np.ndarray,
    mask: np.ndarray | None,
    layout: Layout,
    switches: Collection[str] = SWITCHES,
) -> tuple[Any, np.ndarray, Layout, list[Applied]]:
    """The views, where the user holds them and on the host, and the layout, which has no outline yet.

    They allow for what the rig adds: the detector's pattern, and a holder beyond the grid's faces.
    """
    pattern = margin = None
    if "pattern" in switches:
        host, pattern = remove_pattern(host, mask)
        stack = _like(stack, host, backend) if pattern else stack
    if "margin" in switches:
        geometry, margin = with_margins(host, mask, layout.geometry, layout.grid)
        layout = replace(layout, geometry=geometry) if margin else layout
    return stack, host, layout, [applied for applied in (pattern, margin) if applied]


def with_material(
    task: Task, host: np.ndarray, switches: Collection[str] = SWITCHES
) -> tuple[Task, np.ndarray, list[Applied]]:
    """The task and its views on the host, with what ``switches`` allow. Other objects change nothing.

    A start or an upper bound that the task has already stays.
    """
    layout = task.layout
    if _OF_MATERIAL.isdisjoint(switches):
        return task, host, []
    material = find_material(host, task.mask, layout.geometry, layout.held.grid, "hardening" in switches)
    if material is None:
        return task, host, []
    applied, level = [], material.attenuation
    if any(material.curve):
        host = material.straightened(host)
        task = replace(task, stack=_like(task.stack, host, select_backend(task.device)))
        values = {"air": material.air, "square": material.curve[0], "cube": material.curve[1]}
        applied.append(Applied("hardening", "Undid the beam hardening of the object's one material.", values))
    upper, free = material.upper, task.options.get("upper") is None
    if "bounds" in switches and upper is not None and free and upper > (task.options.get("lower") or 0):
        task = replace(task, options=task.options | {"upper": upper})
        summary = f"The object is of one material of {level:g}/mm, so no voxel may exceed {upper:g}/mm."
        applied.append(Applied("bounds", summary, {"attenuation": level, "upper": upper}))
    if "shape" in switches and material.share is not None and task.start is None:
        task = replace(task, start=CoarseStart(level * material.share, material.grid, 0.0))
        summary = f"Started from the shape that one material of {level:g}/mm must have to give these views."
        applied.append(Applied("shape", summary, {"attenuation": level}))
    return task, host, applied


def _like(stack: Any, host: np.ndarray, backend: Backend) -> Any:
    return host if isinstance(stack, np.ndarray) else backend.asarray(host)
