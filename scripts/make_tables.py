"""Make tomorecon/physics/tables.npz: tube spectra from SpekPy, and attenuation from xraydb's Elam tables."""

from pathlib import Path

import numpy as np
import spekpy
import xraydb

TARGET = Path(__file__).parents[1] / "tomorecon" / "physics" / "tables.npz"
STEP_KEV = 0.5
ENERGIES_KEV = np.arange(3 + STEP_KEV / 2, 150, STEP_KEV)
TAKE_OFF_DEG = np.array([2.0, 4.0, 7.0, 11.0, 16.0, 24.0, 40.0])
LOW_KV = np.arange(20.0, 51.0)
VOLTAGES = {"W": np.r_[LOW_KV, 55:100:5, 100:151:10], "Mo": LOW_KV, "Rh": LOW_KV}
FILTERS = ("Be", "Al", "Ti", "Fe", "Cu", "Zn", "Zr", "Nb", "Mo", "Rh", "Pd", "Ag", "Sn", "Ta", "W", "Pb")


def by_weight(formula: str) -> dict[str, float]:
    return {symbol: count * xraydb.atomic_mass(symbol) for symbol, count in xraydb.chemparse(formula).items()}


def tissue(h: float, c: float, n: float, o: float, ash: float) -> dict[str, float]:
    return {"H": h, "C": c, "N": n, "O": o} | dict.fromkeys(("S", "P", "K", "Ca"), ash / 4)


# Density in g/cm3, and shares by weight. The tissues are the usual ones of breast dosimetry.
MATERIALS = {
    "fat": (0.93, tissue(11.2, 61.9, 1.7, 25.1, 0.1)),
    "gland": (1.04, tissue(10.2, 18.4, 3.2, 67.7, 0.5)),
    "skin": (1.09, tissue(9.8, 17.8, 5.0, 66.7, 0.7)),
    "water": (1.0, by_weight("H2O")),
    "air": (0.001205, {"N": 75.53, "O": 23.18, "Ar": 1.28, "C": 0.01}),
    "pmma": (1.19, by_weight("C5H8O2")),
    "polycarbonate": (1.20, by_weight("C16H14O3")),
    "carbon-fibre": (1.6, {"C": 1.0}),
    "calcification": (2.2, by_weight("CaC2O4H2O")),
    "titanium": (4.506, {"Ti": 1.0}),
    "selenium": (4.28, {"Se": 1.0}),
    "csi": (4.51, by_weight("CsI")),
} | {symbol: (xraydb.atomic_density(symbol), {symbol: 1.0}) for symbol in FILTERS}


def attenuation(density: float, shares: dict[str, float]) -> np.ndarray:
    """Photoelectric, Compton and Rayleigh attenuation in 1/mm, as (process, energy)."""
    parts = [
        sum(share * xraydb.mu_elam(symbol, 1000 * ENERGIES_KEV, kind) for symbol, share in shares.items())
        for kind in ("photo", "incoh", "coh")
    ]
    return np.array(parts) * density / sum(shares.values()) / 10


def spectra(anode: str, kv: float) -> np.ndarray:
    """Photons per solid angle from the bare anode, as (take-off angle, energy), with a peak of 1."""
    tube = spekpy.Spek(kvp=kv, th=16, dk=STEP_KEV, targ=anode)
    table = np.zeros((len(TAKE_OFF_DEG), len(ENERGIES_KEV)))
    for row, angle in zip(table, TAKE_OFF_DEG, strict=True):
        turn = np.radians(angle - 16)
        energies, photons = tube.get_spectrum(x=100 * np.sin(turn), z=100 * np.cos(turn))
        row[:] = np.interp(ENERGIES_KEV, energies, photons, right=0)
    return table / table.max()


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Single precision with only ``bits`` significant bits, which compresses well."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**bits) / 2**bits, exponent).astype(np.float32)


def main() -> None:
    tables = {"energies": ENERGIES_KEV, "take_off": TAKE_OFF_DEG, "materials": np.array(list(MATERIALS))}
    tables["attenuation"] = rounded(np.array([attenuation(*recipe) for recipe in MATERIALS.values()]), 16)
    for anode, voltages in VOLTAGES.items():
        tables[f"kv_{anode}"] = voltages
        tables[f"spectra_{anode}"] = rounded(np.array([spectra(anode, kv) for kv in voltages]), 11)
    np.savez_compressed(TARGET, **tables)
    print(f"Wrote {TARGET}: {TARGET.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
