"""Random breasts, beams and units, exposed by Monte Carlo. A seed decides all of a case."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

import tomorecon as tr
from tomorecon import physics
from tomorecon.evaluate.exam import Apparatus, Exposure, Matter, expose
from tomorecon.geometry.beam import Beam

VOXEL_MM = 1.5
SKIN_MM = 1.5
# Anode, filter, its thickness, and the lowest and highest voltage.
TUBES = (
    ("W", "Rh", 0.05, 26, 34),
    ("W", "Al", 0.7, 26, 40),
    ("W", "Ag", 0.05, 27, 36),
    ("Rh", "Rh", 0.025, 27, 33),
    ("Rh", "Ag", 0.03, 30, 36),
    ("Mo", "Rh", 0.025, 25, 31),
    ("Mo", "Mo", 0.03, 24, 30),
    ("W", "Al", 0.7, 30, 49),
)


@dataclass(frozen=True, eq=False)
class Case:
    geometry: tr.Geometry
    beam: Beam
    thickness_mm: float
    exposure: Exposure
    ideal: np.ndarray
    """The line integrals at 20 keV."""


def breast(random: np.random.Generator, thickness: float, floor: float) -> Matter:
    """Half an ellipse with a rounded rim, in skin, with clouds of gland."""
    half = random.uniform(35, 70) + thickness / 3
    depth, density = half * random.uniform(0.9, 1.4), random.uniform(0.05, 0.6)
    shape = [round(size / VOXEL_MM) for size in (thickness, 2 * half, depth + 15)]
    grid = tr.Grid(tuple(shape), x_mm=(-15, depth), y_mm=(-half, half), z_mm=(floor, floor + thickness))
    z, y, x = np.meshgrid(*(grid.centres(axis) for axis in range(3)), indexing="ij", sparse=True)
    height, bulge = 2 * (z - floor) / thickness - 1, thickness * random.uniform(0.2, 0.5)
    inward = (1 - np.hypot(y / half, np.maximum(x, 0) / depth)) * min(half, depth)
    inward = inward - bulge * (1 - np.sqrt(1 - height**2))
    body = np.clip(inward / VOXEL_MM, 0, 1)
    under = np.minimum(inward, (1 - np.abs(height)) * thickness / 2 + VOXEL_MM / 2)
    inner = np.clip((under - SKIN_MM) / VOXEL_MM, 0, 1)
    clouds = ndimage.gaussian_filter(random.standard_normal(shape), random.uniform(2, 5))
    clouds = clouds / clouds.std() + 2 * np.minimum(under / 12, 1)
    gland = inner * (clouds > np.quantile(clouds[inner > 0], 1 - density))
    return Matter.from_voxels({"fat": inner - gland, "gland": gland, "skin": body - inner}, grid)


def simulate(seed: int, views: int = 1, effort: float = 1.0) -> Case:
    """One view at a random angle, or a sweep."""
    random = np.random.default_rng(seed)
    thickness, gap = random.uniform(20, 90), random.uniform(12, 35)
    anode, material, filter_mm, low, high = TUBES[random.integers(len(TUBES))]
    kv = low + (high - low) * np.clip((thickness - 20) / 70 + random.normal(0, 0.2), 0, 1)
    beam = Beam(round(kv), anode, material, filter_mm, grid=bool(random.random() < 0.35))
    matter = breast(random, thickness, gap)
    widest = random.uniform(0 if views == 1 else 7.5, 27)
    geometry = tr.Geometry.from_parameters(
        trajectory="partial-isocentric",
        angles_deg=np.linspace(-widest, widest, views),
        source_to_detector_mm=random.uniform(640, 700),
        pivot_height_mm=random.uniform(0, 50),
        support_height_mm=gap,
        rows=round(2.4 * matter.box.y_mm[1] + random.uniform(30, 90)),
        columns=round(1.15 * matter.box.x_mm[1] + random.uniform(5, 50)),
        pixel_mm=1.0,
        chest_wall="first",
    )
    detector, detector_mm = ("selenium", 0.24) if random.random() < 0.65 else ("csi", 0.15)
    beam = replace(beam, absorber=detector)
    unit = Apparatus(
        beam,
        paddle_mm=random.uniform(2, 3),
        support_mm=random.uniform(1, 2),
        detector=detector,
        detector_mm=detector_mm * random.uniform(0.8, 1.2),
        grid_ratio=random.uniform(4, 6),
        take_off_deg=random.uniform(18, 24),
    )
    paths = [matter.paths(geometry.subset([view])) for view in range(views)]
    ideal = [sum(physics.attenuation(name, 20) * path for name, path in view.items()) for view in paths]
    return Case(geometry, beam, thickness, expose(matter, geometry, unit, seed, effort), np.array(ideal))
