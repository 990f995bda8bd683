"""The tables that ``scripts/make-tables`` makes with SpekPy and xraydb."""

from functools import cache
from importlib.resources import files

import numpy as np


@cache
def table(name: str) -> np.ndarray:
    with files(__package__).joinpath("tables.npz").open("rb") as file, np.load(file) as tables:
        values: np.ndarray = tables[name]
    values.flags.writeable = False
    return values


# The centres of bins of 0.5 keV, from 3 to 150 keV.
ENERGIES_KEV = table("energies")
