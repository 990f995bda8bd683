import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tomorecon import Geometry, Grid, physics
from tomorecon.errors import DataError, GeometryError, OptionError, TomoreconError
from tomorecon.evaluate import Noise, Phantom, box, ellipsoid, simulate
from tomorecon.evaluate.exam import EFFECTS, Apparatus, Matter, expose, readings
from tomorecon.evaluate.exam.apparatus import beam_of
from tomorecon.geometry.beam import Beam

BEAM = Beam(29, "W", "Rh", 0.05)
KEV = physics.ENERGIES_KEV
GRID = Grid((10, 40, 24), (0, 48), (-40, 40), (20, 60))
SWEEP = Geometry.from_parameters(
    trajectory="partial-isocentric",
    angles_deg=[-20, 10],
    source_to_detector_mm=650,
    pivot_height_mm=40,
    rows=60,
    columns=30,
    pixel_mm=2.0,
    chest_wall="first",
)
WIDE = Grid((1, 1, 1), (-200, 200), (-200, 200), (20, 60))


def only(*effects):
    return tuple(effect for effect in EFFECTS if effect not in effects)


def by_hand(angle, row, column, material=None):
    """A pixel's energy behind 40 mm of a material, straight from the tables."""
    turn = np.radians(angle)
    ray = np.array([2 * column + 1, 2 * row - 59, 0]) - [0, 610 * np.sin(turn), 40 + 610 * np.cos(turn)]
    distance = np.linalg.norm(ray)
    secant = distance / -ray[2]
    photons = physics.fluence(BEAM, 20 - np.degrees(np.arcsin(ray[0] / distance))) / distance**2 / secant
    depth = 2.5 * physics.attenuation("polycarbonate") + 1.2 * physics.attenuation("carbon-fibre")
    depth = depth + (40 * physics.attenuation(material) if material else 0)
    caught = 1 - np.exp(-0.2 * secant * physics.attenuation("selenium", process="photo"))
    return photons * np.exp(-depth * secant) * caught * KEV


@pytest.mark.parametrize("material", ["fat", "gland"])
def test_the_primary_is_the_sum_over_the_spectrum_against_a_calibration_at_0_degrees(material):
    slab = Matter.from_voxels({material: np.ones((1, 1, 1))}, WIDE)
    exposure = expose(slab, SWEEP, Apparatus(BEAM, without=("scatter",)))
    assert not exposure.scatter.any()
    for view, angle in enumerate((-20, 10)):
        for row, column in [(0, 0), (59, 29), (20, 25)]:
            expected = by_hand(angle, row, column, material).sum() / by_hand(0, row, column).sum()
            assert exposure.primary[view, row, column] == pytest.approx(expected, rel=1e-3)


def test_the_noise_is_that_of_photons_weighted_by_their_energy():
    slab = Matter.from_voxels({"gland": np.ones((1, 1, 1))}, WIDE)
    exposure = expose(slab, SWEEP, Apparatus(BEAM, without=("scatter",)))
    noisy = readings(exposure, SWEEP, Noise(dose=1e4), seed=1)
    air, behind = by_hand(0, 30, 0), by_hand(10, 30, 15, "gland")
    photons = 4e4 * behind.sum() ** 2 / (behind @ KEV) / (air.sum() ** 2 / (air @ KEV))
    assert np.std(noisy[1] / exposure.primary[1]) == pytest.approx(photons**-0.5, rel=0.06)
    read_out = readings(exposure, SWEEP, Noise(dose=1e4, electronic=30), seed=1) - noisy
    assert read_out.std() == pytest.approx(30 / 4e4, rel=0.06)
    fainter = replace(exposure, primary=0.8 * exposure.primary)
    shared = readings(fainter, SWEEP, Noise(dose=1e4), seed=1) - fainter.primary
    assert np.corrcoef(shared.ravel(), (noisy - exposure.primary).ravel())[0, 1] > 0.99


@pytest.mark.parametrize("name", ["breast", "beads", "shepp-logan", "compressed-breast"])
def test_with_every_effect_left_out_the_views_are_the_line_integrals(name):
    grid = Grid((8, 20, 12), (0, 24), (-20, 20), (20, 32))
    plain, bare = simulate(name, SWEEP, grid), simulate(name, SWEEP, grid, beam=BEAM, without=EFFECTS)
    np.testing.assert_array_equal(bare.truth, plain.truth)
    np.testing.assert_allclose(bare.projections, plain.projections, atol=2e-3)
    assert (plain.beam, bare.beam) == (None, BEAM)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.sampled_from([("air", "fat"), ("fat", "gland"), ("gland", "calcification")]))
def test_an_attenuation_hardens_the_beam_like_the_mix_that_has_it(share, pair):
    share, thickness = 0.05 + 0.95 * share, 2 if "calcification" in pair else 40
    mix = {name: part for name, part in zip(pair, (1 - share, share), strict=True) if name != "air"}
    grid = replace(WIDE, z_mm=(20, 20 + thickness))
    value = sum(part * physics.attenuation(name, 20) for name, part in mix.items())
    found = simulate(np.full((1, 1, 1), value), SWEEP, grid, beam=BEAM, without=only("spectrum"))
    matter = Matter.from_voxels({name: np.full((1, 1, 1), part) for name, part in mix.items()}, grid)
    expected = expose(matter, SWEEP, Apparatus(BEAM, without=only("spectrum"))).primary
    np.testing.assert_allclose(found.projections, -np.log(expected), rtol=1e-3)


def test_each_effect_shows_where_it_should():
    ball = Phantom((ellipsoid((20, 0, 40), 18, 0.07),))
    plain = simulate(ball, SWEEP, GRID).projections
    air, core = plain[0] == 0, plain[0] > 2
    change = {
        e: simulate(ball, SWEEP, GRID, beam=BEAM, without=only(e)).projections[0] - plain[0] for e in EFFECTS
    }
    assert change["scatter"][core].max() < -0.05
    assert change["scatter"][air].min() > -0.03
    assert abs(change["spectrum"][air]).max() < 1e-5 < abs(change["spectrum"][core]).min()
    # The source is at the low rows, so the high ones are further, and are met more obliquely.
    assert change["falloff"][-1, 0] - change["falloff"][0, 0] > 0.1
    assert change["plates"][-1, 0] > change["plates"][0, 0] > 0
    assert abs(change["heel"][:, -1]).max() > 10 * abs(change["heel"][:, 0]).max() > 0


def test_a_beam_takes_the_detectors_faults_and_follows_the_seed(caplog):
    def scan(seed=0, **faults):
        return simulate(
            "cirs-mini", SWEEP, GRID, seed=seed, beam=BEAM, without="scatter", **faults
        ).projections

    faults = {"dose": 1e3, "electronic_noise": 2, "detector_blur": 0.5, "bad_pixels": 0.01, "noise": 0.01}
    np.testing.assert_array_equal(scan(**faults), scan(**faults))
    assert not np.array_equal(scan(**faults), scan(1, **faults))
    assert (scan(**faults)[0] == np.float32(-np.log(2))).sum() == 9
    assert abs(np.diff(scan(detector_blur=4))).max() < 0.5 * abs(np.diff(scan())).max()
    with caplog.at_level(logging.WARNING):
        assert np.isfinite(scan(dose=0.5)).all()
    assert "Raise the dose" in caplog.text


@pytest.mark.parametrize(
    "keys",
    [
        {"motion": "tilting", "tilts_deg": [-4, 2], "support_height_mm": 20},
        {"trajectory": "parallel", "motion": "sliding"},
        {"trajectory": "circular", "cone_angle_deg": 15, "chest_wall": "none"},
        {"sweep_along": "columns", "chest_wall": "last", "rows": 30, "columns": 60, "pixel_mm": [2.0, 1.5]},
    ],
)
def test_scatter_lies_behind_the_object_in_any_layout(keys):
    geometry, ball = SWEEP.replace(**keys), Phantom((ellipsoid((12, 10, 26), 6, 0.05),))
    grid = Grid((4, 8, 8), (6, 18), (4, 16), (20, 32))
    with_it, without = (
        np.exp(-simulate(ball, geometry, grid, beam=BEAM, without=only(*effects)).projections)
        for effects in (["scatter"], [])
    )
    for scatter, primary in zip(with_it - without, without, strict=True):
        peaks = np.unravel_index([scatter.argmax(), primary.argmin()], primary.shape)
        assert np.ptp(peaks, axis=1).max() <= 3


@pytest.mark.parametrize(
    ("text", "beam"),
    [
        ("W/Rh 29", BEAM),
        (" tungsten / al, 31.5 kV, 0.5 mm, GRID ", Beam(31.5, "W", "Al", 0.5, True)),
        ("Mo/Mo 26kVp grid", Beam(26, "Mo", "Mo", 0.03, True)),
    ],
)
def test_a_beam_is_read_from_text(text, beam):
    assert beam_of(text) == beam


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(["W", "Rh", "Pb", "/", " ", "29", "0", ".", "kV", "mm", "grid", "é"]), max_size=6
    )
)
def test_any_text_is_a_beam_or_a_clear_error(words):
    for text in ("".join(words), "W/Rh 2" + "".join(words)):
        try:
            beam = beam_of(text)
        except TomoreconError:
            continue
        assert 20 <= beam.kv <= 150


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"beam": "29"}, OptionError, "such as 'W/Rh 29'"),
        ({"beam": 29}, OptionError, "such as 'W/Rh 29'"),
        ({"beam": "W/Xx 29"}, GeometryError, "Unknown filter"),
        ({"beam": "W/Al 120"}, OptionError, "up to 50 kV"),
        ({"beam": BEAM, "without": "scater"}, OptionError, "Did you mean 'scatter'"),
        ({"beam": BEAM, "without": 3}, OptionError, "Unknown effect"),
        ({"without": ["heel"]}, OptionError, "Give a beam"),
        ({"beam": BEAM, "matched": True}, OptionError, "matched"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        simulate("beads", SWEEP, GRID, **options)


def test_what_no_unit_could_scan_is_refused():
    sideways = Geometry.from_vectors([[20, 600, 40, 20, -100, 40, 2, 0, 0, 0, 0, 2]], (30, 30))
    with pytest.raises(GeometryError, match="paddle"):
        simulate("beads", sideways, GRID, beam=BEAM)
    hollow = Phantom((box((0, 0, 20), (9, 9, 30), 0.05), box((20, 0, 20), (29, 9, 30), -0.05)))
    with pytest.raises(DataError, match="Clip it at 0"):
        simulate(hollow, SWEEP, GRID, beam=BEAM)


@pytest.mark.parametrize("beam", ["W/Pb 20 1 mm", "Mo/Be 50 0 mm", "Rh/Sn 20 2 mm"])
def test_an_extreme_beam_gives_finite_views(beam):
    assert np.isfinite(simulate("cirs-mini", SWEEP, GRID, beam=beam, dose=1e4).projections).all()
