"""Even and textured objects for judging the automatic weight. No constant was chosen on these."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import tomorecon as tr
from tomorecon.evaluate import Phantom, box, ellipsoid
from tomorecon.evaluate.breast import breast

TISSUE = 0.05
MASSES = (0.003, 0.005, 0.008)  # added to the tissue, in 1/mm
MASS_MM = 5.0


def even(grid: tr.Grid, flattened: bool, speck_mm: float, speck: float) -> Phantom:
    """An ellipsoid as thick as the grid, or half of one between plates, with three masses and six specks."""
    low, high = np.array(grid.bounds[::-1]).T
    middle, radii = (low + high) / 2, (high - low) * [0.46, 0.36, 0.5]
    body = ellipsoid(middle, radii, TISSUE)
    if flattened:
        body = ellipsoid([low[0], *middle[1:]], radii * [2, 1, 2.5], TISSUE).within(box(low, high))
        middle, radii = middle - [0.25 * radii[0], 0, 0], radii * [0.8, 1, 1]
    shapes = [body]
    for index in range(9):
        turn = 2 * np.pi * index / 9
        place = middle + radii * [0.5 * np.cos(turn), 0.5 * np.sin(turn), 0.25 * np.sin(2 * turn)]
        place = [min(grid.centres(2 - axis), key=lambda c: abs(c - place[axis])) for axis in range(3)]
        if index % 3:
            shapes.append(ellipsoid(place, speck_mm / 2, speck, label="calcification"))
        else:
            shapes.append(ellipsoid(place, MASS_MM / 2, MASSES[index // 3], label="mass"))
    return Phantom(tuple(shapes))


def textured(grid: tr.Grid, seed: int, gland: float = 1.0) -> Phantom:
    """The breast phantom, with a share of its gland."""
    whole = breast(grid, seed)
    assert whole.lattice is not None
    return Phantom(whole.shapes, replace(whole.lattice, values=whole.lattice.values * np.float32(gland)))


# The object, a preset, the pixel size, and the rows, columns and thickness of the part that is scanned.
CASES: dict[str, tuple[Callable[[tr.Grid], Phantom], str, float, int, int, float]] = {
    "even ellipsoid, 9 views, 0.25 mm": (
        partial(even, flattened=False, speck_mm=0.6, speck=0.25), "ge-senoclaire", 0.25, 320, 160, 30
    ),
    "even, flattened, 15 views, 0.2 mm": (
        partial(even, flattened=True, speck_mm=0.3, speck=0.6), "hologic-dimensions", 0.2, 280, 140, 22
    ),
    "even, flattened, 25 views, 0.45 mm": (
        partial(even, flattened=True, speck_mm=0.5, speck=0.4), "siemens-inspiration", 0.45, 220, 90, 42
    ),
    "fatty breast, 13 views, 0.35 mm": (partial(textured, seed=5, gland=0.15), "phantom", 0.35, 260, 120, 34),
    "breast, 9 views, 0.15 mm": (partial(textured, seed=6), "ge-senoclaire", 0.15, 340, 150, 24),
    "breast, 25 views, 0.3 mm": (partial(textured, seed=7), "siemens-inspiration", 0.3, 260, 100, 32),
}  # fmt: skip
