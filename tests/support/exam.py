"""A small breast exam with a spectrum and Monte Carlo scatter. Its rays owe nothing to the projector."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

import tomorecon as tr
from tomorecon import evaluate

THICKNESS = 36
GRID = tr.Grid((THICKNESS, 240, 130), (0, 52), (-48, 48), (20, 20 + THICKNESS))
GEOMETRY = tr.Geometry.from_parameters(
    trajectory="partial-isocentric", views=11, arc_deg=40, source_to_detector_mm=650, pivot_height_mm=40,
    support_height_mm=20, rows=340, columns=140, pixel_mm=0.4, chest_wall="first", thickness_mm=THICKNESS,
)  # fmt: skip


def scanned(phantom, **settings):
    made = evaluate.simulate(phantom, GEOMETRY, GRID, beam="W/Rh 29", dose=4e5, **settings)
    return tr.Scan(
        made.projections, GEOMETRY, origins={"thickness_mm": "header"}, beam=made.beam, raw=True
    ), made


@cache
def exam(lesions=True):
    """The scan and its simulation. Without ``lesions`` the tissue and the noise are the same."""
    breast = evaluate.compressed_breast(
        GRID, 41, glandular_share=0.25, tilt_deg=2, masses=2 * lesions, clusters=int(lesions), clip=lesions
    )
    return scanned(breast)


@cache
def default_run(lesions=True):
    return tr.reconstruct(exam(lesions)[0], grid=GRID, device="cpu")


def with_header(scan, thickness):
    return replace(scan, geometry=scan.geometry.replace(thickness_mm=thickness))


def under_skin(truth):
    padded = np.pad(truth > 0.02, ((1, 1), (0, 0), (0, 0)))
    return ndimage.distance_transform_edt(padded, GRID.spacing)[1:-1] > 3


def correlation(volume):
    """With the tissue of the exam without lesions."""
    truth = exam(False)[1].truth
    inner = under_skin(truth)
    return np.corrcoef(volume[inner], truth[inner])[0, 1]


def distance_from(place):
    """For each voxel: its height above an (x, y, z), and its distance from it within the slice."""
    z, y, x = np.ix_(*(GRID.centres(axis) - place[2 - axis] for axis in range(3)))
    return np.broadcast_arrays(z, np.hypot(y, x))
