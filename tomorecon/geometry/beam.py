"""The X-ray beam of a scan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Beam:
    """The tube's voltage, its anode and filter as element symbols, and whether an anti-scatter grid is used."""

    kv: float
    anode: str
    filter: str
    filter_mm: float
    grid: bool = False
