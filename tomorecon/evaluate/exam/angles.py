"""The angles through which tissue scatters photons.

Tissue is taken as free atoms of seven electrons, whose form factor is that of two hydrogen-like shells.
Interference between molecules, which thins out coherent scatter at the smallest angles, is left out.
"""

import numpy as np

ELECTRON_KEV = 510.999
_KEV_ANGSTROM = 12.3984
# The electrons of each shell, and the momentum transfer sin(angle / 2) / wavelength, in 1/angstrom, at which
# their amplitude has fallen to a quarter. They put the form factor between carbon's and oxygen's.
_SHELLS = ((2, 2.0), (5, 0.31))
_QUANTILES = 512


def form_factor(kev: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """The coherent amplitude, as a share of that straight ahead."""
    transfer_squared = (1 - cosine) / 2 * (kev / _KEV_ANGSTROM) ** 2
    amplitudes = [count / (1 + transfer_squared / width**2) ** 2 for count, width in _SHELLS]
    return np.sum(amplitudes, axis=0) / sum(count for count, _ in _SHELLS)


def rayleigh(kev: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """Thomson's cross-section per solid angle times the squared form factor, in arbitrary units."""
    return (1 + cosine**2) * form_factor(kev, cosine) ** 2


def compton(kev: np.ndarray, cosine: np.ndarray) -> np.ndarray:
    """Klein and Nishina's, times an incoherent scattering function of 1 less the form factor."""
    kept = 1 / (1 + kev / ELECTRON_KEV * (1 - cosine))
    return kept**2 * (kept + 1 / kept - 1 + cosine**2) * (1 - form_factor(kev, cosine))


def quantiles(kev: np.ndarray) -> np.ndarray:
    """Equally likely cosines, as (Compton or Rayleigh, energy, quantile)."""
    edges = np.linspace(0, np.pi, 2049)
    cosines = np.cos((edges[1:] + edges[:-1]) / 2)
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    table = np.empty((2, len(kev), _QUANTILES), np.float32)
    for rows, process in zip(table, (compton, rayleigh), strict=True):
        for row, energy in zip(rows, kev, strict=True):
            passed = np.r_[0, np.cumsum(process(energy, cosines) * -np.diff(np.cos(edges)))]
            row[:] = np.cos(np.interp(levels, passed / passed[-1], edges))
    return table
