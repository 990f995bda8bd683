"""X-ray spectra and the attenuation of materials."""

from tomorecon.geometry.beam import MAMMOGRAPHIC_KV
from tomorecon.physics.materials import attenuation
from tomorecon.physics.spectra import fluence, photons, reference_kev
from tomorecon.physics.tables import ENERGIES_KEV

__all__ = ["ENERGIES_KEV", "MAMMOGRAPHIC_KV", "attenuation", "fluence", "photons", "reference_kev"]
