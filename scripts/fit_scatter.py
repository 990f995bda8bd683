"""Fit tomorecon/corrections/scatter.toml to Monte Carlo views of random breasts. It takes some minutes.

Seeds from 10,000 on are kept for the benchmark.
"""

from dataclasses import replace
from math import log
from pathlib import Path

import numpy as np
import tomli_w
from benchmarks import view_cases
from scipy.optimize import least_squares

from tomorecon.corrections import field
from tomorecon.corrections.cells import Cells
from tomorecon.corrections.scatter import Kernel, Model, Setting, Share

TARGET = Path(__file__).parents[1] / "tomorecon" / "corrections" / "scatter.toml"
CASES = 160
CELLS = 400  # of each case that enter the fit
PULL = 0.03  # towards the first guess, which settles what the cases leave open


def guess(amplitude: float, width: float, height: float, landing: float, in_tissue: bool) -> Share:
    """Narrow shares are coherent scatter, which fades and narrows as the energy rises."""
    coherent = width < 0.4
    return Share(
        log_amplitude=log(amplitude),
        by_energy=-1.0 * coherent,
        by_thickness=0,
        by_gap=0,
        by_slant=float(not in_tissue),
        by_path=float(in_tissue),
        by_density=0.5 * in_tissue,
        start=1 - landing,
        landing=landing,
        height=height,
        log_width=log(width),
        width_by_energy=-1.0 * coherent,
        lean=0 if coherent else 0.6,
        log_grid=log(0.45 if coherent else 0.15),
        log_grid_along=0,
        log_grid_across=-0.7 if coherent else -1.5,
    )


GUESSES = {
    "paddle-narrow": guess(0.02, 0.25, 1, 0.2, False),
    "paddle-wide": guess(0.018, 0.8, 1, 0.5, False),
    "tissue-narrow": guess(0.15, 0.17, 0.4, 0.05, True),
    "tissue-middle": guess(0.25, 0.38, 0.5, 0.1, True),
    "tissue-wide": guess(0.3, 0.8, 0.45, 0.15, True),
    "support-narrow": guess(0.017, 0.3, 0, 0, False),
    "support-wide": guess(0.022, 1.0, 0, 0, False),
}
START = np.array(list(GUESSES.values()), float)
FREE = np.array(
    [
        [name.startswith("tissue") or key not in ("by_path", "by_density", "height") for key in Share._fields]
        for name in GUESSES
    ]
)
LIMITS = {
    "start": (0.2, 1.5),
    "landing": (-0.01, 1),
    "height": (0, 1),
    "by_path": (0.5, 3),
    "lean": (-0.5, 1.5),
}


class Target:
    """Some cells' scatter, weighted so that misfits are like relative errors of line integrals."""

    def __init__(self, case: view_cases.Case, random: np.random.Generator) -> None:
        cells = Cells.of(case.geometry)
        upright = Cells.of(case.geometry.replace(angles_deg=[0.0])).sources
        air = np.exp(
            -field.predict(replace(cells, sources=np.vstack([cells.sources, upright])), case.beam)[0]
        )
        primary, scatter = (
            cells.gather(-np.log(np.maximum(signal, 1e-12)), None)[0][0] / air
            for signal in (case.exposure.primary, case.exposure.scatter)
        )
        self._setting = Setting.of(cells, case.geometry, case.beam, case.thickness_mm)
        self._rays = Model(self._setting, 0).rays(primary)
        odds = np.where(primary < 0.9, 3.0, 1.0).ravel()
        self._chosen = random.choice(odds.size, CELLS, replace=False, p=odds / odds.sum())
        self._weights = (1 / (primary + scatter / 2) / (0.5 + 0.3 * self._rays.measured)).take(self._chosen)
        self.scatter = scatter.take(self._chosen) * self._weights

    def part(self, share: np.ndarray) -> np.ndarray:
        return Kernel(self._setting, 0, Share(*share.tolist()))(self._rays).take(self._chosen) * self._weights


def fit(targets: list[Target]) -> np.ndarray:
    wanted = np.concatenate([target.scatter for target in targets])

    def table(free: np.ndarray) -> np.ndarray:
        shares = START.copy()
        shares[FREE] = free
        return shares

    def part(share: np.ndarray) -> np.ndarray:
        return np.concatenate([target.part(share) for target in targets])

    def misfit(free: np.ndarray) -> np.ndarray:
        errors = sum(map(part, table(free))) - wanted
        print(f"rms {np.sqrt(np.mean(errors**2)):.5f}", flush=True)
        return np.r_[errors, PULL * (free - START[FREE])]

    def jacobian(free: np.ndarray) -> np.ndarray:
        columns, step = [], 2e-3
        for share, varied in zip(table(free), FREE, strict=True):
            base = part(share)
            columns += [(part(share + step * unit) - base) / step for unit in np.eye(len(share))[varied]]
        return np.vstack([np.transpose(columns), PULL * np.eye(len(free))])

    limits = np.array([[LIMITS.get(key, (-np.inf, np.inf)) for key in Share._fields]] * len(START))[FREE]
    return table(least_squares(misfit, START[FREE], jacobian, bounds=limits.T, max_nfev=18).x)


def write(shares: np.ndarray) -> None:
    rows = {name: Share(*row.round(4).tolist())._asdict() for name, row in zip(GUESSES, shares, strict=True)}
    TARGET.write_text(
        "# Written by scripts/fit_scatter.py. The class Share explains the keys.\n\n" + tomli_w.dumps(rows)
    )


if __name__ == "__main__":
    random = np.random.default_rng(0)
    write(fit([Target(view_cases.simulate(seed), random) for seed in range(CASES)]))
