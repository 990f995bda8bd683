"""The parts of a mammography unit that a geometry does not describe: tube, plates, grid and detector."""

from __future__ import annotations

import re
import reprlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tomorecon import physics
from tomorecon.errors import OptionError, unknown
from tomorecon.geometry.beam import MAMMOGRAPHIC_KV, Beam

EFFECTS = ("spectrum", "scatter", "plates", "falloff", "heel")
REFERENCE_KEV = 20.0
PADDLE, SUPPORT = "polycarbonate", "carbon-fibre"

_NUMBER = r"(\d{1,9}(?:\.\d{1,9})?)"
_BEAM = re.compile(
    rf"([a-z]+) */ *([a-z]+)[ ,]*{_NUMBER}(?: *kvp?)?(?:[ ,]+{_NUMBER} *mm)?([ ,]+grid)?", re.IGNORECASE
)
_FAINT = 1e-5  # Bins with less than this share of the strongest one's photons are left out.
_TAKE_OFF_DEG = (6.0, 36.0)  # Rays beyond these angles to the anode's face get the nearer one's spectrum.


def beam_of(text: Beam | str) -> Beam:
    """A beam from its anode, filter and voltage, as in "W/Rh 29", "W/Al 31 kV 0.5 mm" or "Rh/Rh 29 grid"."""
    if isinstance(text, Beam):
        return text
    if not (isinstance(text, str) and (found := _BEAM.fullmatch(text.strip()))):
        raise OptionError(
            f"Cannot read the beam {reprlib.repr(text)}. Give anode/filter and kV, such as 'W/Rh 29', then "
            "if you like the filter's thickness and an anti-scatter grid: 'W/Al 31 kV 0.5 mm grid'."
        )
    anode, material, kv, mm, grid = found.groups()
    keys = {"kv": float(kv), "anode": anode, "filter": material, "filter_mm": mm and float(mm)}
    beam = Beam.from_keys(keys | {"grid": bool(grid)})
    assert beam is not None
    return beam


@dataclass(frozen=True)
class Apparatus:
    """A unit with a polycarbonate paddle, a carbon-fibre support and a detector that adds up energy.

    Args:
        beam: The tube, and whether there is an anti-scatter grid.
        paddle_mm: The paddle's thickness.
        support_mm: The support's thickness.
        detector: The material that absorbs the photons, "selenium" or "csi".
        detector_mm: Its thickness.
        grid_ratio: The height of the grid's septa over the gap between them.
        take_off_deg: The angle between the anode's face and the rays in the plane of the sweep. It falls
            with x, towards the nipple.
        without: The ``EFFECTS`` to leave out.
    """

    beam: Beam
    paddle_mm: float = 2.5
    support_mm: float = 1.2
    detector: str = "selenium"
    detector_mm: float = 0.2
    grid_ratio: float = 5.0
    take_off_deg: float = 20.0
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in self.without:
            if name not in EFFECTS:
                raise OptionError(unknown("effect", name, EFFECTS))
        if self.beam.kv > MAMMOGRAPHIC_KV:
            raise OptionError(
                f"The simulated unit is a mammographic one, and cannot run at {self.beam.kv:g} kV. "
                f"Give a beam of up to {MAMMOGRAPHIC_KV:g} kV, or none for line integrals."
            )

    @property
    def plates_mm(self) -> tuple[float, float]:
        """The thicknesses of the paddle and the support that are in the beam."""
        return (0.0, 0.0) if "plates" in self.without else (self.paddle_mm, self.support_mm)

    @cached_property
    def kev(self) -> np.ndarray:
        """The energies of the beam's bins."""
        return np.array([REFERENCE_KEV]) if "spectrum" in self.without else physics.ENERGIES_KEV[self._bins]

    @cached_property
    def _bins(self) -> np.ndarray:
        photons = physics.fluence(self.beam, _TAKE_OFF_DEG[0])
        return photons > _FAINT * photons.max()

    @cached_property
    def log_fluence(self) -> np.ndarray:
        """The logarithm of each bin's photons per solid angle, as (3, bin): ``anode_terms`` times this."""
        angles = np.linspace(*_TAKE_OFF_DEG, 16)
        photons = np.array([physics.fluence(self.beam, angle)[self._bins] for angle in angles])
        if "spectrum" in self.without:
            photons = photons.sum(axis=1, keepdims=True)
        return np.linalg.lstsq(_powers(np.radians(angles)), np.log(photons / photons.max()))[0]

    def anode_terms(self, towards_nipple: np.ndarray) -> np.ndarray:
        """Powers of the path out of the anode, as (ray, 3), from the x components of unit rays."""
        turn = np.zeros_like(towards_nipple) if "heel" in self.without else np.arcsin(towards_nipple)
        return _powers(np.clip(np.radians(self.take_off_deg) - turn, *np.radians(_TAKE_OFF_DEG)))

    def absorption(self, kev: np.ndarray) -> np.ndarray:
        """The detector's optical depth for a ray along its normal."""
        return self.detector_mm * physics.attenuation(self.detector, kev, "photo")


def _powers(take_off: np.ndarray) -> np.ndarray:
    path = 1 / np.sin(take_off)
    return np.array([np.ones_like(path), path, path**2]).T
