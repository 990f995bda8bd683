"""Scatter by kernel superposition, for a compressed breast between two plates.

Paddle, tissue and support each send out a few Gaussian shares of scatter. A share starts in proportion to the
matter along a ray, spreads in proportion to its height over the detector, leans towards the source, and is
attenuated partly where it starts and partly where it lands. ``scripts/fit_scatter.py`` fits the constants.
"""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tomorecon import physics
from tomorecon.corrections.cells import Cells
from tomorecon.corrections.hardening import Curve, detected_kev
from tomorecon.corrections.record import Applied
from tomorecon.geometry import Geometry
from tomorecon.geometry.beam import Beam
from tomorecon.geometry.views import split

LEAST_PRIMARY = 0.15  # the share of a pixel's signal that is never taken for scatter
_FAT, _MIXED = 0.054, 0.065  # per mm at 20 keV: the rim, which is fat in skin; and the average breast
_USUAL_GAP_MM = 20.0
_LEAST_GAP_MM = 5.0  # a detector's cover alone keeps about this distance


class Share(NamedTuple):
    """One Gaussian share. The amplitude and the width hold at 20 keV for 50 mm of tissue."""

    log_amplitude: float
    by_energy: float
    by_thickness: float
    by_slant: float
    by_path: float
    by_density: float
    """The powers of these five quantities in the amplitude. The last two are 0 for a plate."""
    start: float
    landing: float
    """The powers of the primary transmission where the scatter starts and where it lands."""
    height: float
    """Over the support, in thicknesses."""
    log_width: float
    """Of the standard deviation over the height above the detector."""
    width_by_energy: float
    lean: float
    """0 if the scatter is centred on its ray, 1 if it is centred beneath its start."""
    log_grid: float
    """Of what a grid lets through, over the same for primary rays."""
    log_grid_along: float
    log_grid_across: float
    """Of the width behind a grid over that without one, along the chest wall and across it."""


@cache
def fitted_shares() -> tuple[Share, ...]:
    table = tomllib.loads(files(__package__).joinpath("scatter.toml").read_text())
    return tuple(Share(**share) for share in table.values())


def air_gap_mm(geometry: Geometry) -> float:
    """From the detector up to the object."""
    height, grid = geometry.parameters.get("support_height_mm"), geometry.grid
    if height is None and grid is None:
        return _USUAL_GAP_MM
    bottom = grid.z_mm[0] if height is None and grid is not None else height
    return float(bottom - np.median(split(geometry.vectors)[1][:, 2]))


def objection(geometry: Geometry, beam: Beam, thickness_mm: float | None) -> str | None:
    """Why the model does not hold for this scan, if it does not."""
    _, _, u, v = split(geometry.vectors)
    normals = np.cross(u, v)
    if beam.kv > physics.MAMMOGRAPHIC_KV:
        return f"its model holds up to {physics.MAMMOGRAPHIC_KV:g} kV, and the beam has {beam.kv:g}"
    if (np.abs(normals[:, 2]) < 0.98 * np.linalg.norm(normals, axis=1)).any():
        return "its model needs a detector that stays under the support"
    if Cells.of(geometry).secants().max() > 1.35:
        return "its model holds for rays up to about 40 degrees from the detector's normal"
    if not 0 <= (gap := air_gap_mm(geometry)) <= 60:
        return f"its model holds for air gaps up to 60 mm, and this one is {gap:.3g} mm"
    if thickness_mm is None:
        return "the object's thickness is unknown"
    if not 10 <= thickness_mm <= 120:
        return f"its model holds for thicknesses of 10 to 120 mm, and this one is {thickness_mm:.3g} mm"
    return None


@dataclass(frozen=True, eq=False)
class Setting:
    """All that scatter depends on, besides the view."""

    cells: Cells
    thickness_mm: float
    gap_mm: float
    kev: float
    grid: bool
    curve: Curve

    @classmethod
    def of(cls, cells: Cells, geometry: Geometry, beam: Beam, thickness_mm: float) -> "Setting":
        gap = max(air_gap_mm(geometry), _LEAST_GAP_MM)
        return cls(cells, thickness_mm, gap, detected_kev(beam, thickness_mm), beam.grid, Curve.of(beam))


class Model:
    """The scatter of one view as a function of its primary signal, both over the primary signal in air."""

    def __init__(self, setting: Setting, view: int, shares: tuple[Share, ...] | None = None) -> None:
        self._setting, self._source = setting, setting.cells.sources[view]
        self._shares = shares or fitted_shares()
        self._secants = setting.cells.distance(self._source) / self._source[2]
        self._wall = setting.cells.chest_wall()
        self._kernels = [self._kernel(share) for share in self._shares]
        smoothing = 0.2 * setting.gap_mm
        self._smooth = [_gaussian(edges, 0.0, smoothing, None) for edges in setting.cells.edges]

    def __call__(self, primary: np.ndarray) -> np.ndarray:
        setting = self._setting
        measured = -np.log(np.clip(primary, 1e-6, 1.5))
        matter = np.maximum(setting.curve(measured), 1e-6)
        # The ray's path in tissue grows with its attenuation through the rim, until it spans the thickness.
        path = ((matter / _FAT) ** -8 + (setting.thickness_mm * self._secants) ** -8) ** -0.125
        overhead = self._smooth[0] @ measured @ self._smooth[1].T
        logs = np.log([self._secants, path / 50, np.minimum(matter / path / _MIXED, 1.5)])
        total = np.zeros(primary.shape)
        for share, (amplitude, down, across) in zip(self._shares, self._kernels, strict=True):
            powers = share.by_slant * logs[0] + share.by_path * logs[1] + share.by_density * logs[2]
            spread = down @ np.exp(powers - share.start * measured) @ across.T
            total += spread * np.exp(amplitude - share.landing * overhead)
        return total

    def _kernel(self, share: Share) -> tuple[float, np.ndarray, np.ndarray]:
        """The logarithm of the amplitude, and the matrices that spread it along each axis."""
        setting, source = self._setting, self._source
        energy, height = np.log(setting.kev / 20), setting.gap_mm + share.height * setting.thickness_mm
        amplitude = share.log_amplitude + share.by_energy * energy + setting.grid * share.log_grid
        amplitude += share.by_thickness * np.log(setting.thickness_mm / 50)
        secant = np.linalg.norm(source) / source[2]
        wall_axis, wall_end = self._wall or (int(np.ptp(setting.cells.sources[:, :2], axis=0).argmin()), None)
        matrices = []
        for axis, edges in enumerate(setting.cells.edges):
            narrowing = share.log_grid_across if axis == wall_axis else share.log_grid_along
            width = height * np.exp(
                share.log_width + share.width_by_energy * energy + setting.grid * narrowing
            )
            slopes = (source[axis] - setting.cells.centres(axis)) / source[2]
            widths = width * secant * np.hypot(1, slopes)
            closed = wall_end if axis == wall_axis else None
            matrices.append(_gaussian(edges, share.lean * height * slopes, widths, closed))
        return amplitude, matrices[0], matrices[1]


def _gaussian(
    edges: np.ndarray, shift: np.ndarray | float, width: np.ndarray | float, closed: int | None
) -> np.ndarray:
    """What each cell (row) gets from each (column). The end cells go on for ever, except the closed one."""
    below = ndtr((edges[:, None] - ((edges[1:] + edges[:-1]) / 2 - shift)) / width)
    for end in {0, -1} - {closed}:
        below[end] = -end
    return np.diff(below, axis=0).T


def improve(model: Model, through: np.ndarray, scatter: np.ndarray | None) -> np.ndarray:
    """One step towards the scatter that, with the primary signal which causes it, makes up ``through``."""
    if scatter is None:
        first = model(through)
        return first * through / (through + first)
    return scatter + 0.7 * (model(np.maximum(through - scatter, LEAST_PRIMARY * through)) - scatter)


def record(setting: Setting, through: np.ndarray, scatter: np.ndarray) -> Applied:
    view = int(setting.cells.secants().argmin())
    through, scatter = through[view], scatter[view]
    primary = np.maximum(through - scatter, LEAST_PRIMARY * through)
    ratio = float(np.median((scatter / primary)[primary <= np.quantile(primary, 0.1)]))
    return Applied(
        "scatter",
        f"Subtracted the scatter of {setting.thickness_mm:.3g} mm of tissue {'with' if setting.grid else 'without'} "
        f"a grid: {ratio:.2f} of the primary signal behind the thickest part.",
        {
            "scatter_to_primary": round(ratio, 3),
            "thickness_mm": float(setting.thickness_mm),
            "air_gap_mm": setting.gap_mm,
            "grid": setting.grid,
        },
    )
