"""Phantoms and simulated scans."""

from tomorecon.evaluate.anatomy import compressed_breast
from tomorecon.evaluate.features import Feature
from tomorecon.evaluate.noise import Noise
from tomorecon.evaluate.phantoms import make_phantom, phantom_names
from tomorecon.evaluate.scans import phantom_scan
from tomorecon.evaluate.shapes import Phantom, box, ellipsoid
from tomorecon.evaluate.simulation import Simulation, simulate

__all__ = [
    "Feature",
    "Noise",
    "Phantom",
    "Simulation",
    "box",
    "compressed_breast",
    "ellipsoid",
    "make_phantom",
    "phantom_names",
    "phantom_scan",
    "simulate",
]
