"""What leaves an X-ray tube."""

import numpy as np

from tomorecon.geometry.beam import MAMMOGRAPHIC_KV, Beam
from tomorecon.physics.materials import attenuation
from tomorecon.physics.tables import ENERGIES_KEV, table

WINDOW_MM = 0.7


def usual_take_off_deg(beam: Beam) -> float:
    """A typical angle between the anode's face and the ray to the middle of the object."""
    return 16.0 if beam.kv <= MAMMOGRAPHIC_KV else 12.0


def fluence(beam: Beam, take_off_deg: float | None = None) -> np.ndarray:
    """Photons per solid angle in each bin, behind the beryllium window and the filter.

    The scale is the same for every take-off angle of one beam, so ratios give the heel effect. Angles beyond
    the table's 2 to 40 degrees get its nearest.
    """
    voltages, angles = table(f"kv_{beam.anode}"), table("take_off")
    angle = usual_take_off_deg(beam) if take_off_deg is None else take_off_deg
    # The path out of the anode grows as one over the sine, and the logarithm falls nearly in step with it.
    depths = 1 / np.sin(np.radians(np.r_[angles, np.clip(angle, angles[0], angles[-1])]))
    spectra = table(f"spectra_{beam.anode}")
    bare = np.zeros(len(ENERGIES_KEV))
    for index, share in _neighbours(voltages, beam.kv):
        at_angle = np.prod([spectra[index, i] ** w for i, w in _neighbours(-depths[:-1], -depths[-1])], 0)
        bare += share * at_angle
    bare[beam.kv < ENERGIES_KEV] = 0
    return bare * np.exp(-WINDOW_MM * attenuation("Be") - beam.filter_mm * attenuation(beam.filter))


def photons(beam: Beam, take_off_deg: float | None = None) -> np.ndarray:
    """The share of the beam's photons in each bin of ``ENERGIES_KEV``."""
    spectrum = fluence(beam, take_off_deg)
    return spectrum / spectrum.sum()


def reference_kev(beam: Beam) -> float:
    """The energy at which corrected values are stated: 20 keV, or above 50 kV the rounded mean energy."""
    return 20.0 if beam.kv <= MAMMOGRAPHIC_KV else float(round(photons(beam) @ ENERGIES_KEV))


def _neighbours(nodes: np.ndarray, value: float) -> list[tuple[int, float]]:
    """The indices and weights of linear interpolation between rising nodes."""
    place = float(np.interp(value, nodes, np.arange(len(nodes))))
    below, part = int(place), place % 1
    return [(below, 1 - part), (below + 1, part)] if part else [(below, 1.0)]
