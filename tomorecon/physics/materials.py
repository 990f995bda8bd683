"""The attenuation of tissues, plates, detectors and filters."""

import numpy as np
from numpy.typing import ArrayLike

from tomorecon.physics.tables import ENERGIES_KEV, table

_PROCESSES = {"total": [0, 1, 2], "photo": [0], "compton": [1], "rayleigh": [2]}


def attenuation(material: str, kev: ArrayLike = ENERGIES_KEV, process: str = "total") -> np.ndarray:
    """Linear attenuation in 1/mm at the energies ``kev``, by one process or by all."""
    names = table("materials").tolist()
    if material not in names:
        raise ValueError(f"There is no table for the material {material!r}. Choose from {', '.join(names)}.")
    if process not in _PROCESSES:
        raise ValueError(f"There is no process {process!r}. Choose from {', '.join(_PROCESSES)}.")
    energies = np.asarray(kev, np.float64)
    if not np.all((energies >= 3) & (energies <= 150)):
        raise ValueError("The tables of attenuation reach from 3 to 150 keV. Give energies in keV.")
    parts = np.log(table("attenuation")[names.index(material), _PROCESSES[process]], dtype=np.float64)
    return np.sum([np.exp(np.interp(np.log(energies), np.log(ENERGIES_KEV), part)) for part in parts], axis=0)
