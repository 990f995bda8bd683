import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from tomorecon import Geometry, Grid, physics
from tomorecon.errors import OptionError
from tomorecon.evaluate import Phantom, compressed_breast, simulate
from tomorecon.evaluate.lattice import Lattice

GRID = Grid((24, 60, 40), (0, 40), (-30, 30), (20, 44))
OBLIQUE = Geometry.from_vectors([[0, 200, 600, 22, -12, 0, 0.3, 0, 0, 0, 0.3, 0]], (220, 150))


@pytest.fixture(scope="module")
def breast():
    return compressed_breast(GRID, 3, tilt_deg=3, coarse_calcification=True, clip=True)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.05, 0.6), st.floats(0, 4))
def test_any_breast_has_its_share_of_gland_its_tilt_and_a_closed_skin(seed, share, tilt):
    made = compressed_breast(GRID, seed, glandular_share=share, tilt_deg=tilt, masses=0)
    labels, cells = made.tissues.labels, made.tissues.grid
    found = (labels == 2).sum() / np.isin(labels, (1, 2)).sum()
    assert found == pytest.approx(share, abs=0.015)
    assert found == pytest.approx(made.glandular_share, abs=0.002)
    assert not (ndimage.binary_dilation(labels == 0) & np.isin(labels, (1, 2))).any()
    assert not labels[:, [0, -1]].any()
    heights = (labels > 0).sum(axis=0).max(axis=0) * cells.spacing[0]
    near_wall = cells.centres(2) < 6
    np.testing.assert_allclose(
        heights[near_wall], 24 - np.tan(np.radians(tilt)) * cells.centres(2)[near_wall], atol=0.45
    )
    areas = (labels > 0).sum(axis=(1, 2))
    assert 0.3 < areas.argmax() / len(areas) < 0.65
    assert areas[1] < 0.8 * areas.max()


def test_lesions_are_where_it_says_and_leave_the_rest_alone(breast):
    twin = compressed_breast(GRID, 3, tilt_deg=3, masses=0, clusters=0)
    added = breast.sample(GRID) - twin.sample(GRID)
    points = np.stack(np.meshgrid(*map(GRID.centres, range(3)), indexing="ij"), axis=-1)
    far = np.ones(GRID.shape, bool)
    for label, count, reach in [
        ("mass", 2, 7),
        ("calcification", 7, 1.5),
        ("coarse calcification", 1, 2.5),
        ("clip", 1, 2.5),
    ]:
        assert len(breast.places(label)) == count
        for place in breast.places(label):
            near = np.linalg.norm(points - place[::-1], axis=-1) < reach
            assert added[near].sum() > 0.003
            far &= ~near
    assert abs(added[far]).max() < 1e-6
    assert [feature.kind for feature in breast.features] == ["mass"] * 2 + ["calcification"] * 7
    assert not np.array_equal(twin.tissues.values, compressed_breast(GRID, 4, tilt_deg=3).tissues.values)


def test_the_materials_paths_are_those_of_a_plain_lattice(breast):
    tissues, paths = breast.tissues, breast.matter.paths(OBLIQUE)
    for name, amounts in zip(("fat", "gland", "skin"), tissues.palette.T, strict=True):
        plain = Lattice(amounts.astype(np.float32)[tissues.values], tissues.grid)
        np.testing.assert_allclose(paths[name], Phantom((), plain).project(OBLIQUE)[0], atol=1e-3)
    assert 0.7 < paths["titanium"].max() < 1.1
    assert 1.5 < paths["calcification"].max() < 3.2
    at_20_kev = sum(physics.attenuation(name, 20) * path for name, path in paths.items())
    np.testing.assert_allclose(at_20_kev, breast.project(OBLIQUE, refine=True)[0], atol=1e-4)


def test_behind_the_clip_there_is_little_but_scatter(breast):
    full, primary = (
        simulate(breast, OBLIQUE, GRID, beam="W/Rh 29", without=w).projections for w in ((), "scatter")
    )
    assert primary.max() > 5.5
    assert full.max() < primary.max() - 1.5


@pytest.mark.parametrize(
    "bounds", [((0, 3), (0, 3), (0, 1)), ((0, 12), (-9, 9), (0, 60)), ((0, 90), (-60, 60), (5, 6))]
)
def test_it_fits_a_grid_of_any_proportions(bounds):
    grid = Grid((4, 8, 8), *bounds)
    volume = compressed_breast(grid).sample(grid)
    assert 0.03 < np.median(volume[:, 3:5, :3]) < 0.2


@pytest.mark.parametrize(
    "options",
    [{"glandular_share": 25}, {"tilt_deg": np.nan}, {"masses": 1.5}, {"clusters": -1}, {"seed": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        compressed_breast(GRID, **options)
