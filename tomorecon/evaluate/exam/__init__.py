"""What a mammography unit adds to line integrals: a spectrum, plates, an uneven field and scatter.

It shares the tables of ``tomorecon.physics`` with the corrections, and none of their models.
"""

from tomorecon.evaluate.exam.apparatus import EFFECTS, Apparatus
from tomorecon.evaluate.exam.exposure import Exposure, expose
from tomorecon.evaluate.exam.matter import Matter
from tomorecon.evaluate.exam.readings import readings

__all__ = ["EFFECTS", "Apparatus", "Exposure", "Matter", "expose", "readings"]
