"""What the detector reads of an exposure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tomorecon.evaluate.noise import blurred, pixel_sizes

if TYPE_CHECKING:
    from tomorecon.evaluate.exam.exposure import Exposure
    from tomorecon.evaluate.noise import Noise
    from tomorecon.geometry import Geometry

_FEW = 50  # Below this many photons, a count is drawn exactly.


def readings(exposure: Exposure, geometry: Geometry, noise: Noise, seed: int = 0) -> np.ndarray:
    """The calibrated signal, with the dose, blur and electronic noise of ``noise``. Air reads about 1.

    Each pixel draws the same numbers whatever the object, so two scans with one seed share their noise.
    """
    stack = exposure.primary + exposure.scatter
    photons, few, read_out = np.random.default_rng(seed).spawn(3)
    for image, quanta, pitch, area in zip(stack, exposure.quanta, *pixel_sizes(geometry), strict=True):
        if noise.dose is not None:
            mean = image * quanta * noise.dose
            draws = photons.standard_normal(image.shape, np.float32)
            # The last term gives the normal deviate the skew of a Poisson count.
            counts = mean + np.sqrt(mean) * draws + (draws**2 - 1) / 6
            counts[mean < _FEW] = few.poisson(mean[mean < _FEW])
            image[:] = counts / (quanta * noise.dose)
        image[:] = blurred(image, noise.blur_mm / pitch)
        if noise.dose is not None and noise.electronic:
            image += (
                noise.electronic / (noise.dose * area) * read_out.standard_normal(image.shape, np.float32)
            )
    return stack
