"""From a scan as it was recorded to what a method is given."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tomorecon.backends import Backend
from tomorecon.corrections.breast import dense
from tomorecon.corrections.breast.anatomy import Plates
from tomorecon.corrections.breast.plan import Plan
from tomorecon.corrections.breast.thickness import find_plates
from tomorecon.corrections.record import Applied
from tomorecon.corrections.views import NAMES, correct_views
from tomorecon.errors import GeometryError
from tomorecon.geometry import Geometry, Grid
from tomorecon.geometry.beam import MAMMOGRAPHIC_KV
from tomorecon.preprocess.fill import fill_masked
from tomorecon.workflows import breast
from tomorecon.workflows.memory import spare_room
from tomorecon.workflows.scan import Scan

log = logging.getLogger(__name__)

_GUESS_MM = 50.0  # where the search for the thickness begins, if nothing states one
_AGAIN_MM = 7.0  # the views are corrected anew if the thickness was off by more
_GROW_MM = 1.0  # a breast that is thicker than its header says by more gets a taller volume


@dataclass(frozen=True, eq=False)
class Corrected:
    """The views, a geometry with the object's true extent, the grid to return, and a breast's parts."""

    stack: Any
    geometry: Geometry
    grid: Grid
    applied: list[Applied] = field(default_factory=list)
    is_breast: bool = False
    model: breast.Model | None = None
    objects: list[dense.Dense] = field(default_factory=list)

    def add_objects(self, volume: np.ndarray) -> None:
        """Put metal and coarse calcifications into a volume on ``grid``."""
        for place, part in filter(None, (item.within(self.grid) for item in self.objects)):
            volume[place] += part

    def tissue_of(self, volume: np.ndarray | None) -> np.ndarray | None:
        """A start or a true volume, without what ``add_objects`` will add."""
        if volume is None or not self.objects:
            return volume
        tissue = -volume
        self.add_objects(tissue)
        return np.negative(tissue, out=tissue).clip(0, out=tissue)


def finds_its_thickness(scan: Scan) -> bool:
    """Whether the volume's height rests on a header or a guess that the views may overrule."""
    keys = scan.geometry.parameters
    stated = scan.origins.get("thickness_mm") != "header" if "thickness_mm" in keys else "shape" in keys
    return _may_be_breast(scan) and not stated


def correct(
    scan: Scan,
    grid: Grid,
    names: frozenset[str],
    backend: Backend,
    limit: float | None,
    *,
    priors: bool,
    grows: bool,
) -> Corrected:
    """Make those corrections out of ``names`` that apply to the scan, which is not changed.

    ``priors`` allows what assumes tissue, and ``grows`` a taller grid for a breast that needs it.
    """
    geometry, mask = scan.geometry, scan.mask
    if not (scan.raw and names):
        return Corrected(scan.projections, geometry, grid)
    thickness = _first_thickness(geometry, grid)
    stack, applied = _views(scan, names, thickness)
    found = Corrected(stack, geometry, grid, applied)
    ideal = "hardening" in names and not applied
    if scan.beam is None or ideal or not _may_be_breast(scan) or names <= set(NAMES):
        return found
    calibrated = {"scatter", "hardening"} <= {step.name for step in applied}
    blind = any(step.values.get("views_with_air") == 0 or "air_saturated" in step.values for step in applied)
    if calibrated and blind and not scan.source.get("air_level_given"):
        log.warning(
            "The air is saturated or out of view, so the values are not calibrated. Give the air level."
        )
        calibrated = False
    located = _locate(found, mask, thickness, "thickness_mm" in geometry.parameters, names, calibrated)
    if isinstance(located, str):
        log.info("The object is not taken for a breast, because %s.", located)
        return found
    plan, plates, steps = located
    if abs(plates.thickness - thickness) > _AGAIN_MM:  # scatter depends on it
        del found, stack
        stack, applied = _views(scan, names, plates.thickness)
    space = breast.space(plan, plates)
    if grows and plates.thickness > np.ptp(grid.z_mm) + _GROW_MM:
        grid = geometry.default_grid(plates.thickness + _GROW_MM / 2, grid.spacing[0])
    elif thickness <= np.ptp(grid.z_mm) < plates.thickness - 2 * _GROW_MM:
        log.warning("The volume asked for leaves out the top of a breast of %.0f mm.", plates.thickness)
    found = Corrected(stack, geometry.replace(**vars(space)), grid, applied + steps, is_breast=True)
    if not priors:
        return found
    if stack is scan.projections:
        found = replace(found, stack=stack.copy())
    if "metal" in names:
        objects, step = dense.separate(found.stack, mask, geometry, space, grid, backend.name)
        objects, ceiling = dense.cap(objects) if "ceiling" in names else (objects, None)
        found = replace(found, objects=objects, applied=[*found.applied, *filter(None, (step, ceiling))])
    if "shape" not in names:
        return found
    if "bounds" in names and not calibrated:
        log.info("No bounds are set, because they need an air level, and scatter and hardening corrected.")
        names -= {"bounds"}
    room = spare_room(backend, limit, 2 * stack.nbytes)
    model = breast.fit(found.stack, mask, geometry, plan, plates, scan.beam, names, backend.name, room)
    return found if model is None else replace(found, model=model, applied=found.applied + model.applied)


def corrected_views(scan: Scan, grid: Grid) -> np.ndarray:
    """The scan's line integrals with the corrections of the views alone, which serve every method alike."""
    if not scan.raw:
        return scan.projections
    stack, applied = _views(scan, frozenset(NAMES), _first_thickness(scan.geometry, grid))
    for step in applied:
        log.info("%s", step.summary)
    return stack


def _views(scan: Scan, names: frozenset[str], thickness: float) -> tuple[np.ndarray, list[Applied]]:
    """The corrected views. Masked pixels are filled in from around, so that their values have no effect."""
    stack, applied = correct_views(
        scan.projections, scan.mask, scan.geometry, scan.beam, names & set(NAMES), thickness_mm=thickness
    )
    if scan.mask is not None and applied and _may_be_breast(scan):
        fill_masked(stack, scan.mask)
    return stack, applied


def _may_be_breast(scan: Scan) -> bool:
    """Whether it was recorded with a mammographic beam, and its header names no other part of the body."""
    part = "" if scan.exam is None else str(scan.exam.dataset.get("BodyPartExamined") or "").upper()
    mammographic = scan.beam is not None and scan.beam.kv <= MAMMOGRAPHIC_KV
    return scan.raw and mammographic and (not part or "BREAST" in part or "PHANTOM" in part)


def _first_thickness(geometry: Geometry, grid: Grid) -> float:
    """The stated thickness, or else a typical one, or else the height of the volume above the support."""
    keys, (bottom, top) = geometry.parameters, (geometry.grid or grid).z_mm
    if geometry.grid is None and "typical_thickness_mm" in keys:
        return float(keys["typical_thickness_mm"])
    return float(
        keys.get("thickness_mm") or max(top - keys.get("support_height_mm", bottom), 0) or top - bottom
    )


def _locate(
    found: Corrected,
    mask: np.ndarray | None,
    thickness: float,
    trusted: bool,
    names: frozenset[str],
    calibrated: bool,
) -> tuple[Plan, Plates, list[Applied]] | str:
    """The breast's plan and its plates, or the reason why the object is no breast."""
    try:
        slab = found.geometry.default_grid(thickness if trusted else max(thickness, _GUESS_MM), 1.0)
    except GeometryError:
        return "the geometry states no support"
    plan = breast.survey(found.stack, mask, found.geometry, slab)
    if isinstance(plan, str):
        return plan
    wall = float(slab.x_mm[0])
    plates, step = Plates(float(slab.z_mm[0]), thickness, wall), None
    if "thickness" in names:
        refocus = partial(breast.refocused, found.stack, mask, found.geometry, plan)
        plates, step = find_plates(plan, plates, trusted, refocus)
    if not breast.is_tissue(plan, plates, calibrated):
        return "it does not attenuate as fat and gland do"
    return plan, plates, [step] if step else []
