"""The simulator's scatter beside Boone's published fit, the noise of that scatter, and an exam's cost."""

import time

import numpy as np
from exam_cases import CASES, setting

import tomorecon as tr
from tomorecon.evaluate.exam import Apparatus, Matter, expose
from tomorecon.evaluate.exam.apparatus import beam_of

SIZES_MM = ((20, 140), (50, 80), (50, 140), (50, 200), (80, 140))  # thickness and diameter
SEEDS = 8


def published(thickness: float, diameter: float) -> float:
    """Boone et al., "Scatter/primary in mammography: comprehensive results", Medical Physics, 2000."""
    return 1 / (-2.3545 + 22.396 * (diameter / 10) ** -1.5 + 8.8506 * (thickness / 10) ** -0.5)


def ratios(thickness: int, diameter: int, apparatus: Apparatus) -> list[float]:
    """Scatter over primary under a half disc's centre of mass, for each seed."""
    radius = diameter // 2
    grid = tr.Grid((1, diameter, radius), (0, radius), (-radius, radius), (15, 15 + thickness))
    half = 0.5 * (np.hypot(grid.centres(1)[:, None], grid.centres(2)) < radius)[None]
    geometry = tr.Geometry.from_parameters(
        trajectory="partial-isocentric",
        angles_deg=[0.0],
        source_to_detector_mm=650,
        pivot_height_mm=0,
        rows=int(1.2 * radius),
        columns=int(0.6 * radius),
        pixel_mm=2.0,
        chest_wall="first",
    )
    matter, centre = (
        Matter.from_voxels({"fat": half, "gland": half}, grid),
        (0, int(0.6 * radius), int(0.106 * diameter)),
    )
    exposures = (expose(matter, geometry, apparatus, seed) for seed in range(SEEDS))
    return [exposure.scatter[centre] / exposure.primary[centre] for exposure in exposures]


def main() -> None:
    plain, gridded = beam_of("Mo/Mo 26"), beam_of("Mo/Mo 26 grid")
    units = Apparatus(plain, without=("plates",)), Apparatus(plain), Apparatus(gridded)
    print("| Thickness, mm | Diameter, mm | Published | No plates | With plates | With a grid too |")
    spreads = []
    for size in SIZES_MM:
        found = np.array([ratios(*size, unit) for unit in units])
        spreads.append(found.std(axis=1, ddof=1) / found.mean(axis=1))
        print(
            "|",
            " | ".join([*map(str, size), *(f"{r:.2f}" for r in (published(*size), *found.mean(axis=1)))]),
            "|",
        )
    print("The scatter's noise, %:", (100 * np.sqrt(np.mean(np.square(spreads), axis=0))).round(1))

    start = time.process_time()
    breast, geometry, apparatus = setting(CASES["judge-5"], 0)
    expose(breast.matter, geometry, apparatus)
    print(f"{geometry}: {time.process_time() - start:.0f} s of processor time")


if __name__ == "__main__":
    main()
