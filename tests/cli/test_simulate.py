import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import tomorecon as tr
from tomorecon.cli import app
from tomorecon.evaluate import simulate
from tomorecon.geometry.beam import Beam

# The geometry has a beam of its own, which only --beam may bring into play.
GEOMETRY = tr.Geometry.load("ge-senoclaire", views=3, arc_deg=25, rows=48, columns=24, pixel_mm=1.0).replace(
    kv=30, anode="Rh", filter="Rh", filter_mm=0.025, grid=True, thickness_mm=16, slice_mm=2
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("geometry.toml").write_text(GEOMETRY.to_toml())


def run(flags):
    line = f"simulate --phantom compressed-breast -g geometry.toml -o scan.h5 {flags}"
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_a_scan_with_a_beam_is_raw_and_carries_the_beam():
    result = run("--beam 'W/Al 31' --without heel --without plates --dose 1e5 --seed 2")
    assert result.exit_code == 0
    assert "W at 31 kV, 0.7 mm of Al" in result.output
    scan = tr.load("scan.h5")
    assert scan.raw
    assert scan.beam == Beam(31, "W", "Al", 0.7, False)
    assert scan.truth.settings["without"] == "heel,plates"
    same = simulate(
        "compressed-breast", GEOMETRY, seed=2, dose=1e5, beam=scan.beam, without=["heel", "plates"]
    )
    np.testing.assert_array_equal(scan.projections, same.projections)
    np.testing.assert_array_equal(scan.truth.volume, same.truth)


def test_without_the_flag_a_geometrys_beam_changes_nothing():
    assert run("").exit_code == 0
    scan = tr.load("scan.h5")
    assert not scan.raw
    assert "beam" not in scan.truth.settings
    bare = tr.Geometry.from_vectors(GEOMETRY.vectors, GEOMETRY.detector_shape)
    np.testing.assert_array_equal(
        scan.projections, simulate("compressed-breast", bare, scan.truth.grid).projections
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--beam tungsten", "W/Rh 29"),
        ("--without scatter", "Give a beam"),
        ("--beam 'W/Rh 29' --without hel", "'heel'"),
    ],
)
def test_a_bad_flag_is_explained_and_writes_nothing(flags, message):
    result = run(flags)
    assert result.exit_code != 0
    assert message in " ".join(result.output.split())
    assert not Path("scan.h5").exists()
