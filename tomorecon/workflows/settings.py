"""A scan's geometry from its sources: the header first, a preset for the gaps, the user over both."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from tomorecon.errors import GeometryError
from tomorecon.geometry import Geometry, files, preset_names
from tomorecon.geometry.beam import BEAM_KEYS
from tomorecon.geometry.parameters import GRID_KEYS, flatten, override
from tomorecon.io.records import Doubt, Header
from tomorecon.io.registry import geometry_reader

Origin = Literal["preset", "header", "user", "data"]
GeometrySource = Geometry | str | os.PathLike[str] | None

_SETTLED_BY: dict[Doubt, set[str]] = {
    "sweep": {"angles_deg", "arc_deg", "vectors"},
    "axes": {"sweep_along", "vectors"},
    "chest-wall": {"chest_wall", "vectors"},
}


@dataclass(frozen=True)
class Settings:
    """Keys of a geometry file, and where each one came from."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)

    def overridden(self, keys: Mapping[str, Any], origin: Origin) -> "Settings":
        """These settings with other keys laid over them."""
        merged = {key: value for key, value in override(self.keys, keys).items() if value is not None}
        new = flatten(keys)
        return Settings(merged, {key: origin if key in new else self.origins[key] for key in merged})

    def filled(self, keys: Mapping[str, Any], origin: Origin) -> "Settings":
        """These settings with their gaps filled."""
        return self.overridden({key: keys[key] for key in keys if key not in self.keys}, origin)

    def beam(self) -> "Settings":
        """Only the keys of the beam."""
        keys = {key: value for key, value in self.keys.items() if key in BEAM_KEYS}
        return Settings(keys, {key: self.origins[key] for key in keys})

    def stated(self) -> set[Doubt]:
        """The choices that the user has made."""
        given = {key for key, origin in self.origins.items() if origin == "user"}
        return {doubt for doubt, keys in _SETTLED_BY.items() if keys & given}

    def geometry(self) -> Geometry:
        """The geometry that the keys describe."""
        return Geometry.from_parameters(**self.keys)

    def is_complete(self) -> bool:
        """Whether the keys describe a geometry."""
        try:
            self.geometry()
        except GeometryError:
            return False
        return True


def gather(
    source: GeometrySource, changes: Mapping[str, Any], header: Header, detector_shape: tuple[int, ...] | None
) -> Settings:
    """Lay a header, the user's preset or geometry file, and single changed keys over one another.

    A file that is a whole geometry by itself takes only the beam and the thickness from the header.
    """
    named = _preset_name(source)
    preset = named or header.preset
    found = (
        Settings()
        .overridden(_file_keys(preset) if preset else {}, "preset")
        .overridden(header.keys, "header")
    )
    size = dict(zip(("rows", "columns"), detector_shape, strict=True)) if detector_shape else {}
    if source is not None and not named:
        known = found.filled(size, "data").overridden(changes, "user")
        keys, changes = _user_keys(source, changes, known.keys, header.origin_mm)
        alone = found.beam().overridden(keys, "user").overridden(changes, "user").filled(size, "data")
        if alone.is_complete() or alone.keys.get("trajectory") == "vectors":
            if alone.keys.get("trajectory") == "vectors" or alone.keys.keys() & GRID_KEYS:
                return alone
            return alone.filled(
                {key: header.keys[key] for key in header.keys.keys() & {"thickness_mm"}}, "header"
            )
        found = found.overridden(keys, "user")
    return found.overridden(changes, "user").filled(size, "data")


def _preset_name(source: GeometrySource) -> str | None:
    if isinstance(source, str) and source.lower() in preset_names() and not Path(source).is_file():
        return source.lower()
    return None


def _user_keys(
    source: Geometry | str | os.PathLike[str],
    changes: Mapping[str, Any],
    known: Mapping[str, Any],
    origin_mm: tuple[float, float] | None,
) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The keys of the user's geometry, and the changes that are still to be made to them."""
    if isinstance(source, Geometry):
        return source.parameters, changes
    reader = geometry_reader(Path(source))
    if reader is None:
        return _file_keys(source), changes
    if not {"rows", "columns"} <= known.keys():
        raise GeometryError(f"{source} does not give the detector's size. Add --set rows=N --set columns=N.")
    keys = reader(Path(source), (known["rows"], known["columns"]), known.get("pixel_mm"), origin_mm)
    return keys, {key: value for key, value in changes.items() if key != "pixel_mm"}


def _file_keys(source: str | os.PathLike[str]) -> dict[str, Any]:
    text = files.read_text(source)
    try:
        return files.parse_toml(text)
    except GeometryError as error:
        raise GeometryError(f"{os.fspath(source)}: {error}") from None
