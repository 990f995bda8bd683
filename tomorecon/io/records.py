"""What passes between the file formats and the rest of the package."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from tomorecon.geometry import Geometry, Grid
    from tomorecon.solvers import Result

Content = Literal["counts", "line-integrals"]

Doubt = Literal["sweep", "axes", "chest-wall"]

VIEWS_FIRST = ("view", "row", "column")
VIEWS_LAST = ("row", "column", "view")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file. A reader takes what applies to its format."""

    variable: str | None = None
    series: str | None = None
    """Which of several DICOM series to read."""
    dtype: str | None = None
    """The type and byte order of a headerless file's numbers."""
    header_bytes: int = 0
    shape: tuple[int, int, int] | None = None
    """(views, rows, columns) of the geometry, if the user gave one."""
    axes: tuple[str, ...] | None = None
    """The order of the stored axes, if the user gave it."""
    log_decades: float | None = None
    """The powers of ten of radiation that the range of logarithmic DICOM values covers."""


@dataclass(frozen=True)
class Header:
    """What a file says about its geometry, in the keys of a geometry file.

    ``preset`` names the scanner whose preset fills the gaps. ``doubts`` are the choices that the file leaves
    open, so that ``keys`` hold only a guess at them.
    """

    keys: Mapping[str, Any]
    preset: str | None = None
    doubts: frozenset[Doubt] = frozenset()
    origin_mm: tuple[float, float] | None = None
    """The (x, y) of the first pixel on the detector, as ITK states it. An RTK geometry needs it."""


@dataclass(frozen=True)
class Exam:
    """The DICOM exam that a scan belongs to."""

    laterality: str | None
    """L or R."""
    view: str | None
    """Such as CC or MLO."""
    dataset: Any = field(repr=False)
    """The header of the most central view, as a pydicom dataset without pixels. It names the patient, so only
    the DICOM writer reads it."""
    sources: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    """The SOP class and instance UIDs of the files that were read."""
    axes: np.ndarray | None = None
    """Rows of unit vectors: the geometry's x, y and z in the patient's LPS frame, if they are known."""


@dataclass(frozen=True)
class Truth:
    """The object behind a simulated scan, and the settings of the simulation."""

    volume: np.ndarray
    grid: Grid
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Stack:
    """Projections as a file stores them, with whatever else the file states. None means that it is silent."""

    values: np.ndarray
    axes: tuple[str, ...] = VIEWS_FIRST
    """The order that is usual in the format."""
    axes_known: bool = False
    """Whether the format is certain of the axis that holds the views."""
    variable: str | None = None
    content: Content | None = None
    air_level: np.ndarray | None = None
    geometry: Geometry | None = None
    truth: Truth | None = None
    dark: np.ndarray | None = None
    flat: np.ndarray | None = None
    """Dark and flat fields as (frames, a, b), with a and b in the order that they have in ``values``."""
    saturation: float | None = None
    """The value at which the detector clips."""
    padding: float | None = None
    """The value that marks pixels with no measurement."""
    exposure: np.ndarray | None = None
    """Each view's exposure, relative to the median one."""
    header: Header | None = None
    exam: Exam | None = None
    raw: bool | None = None
    """Whether the values are as a detector recorded them. Counts are, unless the file says otherwise."""


@dataclass(frozen=True)
class VolumeRecord:
    """A reconstruction with all that is needed to repeat it."""

    result: Result
    grid: Grid
    geometry: Geometry
    device: str
    source: Mapping[str, Any]
    """Where the line integrals came from, and how they were made."""
    projector: str = "matched"
    exam: Exam | None = None
    corrections: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """What each correction that was made says of itself."""

    @property
    def energy_kev(self) -> float | None:
        """The energy at which the values are attenuation, if it is known."""
        return self.corrections.get("hardening", {}).get("energy_kev")
