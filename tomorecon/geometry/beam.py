"""The X-ray beam of a scan."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np

from tomorecon.errors import GeometryError, unknown

BEAM_KEYS = ("kv", "anode", "filter", "filter_mm", "grid", "absorber")
MAMMOGRAPHIC_KV = 50.0
"""Tubes up to this voltage are taken for mammographic ones."""

LOWEST_KV = 20.0
HIGHEST_KV = {"W": 150.0, "Mo": MAMMOGRAPHIC_KV, "Rh": MAMMOGRAPHIC_KV}
# Each filter's name, and the thickness in mm beyond which it must be a mistake, such as one of units.
FILTERS = {
    "Be": ("beryllium", 20),
    "Al": ("aluminium", 20),
    "Ti": ("titanium", 5),
    "Fe": ("iron", 5),
    "Cu": ("copper", 5),
    "Zn": ("zinc", 5),
    "Zr": ("zirconium", 1),
    "Nb": ("niobium", 1),
    "Mo": ("molybdenum", 1),
    "Rh": ("rhodium", 1),
    "Pd": ("palladium", 1),
    "Ag": ("silver", 1),
    "Sn": ("tin", 2),
    "Ta": ("tantalum", 1),
    "W": ("tungsten", 1),
    "Pb": ("lead", 1),
}
_SYMBOLS = {"aluminum": "Al"} | {
    spelling: symbol for symbol, (name, _) in FILTERS.items() for spelling in (symbol.lower(), name)
}
_ABSORBERS = ("selenium", "csi")
_TYPICAL_MM = {"Al": 0.7, "Ti": 1.0, "Cu": 0.3, "Mo": 0.03, "Rh": 0.025, "Ag": 0.03}
_TYPICAL_WITH_TUNGSTEN_MM = _TYPICAL_MM | {"Rh": 0.05, "Ag": 0.05}


@dataclass(frozen=True)
class Beam:
    """A tube's voltage, its anode and filter as element symbols, and whether a grid stops scatter.

    ``absorber`` is the detector's material, which weights the spectrum: ``"selenium"`` or ``"csi"``.
    """

    kv: float
    anode: str
    filter: str
    filter_mm: float
    grid: bool = False
    absorber: str = "selenium"

    def __post_init__(self) -> None:
        for key in BEAM_KEYS:
            object.__setattr__(self, key, convert(key, getattr(self, key)))
        if self.kv > HIGHEST_KV[self.anode]:
            raise GeometryError(
                f"An anode of {self.anode} works up to {HIGHEST_KV[self.anode]:g} kV, but kv = {self.kv:g}. "
                "Check kv, or give the anode W."
            )
        if self.filter_mm > FILTERS[self.filter][1]:
            raise GeometryError(
                f"filter_mm = {self.filter_mm:g} is too thick for a filter of {self.filter}. "
                "Give it in mm: 50 micrometres are 0.05."
            )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Beam | None":
        """The beam of a geometry file's keys, with a typical filter if need be. It needs kv and anode."""
        given = {key: convert(key, keys[key]) for key in BEAM_KEYS if keys.get(key) is not None}
        if "kv" not in given or "anode" not in given:
            return None
        low, anode = given["kv"] <= MAMMOGRAPHIC_KV, given["anode"]
        if "filter" not in given and "filter_mm" in given:
            raise GeometryError("filter_mm needs the filter's material. Give filter too, such as Rh or Al.")
        given.setdefault("absorber", "selenium" if low else "csi")
        material = given.setdefault("filter", ("Mo" if anode == "Mo" else "Rh") if low else "Al")
        if "filter_mm" not in given:
            typical = _TYPICAL_WITH_TUNGSTEN_MM if anode == "W" else _TYPICAL_MM
            if material not in typical:
                raise GeometryError(f"A filter of {material} has no typical thickness. Give filter_mm.")
            given["filter_mm"] = 2.5 if material == "Al" and not low else typical[material]
        return cls(**given)

    def __str__(self) -> str:
        text = f"{self.anode} at {self.kv:g} kV, {self.filter_mm:g} mm of {self.filter}"
        return f"{text}, grid" if self.grid else text


def symbol(element: object) -> str | None:
    """The symbol of an anode's or a filter's element, from its symbol or name in any letter case."""
    return _SYMBOLS.get(element.strip().lower()) if isinstance(element, str) else None


def convert(key: str, value: Any) -> Any:
    """One of the beam's values in its own type, if it is in range."""
    if key in ("anode", "filter"):
        choices = HIGHEST_KV if key == "anode" else FILTERS
        if (found := symbol(value)) not in choices:
            raise GeometryError(unknown(key, value, choices))
        return found
    if key == "absorber":
        if not (isinstance(value, str) and value.lower() in _ABSORBERS):
            raise GeometryError(unknown(key, value, _ABSORBERS))
        return value.lower()
    if key == "grid":
        if isinstance(value, bool | np.bool_):
            return bool(value)
        raise GeometryError(
            f"grid says if there is an anti-scatter grid: true or false, not {reprlib.repr(value)}."
        )
    low, high, kind = (
        (LOWEST_KV, HIGHEST_KV["W"], "a voltage in kV") if key == "kv" else (0, 20, "a length in mm")
    )
    if isinstance(value, Real) and not isinstance(value, bool) and low <= cast(float, value) <= high:
        return float(value)
    raise GeometryError(f"{key} must be {kind} from {low:g} to {high:g}, not {reprlib.repr(value)}.")
