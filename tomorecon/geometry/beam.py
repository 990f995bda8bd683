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

    def __str__(self) -> str:
        return (
            f"{self.anode} at {self.kv:g} kV, {self.filter_mm:g} mm of {self.filter}" + ", grid" * self.grid
        )
