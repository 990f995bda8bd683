"""A breast exam's way to the default method: plates, shape, and a fit of fat and gland on coarse voxels.

All of it is done for the whole breast, whatever part of it is asked for.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tomorecon.backends import Array
from tomorecon.corrections.breast import focus, tissue
from tomorecon.corrections.breast.anatomy import Anatomy, Plates
from tomorecon.corrections.breast.plan import TISSUE, Plan, upright_view
from tomorecon.corrections.breast.shape import Shape, find_shape
from tomorecon.corrections.breast.skin import skin_thickness
from tomorecon.corrections.hardening import apparent
from tomorecon.corrections.misfit import FilteredMisfit, smooth_part, subtract_cells
from tomorecon.corrections.record import Applied
from tomorecon.geometry import Geometry, Grid
from tomorecon.geometry.beam import Beam
from tomorecon.geometry.box import Box, shadow_window
from tomorecon.geometry.views import pixel_sizes
from tomorecon.operators import Projector
from tomorecon.preprocess.binning import bin_stack
from tomorecon.preprocess.outline import Outline
from tomorecon.workflows import truncation

log = logging.getLogger(__name__)

_SURVEY_MM = (0.8, 1.6)  # along and across the sweep
_VOXELS_MM = ((0.4, 0.8), (0.8, 0.8), (1.2, 1.6))  # the first that fits in memory
_SLICE_MM = 1.0
_SPARE_MM = 2.0  # around the shape, in which the finished volume may hold tissue
_STACKS = 4  # that the fit holds
_TISSUE = (0.043, 0.098)  # 1/mm: the mean of a calibrated column at 20 keV
_UNCALIBRATED = 0.6  # scatter and hardening leave at least this much of it
_RIM, _WALL = 0.12, 0.9  # so many thicknesses inside its outline, a rim has less of the middle's integral
_BORDER_MM = 8.0
_FEWEST = 3  # views, and cells along each side
_MISFIT, _VIEW_MISFIT = 0.06, 0.12  # root mean square line integrals: of all views, and of any one
_COARSEST_MM = 1.5  # of pixels that give a glandular share
_LEAST_BASE = 0.6  # of the outline's width, at the chest wall
_UNEXPLAINED, _UNEXPLAINED_SHARE = 0.2, 0.01  # in the upright view's line integrals, and of its rays


@dataclass(frozen=True, eq=False)
class Cells:
    """The binned pixels of a ``window`` of those views that are ``kept``."""

    views: np.ndarray
    usable: np.ndarray | None
    geometry: Geometry
    window: tuple[slice, slice]
    factors: tuple[int, int]
    kept: list[int]

    @classmethod
    def under(cls, grid: Grid, stack: np.ndarray, mask: np.ndarray | None, geometry: Geometry) -> Cells:
        """The cells that see ``grid``, about as large as its voxels. Views that are mostly masked go."""
        window, view = shadow_window(geometry, grid), geometry.vectors[upright_view(geometry, grid)]
        steps = view[6:].reshape(2, 3)[::-1]
        sizes = np.array(grid.spacing[:0:-1])[np.abs(steps[:, :2]).argmax(axis=1)]
        most = [part.stop - part.start for part in window]
        down, across = np.clip(np.round(sizes / np.linalg.norm(steps, axis=1)), 1, most).astype(int).tolist()
        part = (slice(None), *window)
        views, usable = bin_stack(stack[part], None if mask is None else mask[part], (down, across))
        geometry, kept = geometry.crop(*window).bin((down, across)), list(range(len(views)))
        if usable is not None:
            shares = usable.mean(axis=(1, 2))
            kept = np.flatnonzero(shares >= shares.max() / 2).tolist()
            views, usable, geometry = views[kept], usable[kept], geometry.subset(kept)
        return cls(views, usable, geometry, window, (down, across), kept)


@dataclass(frozen=True, eq=False)
class Model:
    """The fitted ``volume`` on ``grid``, its cost in projections of that, and where tissue may be."""

    volume: np.ndarray
    grid: Grid
    calls: float
    outline: Outline
    applied: list[Applied]


def survey(stack: np.ndarray, mask: np.ndarray | None, geometry: Geometry, slab: Grid) -> Plan | str:
    """The plan of the breast in ``slab``, or the reason why the object is none."""
    travel = np.ptp(geometry.vectors[:, :2], axis=0)
    if travel[0] > 0.05 * travel[1] or not truncation.is_slab_scan(geometry, slab):
        return "the source does not sweep along the chest wall"
    grid = _voxels(truncation.enlarge(geometry, Box.of(slab)).grid.bounds, _SURVEY_MM)
    cells = Cells.under(grid, stack, mask, geometry)
    if min(cells.views.shape) < _FEWEST:
        return "there are too few views or pixels"
    plan = Plan.of(cells.views, cells.geometry, grid)
    if plan is None or plan.depth.max() < 10:
        return "the views show no outline"
    widths = plan.inside.sum(axis=0)
    if widths[:2].max() < _LEAST_BASE * widths.max():
        return "it does not rest against the chest wall"
    thickness = float(np.ptp(slab.z_mm))
    middle = np.median(plan.integral[plan.inner(thickness)])
    if np.median(plan.integral[np.abs(plan.depth - max(_RIM * thickness, 3)) < 1]) > _WALL * middle:
        return "it has no rounded rim"
    return plan


def refocused(
    stack: np.ndarray, mask: np.ndarray | None, geometry: Geometry, plan: Plan, plates: Plates
) -> Plates | None:
    """The plates with the paddle where the skin is in focus, if it shows."""
    if (grid := focus.patch(plan, plates)) is None:
        return None
    cells = Cells.under(grid, stack, mask, geometry)
    return focus.refocus(cells.views, cells.geometry, grid, plates)


def is_tissue(plan: Plan, plates: Plates, calibrated: bool) -> bool:
    """Whether the columns between the plates attenuate as fat and gland do."""
    mean = np.median((plan.integral / plates.gap(plan.grid.centres(2)))[plan.inner(plates.thickness)])
    return bool(_TISSUE[0] * (1 if calibrated else _UNCALIBRATED) <= mean <= _TISSUE[1])


def space(plan: Plan, plates: Plates, sizes: tuple[float, float] = _VOXELS_MM[0]) -> Grid:
    """Coarse voxels around the breast."""
    ends = []
    for axis in (1, 2):
        held, (first, last) = np.flatnonzero(plan.inside.any(axis=2 - axis)), plan.grid.bounds[axis]
        low, high = plan.grid.edges(axis)[[held[0], held[-1] + 1]]
        ends.append((max(low - 2 * _SPARE_MM, first), min(high + 2 * _SPARE_MM, last)))
    slices = math.ceil((plates.gap(np.array(ends[1])).max() + tissue.SHELL_MM) / _SLICE_MM)
    return _voxels([(plates.bottom, plates.bottom + slices * _SLICE_MM), *ends], sizes)


def fit(
    stack: np.ndarray,
    mask: np.ndarray | None,
    geometry: Geometry,
    plan: Plan,
    plates: Plates,
    beam: Beam,
    names: Collection[str],
    device: str,
    room: float,
) -> Model | None:
    """Fit the breast in ``room`` bytes of the device. ``stack`` loses its smooth differences."""
    grid = _within(room, plan, plates, len(stack))
    cells = Cells.under(grid, stack, mask, geometry)
    fine = Plan.of(cells.views, cells.geometry, grid)
    if fine is None:
        return None
    fat, gland, skin = (apparent(beam, name, plates.thickness) for name in ("fat", "gland", "skin"))
    upright = upright_view(cells.geometry, grid)
    own = slice(cells.kept[upright], cells.kept[upright] + 1)
    skin_mm = skin_thickness(stack[own], geometry.subset(own), fine)
    shape = find_shape(fine, plates, Anatomy(fat, gland, skin, skin_mm))
    breast = tissue.Tissue(Projector(cells.geometry, grid, device), shape)
    backend, weights = breast.backend, breast.A(breast.paint([(-tissue.SHELL_MM, 1.0)]))
    hit = backend.to_host(weights) > 0
    seen = hit if cells.usable is None else hit & ~ndimage.grey_opening(~cells.usable, (1, 3, 3))
    weights, calls = backend.asarray(seen), 1.0

    def attempt(bounded: bool) -> tuple[Array, np.ndarray, np.ndarray]:
        nonlocal calls
        misfit = FilteredMisfit(
            breast.A, backend.clone(backend.asarray(cells.views)), weights, "misfit" in names
        )
        x = breast.fit(misfit, bounded)
        calls += misfit.calls + 1
        residual = (cells.views - backend.to_host(breast.A(x))) * seen
        return x, smooth_part(residual, seen, cells.geometry), np.square(residual).sum(axis=(1, 2))

    bounded = "bounds" in names
    x, left, squares = attempt(bounded)
    if bounded and _is_unexplained(left[upright], seen[upright], cells.geometry):
        log.warning(
            "Fat and gland cannot explain a part of the breast, such as an implant, so no bounds are set."
        )
        bounded, (x, left, squares) = False, attempt(False)
    fits = _fits(squares, seen.sum(axis=(1, 2)), cells.kept)
    applied = [_shape_record(shape)]
    if bounded:
        applied.append(
            _bounds_record(breast, x, fits and pixel_sizes(geometry.vectors).max() <= _COARSEST_MM)
        )
    window = [stack[view][cells.window] for view in cells.kept]
    _clear_beyond(window, cells, hit)
    if "misfit" in names:
        subtract_cells(window, left, cells.factors)
        size = float(np.sqrt(np.mean(np.square(left[seen]))))
        summary = f"Smooth differences between the views, of {size:.3f} in the line integrals, are left out."
        applied.append(Applied("misfit", summary, {"rms": round(size, 4)}))
    return Model(backend.to_host(x), grid, calls, _outline(shape), applied)


def _fits(squares: np.ndarray, rays: np.ndarray, views: list[int]) -> bool:
    """Whether the model explains the views, with a warning if not. The final residual would hide that."""
    each, overall = np.sqrt(squares / np.maximum(rays, 1)), math.sqrt(squares.sum() / max(rays.sum(), 1))
    log.debug("The model leaves %.3f of all views, and at most %.3f of one.", overall, each.max())
    if each.max() > max(_VIEW_MISFIT, 3 * np.median(each)):
        cause = f"View {views[each.argmax()]} (counted from 0) fits worst: if it is faulty, mask it."
    elif overall > _MISFIT:
        cause = "The likely causes are a breast that moved, or a wrong geometry."
    else:
        return True
    log.warning("The breast's model misses the views by %.2f in their line integrals. %s", overall, cause)
    return False


def _is_unexplained(left: np.ndarray, seen: np.ndarray, geometry: Geometry) -> bool:
    """Whether the upright view has a broad misfit, away from the edges beyond which the shape is a guess."""
    down, across = np.ceil(_BORDER_MM / pixel_sizes(geometry.vectors)).astype(int)
    inner = np.s_[down:-down, across:-across]
    return bool((np.abs(left[inner]) > _UNEXPLAINED)[seen[inner]].sum() > _UNEXPLAINED_SHARE * seen.sum())


def _clear_beyond(stack: list[np.ndarray], cells: Cells, hit: np.ndarray) -> None:
    """Blank what lies well outside the breast's shadow, such as a lead marker."""
    size = 2 * np.ceil(_BORDER_MM / pixel_sizes(cells.geometry.vectors)).astype(int) + 1
    down, across = cells.factors
    for image, values, shadow in zip(stack, cells.views, hit, strict=True):
        if (strays := values > TISSUE)[~shadow].any():
            strays &= ~ndimage.maximum_filter(shadow, size)
            pixels = strays.repeat(down, axis=0).repeat(across, axis=1)
            image[: len(pixels), : pixels.shape[1]][pixels] = 0


def _within(room: float, plan: Plan, plates: Plates, views: int) -> Grid:
    for sizes in _VOXELS_MM:
        grid = space(plan, plates, sizes)
        if 4 * (tissue.VOLUMES * grid.shape[0] + 2 * _STACKS * views) * math.prod(grid.shape[1:]) <= room:
            break
    if sizes != _VOXELS_MM[0]:
        log.info("To fit in memory, fat and gland are first fitted on voxels of %g x %g mm.", *sizes)
    return grid


def _voxels(bounds: Collection[tuple[float, float]], sizes: tuple[float, float]) -> Grid:
    z, y, x = bounds
    nz, ny, nx = (
        max(1, round((b - a) / size)) for (a, b), size in zip(bounds, (_SLICE_MM, *sizes), strict=True)
    )
    return Grid((nz, ny, nx), x, y, z)


def _outline(shape: Shape) -> Outline:
    """The shape with room to spare."""
    grid, (low, high) = shape.grid, shape.layer(-_SPARE_MM)
    first, last = ((z - grid.z_mm[0]) / grid.spacing[0] for z in (low, high))
    first, last = (ends.clip(0, grid.shape[0]).astype(int) for ends in (np.floor(first), np.ceil(last)))
    return Outline(grid, first, np.where(high > low, last, 0))


def _shape_record(shape: Shape) -> Applied:
    volume = float((shape.high - shape.low).sum()) * math.prod(shape.grid.spacing[1:]) / 1000
    skin = f"skin of {shape.anatomy.skin_mm:.1f} mm" if shape.anatomy.skin_mm else "no skin"
    values = {"volume_cm3": round(volume, 1), "skin_mm": shape.anatomy.skin_mm}
    return Applied("shape", f"The breast's shape holds {volume:.0f} cm^3, and has {skin}.", values)


def _bounds_record(breast: tissue.Tissue, x: Array, measurable: bool) -> Applied:
    backend, anatomy = breast.backend, breast.shape.anatomy
    summary, fat, gland = "Tissue is held between fat and gland.", anatomy.fat, anatomy.gland
    values = {"fat_per_mm": round(fat, 5), "gland_per_mm": round(gland, 5)}
    if not measurable:
        return Applied("bounds", summary, values)
    under = breast.paint([(max(anatomy.skin_mm, tissue.SHELL_MM), 1.0)])
    share = float(np.clip((backend.dot(under, x) / backend.sum(under) - fat) / (gland - fat), 0, 1))
    summary += f" {100 * share:.0f} % of it is gland."
    return Applied("bounds", summary, values | {"glandular_share": round(share, 3)})
