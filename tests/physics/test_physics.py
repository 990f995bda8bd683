"""The tables, against published values and the libraries that they were made with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tomorecon.geometry.beam import FILTERS, HIGHEST_KV, Beam
from tomorecon.physics import ENERGIES_KEV, attenuation, fluence, photons, reference_kev


@pytest.mark.parametrize(
    ("material", "density", "kev", "nist"),  # NIST's mass attenuation coefficients, in cm2/g
    [("water", 1, 20, 0.8096), ("water", 1, 100, 0.1707), ("pmma", 1.19, 30, 0.3032), ("Al", 2.7, 20, 3.441)],
)
def test_attenuation_agrees_with_nist(material, density, kev, nist):
    assert attenuation(material, kev) == pytest.approx(nist * density / 10, rel=0.005)


def test_the_processes_add_up_and_tissues_are_in_order():
    parts = sum(attenuation("gland", process=process) for process in ("photo", "compton", "rayleigh"))
    np.testing.assert_allclose(parts, attenuation("gland"))
    assert (np.diff([attenuation(name) for name in ("fat", "gland", "skin", "titanium")], axis=0) > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"), [(("bone",), "fat"), (("fat", 20e3), "keV"), (("fat", 20, "x"), "photo")]
)
def test_what_the_tables_lack_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        attenuation(*arguments)


def test_a_molybdenum_tube_peaks_at_its_k_line_and_its_filter_cuts_at_the_edge():
    spectrum = photons(Beam(28, "Mo", "Mo", 0.03))
    assert ENERGIES_KEV[spectrum.argmax()] == pytest.approx(17.4, abs=0.3)
    assert spectrum[ENERGIES_KEV > 20].sum() < 0.1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(list(HIGHEST_KV)), st.floats(0, 1), st.sampled_from(list(FILTERS)), st.floats(0, 0.1))
def test_any_spectrum_ends_at_its_voltage_and_fades_and_hardens_towards_the_heel(anode, share, material, mm):
    beam = Beam(20 + share * (HIGHEST_KV[anode] - 20), anode, material, mm)
    spectrum = photons(beam)
    assert spectrum.min() >= 0
    assert spectrum[beam.kv >= ENERGIES_KEV].sum() == pytest.approx(1)
    assert fluence(beam, 6).sum() < fluence(beam, 20).sum()
    assert reference_kev(beam) == 20 or 50 < beam.kv > reference_kev(beam)


@pytest.mark.parametrize(
    "beam", [Beam(28.5, "W", "Rh", 0.05), Beam(31, "Rh", "Ag", 0.03), Beam(83, "W", "Al", 2.5)], ids=str
)
def test_spectra_between_the_tables_nodes_agree_with_spekpy(beam):
    tube = pytest.importorskip("spekpy").Spek(kvp=beam.kv, th=13, targ=beam.anode)
    tube.multi_filter([("Be", 0.7), (beam.filter, beam.filter_mm)])
    assert photons(beam, 13) @ ENERGIES_KEV == pytest.approx(tube.get_emean(), rel=0.005)
