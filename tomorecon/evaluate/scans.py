"""The scan that suits each phantom, for when the user names none."""

import math

from tomorecon.errors import OptionError, unknown
from tomorecon.evaluate.phantoms import phantom_names
from tomorecon.geometry import Geometry, Grid

_SLICES = 15
_SUPPORT_MM = 20
# Voxels along each side, and their width in mm. The other phantoms take the preset as it is.
_SIDES = {"cirs-mini": (64, 1.0), "cirs": (128, 1.0), "shepp-logan": (127, 1.0), "resolution": (256, 0.1)}


def phantom_scan(name: str) -> tuple[Geometry, Grid]:
    """The ``phantom`` preset's 13 views over 40 degrees, with a grid and a detector that suit the phantom."""
    if name not in phantom_names():
        raise OptionError(unknown("phantom", name, phantom_names()))
    geometry = Geometry.load("phantom")
    if name == "compressed-breast":
        # Corrections read the air around the breast, so the detector holds some in every view.
        grid = geometry.default_grid()
        return geometry.replace(rows=320, columns=144, **vars(grid)), grid
    if name not in _SIDES:
        return geometry, geometry.default_grid()
    side, pixel = _SIDES[name]
    half, top = side * pixel / 2, _SUPPORT_MM + _SLICES
    grid = Grid((_SLICES, side, side), (-half, half), (-half, half), (_SUPPORT_MM, top))
    # The detector holds the whole shadow of the grid in every view.
    sources = geometry.vectors[:, :3]
    reach = (half + (half + abs(sources[:, :2])) * top / (sources[:, 2:] - top)).max(axis=0)
    columns, rows = (2 * math.ceil(mm / pixel) for mm in reach)
    return geometry.replace(rows=rows, columns=columns, pixel_mm=pixel, chest_wall="none", **vars(grid)), grid
