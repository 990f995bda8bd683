"""What a rig adds to the views: the detector's pattern, and a holder beyond the grid."""

from functools import cache

import numpy as np
import pytest

import tomorecon as tr
from tests.support import parts
from tests.support.breast_scan import scanner
from tests.support.small_scan import SHARED_DATA
from tomorecon.corrections.margin import with_margins
from tomorecon.corrections.pattern import remove_pattern
from tomorecon.evaluate import Phantom, box, ellipsoid, make_phantom

CONE, GRID = parts.fan(48, 13, 96, 40), tr.Grid((24, 20, 48), (-24, 24), (-10, 10), (-24, 24))
ROD = ellipsoid((0, 0, 0), (18, 900, 18), 0.02)
BODY = (ROD, ellipsoid((5, 2, -4), 3, 0.1))


@cache
def views_of(name):
    """Both objects have shadows that stand still: one at the pivot, and one on the detector."""
    if name == "centred":
        return Phantom((ROD, ellipsoid((0, 0, 0), (0.7, 900, 0.7), 0.5))).project(parts.fan(120, 15, 96, 60))
    specks = (ellipsoid((6 + 3 * i, 2 * i - 6, 0.4), 0.3, 1.0) for i in range(6))
    plate = box((3, -12, 0), (26, 12, 4), 0.1)
    return Phantom((plate, *specks)).project(scanner(120, 80, 0.5, 10, support_height_mm=0))


@pytest.mark.parametrize("name", ["centred", "on the detector"])
@pytest.mark.parametrize("noise", [0, 0.002, 0.03])
def test_views_without_a_pattern_are_untouched(name, noise):
    views = views_of(name) + np.random.default_rng(0).normal(0, noise, views_of(name).shape).astype("f4")
    corrected, applied = remove_pattern(views, None)
    assert corrected is views
    assert applied is None


@pytest.mark.parametrize("name", ["centred", "on the detector"])
@pytest.mark.parametrize("seed", range(3))
def test_a_pattern_goes_and_the_object_stays(name, seed):
    rng, clean = np.random.default_rng(seed), views_of(name)
    size = rng.uniform(0.005, 0.02)
    noisy = clean + rng.normal(0, size, clean.shape).astype("f4")
    mask = rng.random(clean.shape) > 0.0003 if seed else None
    views = noisy + rng.normal(0, size, clean.shape[1:]).astype("f4")
    corrected, applied = remove_pattern(views if mask is None else np.where(mask, views, 99), mask)
    left = np.mean(corrected - noisy, axis=0, where=True if mask is None else mask)
    assert applied.values["deviation"] == pytest.approx(size, rel=0.2)
    assert left.std() < 0.6 * size
    assert np.abs(left).max() < 7 * size < 0.3 * clean.max()


@pytest.mark.parametrize("side", [-1, 1])
def test_a_holder_gets_slices_on_its_own_side(side):
    views = Phantom((*BODY, ellipsoid((4, 0, 36 * side), (3, 900, 3), 0.08))).project(CONE)
    geometry, applied = with_margins(views, None, CONE, GRID)
    near, far = (side * np.array(applied.values["z_mm"]))[::side]
    assert (near, far >= 36) == (-24, True)
    np.testing.assert_array_equal(geometry.vectors, CONE.vectors)


def test_a_holder_leaves_no_bright_layer():
    views = Phantom((*BODY, ellipsoid((4, 0, -36), (3, 900, 3), 0.08))).project(CONE)
    grid = tr.Grid((24, 4, 32), (-24, 24), (-3, 3), (-24, 24))
    volume, plain = (tr.reconstruct(views, CONE, grid, method).volume for method in ("sgp", "sirt"))
    assert volume.shape == grid.shape
    assert volume[0].max() < 0.02 < plain[0].max()


@pytest.mark.parametrize("name", ["body", "plate on a face", "shepp-logan", "cirs", "beads"])
def test_what_fits_in_the_grid_gets_no_margin(name):
    own = {"body": BODY, "plate on a face": (*BODY, box((-15, -8, -24), (9, 8, -22), 0.2))}
    views = (Phantom(own[name]) if name in own else make_phantom(name, GRID)).project(CONE)
    assert with_margins(views, None, CONE, GRID) == (CONE, None)


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="the public scans are not beside the checkout")
def test_the_cylinder_has_a_pattern_and_a_frame_on_the_detectors_side():
    geometry = tr.Geometry.load(SHARED_DATA / "cylinder/geometry.toml")
    scan = tr.load(SHARED_DATA / "cylinder/projections", geometry)
    views, pattern = remove_pattern(scan.projections, scan.mask)
    low, high = with_margins(views, scan.mask, geometry, geometry.grid)[1].values["z_mm"]
    assert 0.01 < pattern.values["deviation"] < 0.04
    assert (low <= -48, high) == (True, 32)
