import numpy as np
import pytest

from tomorecon import Geometry, Grid
from tomorecon.evaluate.exam import Apparatus, Matter, angles, expose
from tomorecon.geometry.beam import Beam
from tomorecon.physics import attenuation

MOLYBDENUM = Beam(26, "Mo", "Mo", 0.03)


def scanner(rows, columns, angles_deg=(0.0,), **keys):
    return Geometry.from_parameters(
        trajectory="partial-isocentric",
        angles_deg=list(angles_deg),
        source_to_detector_mm=650,
        pivot_height_mm=0,
        rows=rows,
        columns=columns,
        pixel_mm=2.0,
        **keys,
    )


def half_disc(thickness, diameter, beam=MOLYBDENUM, without=("plates",), angles_deg=(0.0,), **options):
    """Boone's breast, half fat and half gland, 15 mm above the detector."""
    radius = diameter // 2
    grid = Grid((1, diameter, radius), (0, radius), (-radius, radius), (15, 15 + thickness))
    half = 0.5 * (np.hypot(grid.centres(1)[:, None], grid.centres(2)) < radius)[None]
    geometry = scanner(int(1.2 * radius), int(0.6 * radius), angles_deg, chest_wall="first")
    matter = Matter.from_voxels({"fat": half, "gland": half}, grid)
    return expose(matter, geometry, Apparatus(beam, without=without), **options)


def central_ratio(exposure, diameter):
    """Scatter over primary around the half disc's centre of mass."""
    row, column = exposure.primary.shape[1] // 2, round(diameter / (3 * np.pi))
    return (exposure.scatter / exposure.primary)[0, row - 4 : row + 4, column - 3 : column + 4].mean()


@pytest.mark.parametrize(("thickness", "diameter"), [(20, 140), (50, 140), (50, 80), (80, 140)])
def test_scatter_to_primary_is_near_the_published_fit(thickness, diameter):
    # Boone et al., "Scatter/primary in mammography: comprehensive results", Medical Physics, 2000.
    published = 1 / (-2.3545 + 22.396 * (diameter / 10) ** -1.5 + 8.8506 * (thickness / 10) ** -0.5)
    ratio = central_ratio(half_disc(thickness, diameter, effort=0.5), diameter)
    assert ratio == pytest.approx(published, rel=0.15)


@pytest.mark.parametrize(("angle", "grid"), [(0.0, False), (25.0, False), (25.0, True)])
def test_a_thin_sheet_scatters_as_the_single_scatter_integral_says(angle, grid):
    height, depth = 31.0, 0.1
    geometry = scanner(40, 40, [angle])
    sheet = Grid((1, 1, 1), (-200, 200), (-200, 200), (height - 1, height + 1))
    beam = Beam(29, "W", "Rh", 0.05, grid)
    unit = Apparatus(beam, detector_mm=0.05, without=("spectrum", "plates", "heel", "falloff"))
    matter = Matter.from_voxels({"water": np.full((1, 1, 1), depth / 2)}, sheet)
    found = expose(matter, geometry, unit, effort=3).scatter[0]

    def caught(kev, cosine):
        return kev * (1 - np.exp(-0.05 * attenuation("selenium", kev, "photo") / cosine))

    source = geometry.vectors[0, :3]
    y, x = np.mgrid[-39.5:40, -39.5:40].reshape(2, -1)
    rays = np.column_stack([x, y, 0 * x]) - source
    places = source + rays * (1 - height / source[2])
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    for row, column in [(20, 20), (6, 20), (33, 20), (20, 8)]:
        pixel = np.array([2 * column - 39, 2 * row - 39, 0])
        distance = np.linalg.norm(pixel - places, axis=1)
        out = (pixel - places) / distance[:, None]
        cosine, slant, expected = (out * rays).sum(axis=1), -out[:, 2], 0.0
        passed = np.clip(1 - 5 * abs(out[:, 0] / slant - pixel[0] / source[2]), 0, 1) if grid else 1
        for name, kev in [("rayleigh", 20 + 0 * cosine), ("compton", 20 / (1 + 20 / 511 * (1 - cosine)))]:
            law = getattr(angles, name)
            per_steradian = law(20.0, cosine) / law(20.0, np.linspace(-1, 1, 20001)).mean() / (4 * np.pi)
            scattered = attenuation("water", 20, name) * depth / -rays[:, 2]
            expected += (scattered * per_steradian * slant / distance**2 * passed * caught(kev, slant)).sum()
        near = found[row - 1 : row + 2, column - 1 : column + 2].mean()
        assert near == pytest.approx(expected / caught(20.0, 1), rel=0.06)


@pytest.mark.parametrize(("name", "tolerance"), [("rayleigh", 0.02), ("compton", 0.05)])
def test_the_angular_laws_add_up_to_the_tables_trend_with_energy(name, tolerance):
    cosines = np.linspace(-1, 1, 20001)
    ratios = [getattr(angles, name)(k, cosines).mean() / attenuation("gland", k, name) for k in (12, 20, 40)]
    np.testing.assert_allclose(ratios, ratios[1], rtol=tolerance)


def test_a_grid_stops_most_scatter_and_the_plates_add_some():
    bare = half_disc(40, 80)
    assert (
        0.1
        < central_ratio(half_disc(40, 80, Beam(26, "Mo", "Mo", 0.03, True)), 80) / central_ratio(bare, 80)
        < 0.35
    )
    assert 1.05 < central_ratio(half_disc(40, 80, without=()), 80) / central_ratio(bare, 80) < 1.5


def test_scatter_follows_its_seed_and_changes_little_between_near_views():
    first, again, other = (half_disc(40, 60, angles_deg=(0, 0.2), seed=seed).scatter for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    between_views, between_seeds = np.std(first[1] / first[0]), np.std(other[0] / first[0])
    assert between_views < 0.5 * between_seeds < 0.04
