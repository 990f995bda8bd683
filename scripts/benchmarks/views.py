"""The error of corrected line integrals, on Monte Carlo exams that the scatter model was not fitted to.

scripts/benchmark views [CASES]
"""

import sys
import time

import numpy as np
import view_cases

import tomorecon as tr
from tomorecon.corrections.views import NAMES, correct_views
from tomorecon.geometry.beam import Beam
from tomorecon.preprocess import prepare

FIRST_SEED = 10_000
RUNS = {
    "none": ((), 0),
    "field": (("field",), 0),
    "field, hardening": (("field", "hardening"), 0),
    "field, scatter": (("field", "scatter"), 0),
    "all": (NAMES, 0),
    "all, thickness 5 mm under": (NAMES, -5),
    "all, thickness 5 mm over": (NAMES, 5),
}


def errors(case: view_cases.Case) -> np.ndarray:
    """For each run, in per cent: the mean error behind the breast, its rms, and the mean behind the rim."""
    measured = prepare(10_000 * (case.exposure.primary + case.exposure.scatter), "counts")
    breast = case.ideal > 0.05 * case.ideal.max()
    rim = breast & (case.ideal < 0.5 * case.ideal.max())
    rows = []
    for names, off in RUNS.values():
        corrected, _ = correct_views(
            measured.projections, None, case.geometry, case.beam, names, thickness_mm=case.thickness_mm + off
        )
        error, mean = corrected - case.ideal, case.ideal[breast].mean()
        rms = np.sqrt(np.mean(error[breast] ** 2))
        rows.append([error[breast].mean() / mean, rms / mean, error[rim].mean() / case.ideal[rim].mean()])
    return 100 * np.array(rows)


def speed() -> float:
    """CPU seconds for a clinical exam."""
    geometry = tr.Geometry.load("ge-senoclaire")
    y, x = np.ogrid[-1531:1531, :2394]
    view = 3 * np.sqrt(np.clip(3 - 3 * np.hypot(y / 1000, x / 1200), 0, 1), dtype=np.float32)
    views = view + np.random.default_rng(0).standard_normal(geometry.stack_shape, np.float32) / 100
    start = time.process_time()
    correct_views(views, None, geometry, Beam(29, "Rh", "Rh", 0.025, True), NAMES, thickness_mm=50)
    return time.process_time() - start


def main(count: int = 40) -> None:
    cases = (view_cases.simulate(FIRST_SEED + seed, views=3) for seed in range(count))
    found = np.array([errors(case) for case in cases])
    print("| Corrections | Level, median | Level, worst | rms, median | Rim, median |\n" + "| --- " * 5 + "|")
    for name, (level, rms, rim) in zip(RUNS, np.abs(found).transpose(1, 2, 0), strict=True):
        figures = np.median(level), level.max(), np.median(rms), np.median(rim)
        print(f"| {name} | " + " | ".join(f"{figure:.1f} %" for figure in figures) + " |")
    print(f"\n9 views of 3062 x 2394: {speed():.2f} s of CPU time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
