"""Views on cells of about 3 mm, where all that is smooth is worked out."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from tomorecon.geometry import Geometry
from tomorecon.geometry.views import split

CELL_MM = 3.0
_MOST_CELLS = 128  # along a side
_SAMPLES = 8  # pixels along a cell's side, at most
_CHEST_WALL_MM = 15.0  # how far from an edge the source may stand for the beam to end there


@dataclass(frozen=True, eq=False)
class Cells:
    """Places on the detector, in mm from its centre: axis 0 runs down the rows and axis 1 along them."""

    edges: tuple[np.ndarray, np.ndarray]
    sources: np.ndarray
    """Each view's source in that frame, then its height over the detector."""

    @classmethod
    def of(cls, geometry: Geometry, cell_mm: float = CELL_MM) -> "Cells":
        source, centre, u, v = split(geometry.vectors)
        frame = np.stack([v, u, np.cross(u, v)], axis=1)
        lengths = np.linalg.norm(frame, axis=2, keepdims=True)
        sources = np.einsum("vij,vj->vi", frame / lengths, source - centre)
        sources[:, 2] = np.abs(sources[:, 2])
        rows, columns = (
            np.linspace(-0.5, 0.5, 1 + min(max(ceil(n * pitch / cell_mm), 16), _MOST_CELLS, n)) * n * pitch
            for n, pitch in zip(geometry.detector_shape, lengths[0, :2, 0], strict=True)
        )
        return cls((rows, columns), sources)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.edges[0]) - 1, len(self.edges[1]) - 1

    def centres(self, axis: int) -> np.ndarray:
        return (self.edges[axis][1:] + self.edges[axis][:-1]) / 2

    def distance(self, source: np.ndarray) -> np.ndarray:
        """From a source to every cell."""
        down, across = self.centres(0)[:, None] - source[0], self.centres(1) - source[1]
        return np.sqrt(down**2 + across**2 + source[2] ** 2)

    def secants(self) -> np.ndarray:
        """How much longer than a perpendicular ray each view's ray to the detector's centre is."""
        return np.linalg.norm(self.sources, axis=1) / self.sources[:, 2]

    def upright(self) -> np.ndarray:
        """The source at 0 degrees: the mean of the least oblique ones."""
        secants = self.secants()
        return self.sources[secants <= secants.min() + 2e-5].mean(axis=0)

    def chest_wall(self) -> int | None:
        """The axis across the chest wall: every source stands over one of its ends, or beyond it."""
        for axis in (1, 0):
            places, end = self.sources[:, axis], self.edges[axis][-1]
            if np.ptp(places) < _CHEST_WALL_MM and np.abs(places).min() > max(end - _CHEST_WALL_MM, end / 2):
                return axis
        return None

    def lit(self, axis: int, margin_mm: float) -> tuple[float, float]:
        """Where along an axis the beam ends: at the chest wall, and elsewhere so far beyond the views."""
        wall, end = float(self.sources[:, axis].mean()), float(self.edges[axis][-1])
        if axis != self.chest_wall():
            return -end - margin_mm, end + margin_mm
        return (min(wall, -end), end + margin_mm) if wall < 0 else (-end - margin_mm, max(wall, end))

    def gather(self, projections: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean transmission, from an even sample of its pixels, and whether most are good."""
        counts = [min(_SAMPLES, ceil(n / m)) for n, m in zip(projections.shape[1:], self.shape, strict=True)]
        rows, columns = (
            ((np.arange(m * k) + 0.5) * n / (m * k)).astype(np.intp)
            for n, m, k in zip(projections.shape[1:], self.shape, counts, strict=True)
        )

        def means(sample: np.ndarray) -> np.ndarray:
            strips = sample.reshape(self.shape[0], counts[0], -1).mean(axis=1, dtype=np.float64)
            return strips.reshape(*self.shape, counts[1]).mean(axis=2)

        through = np.array(
            [means(np.exp(-np.clip(view[rows].take(columns, axis=1), -30, 60))) for view in projections]
        )
        if mask is None:
            return through, np.ones(through.shape, bool)
        mask = np.broadcast_to(mask, projections.shape)
        return through, np.array([means(view[rows].take(columns, axis=1)) > 0.5 for view in mask])


def interpolation(pixels: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the cell before it and its weight on the next. The end cells' slopes continue."""
    place = (np.arange(pixels) + 0.5) * cells / pixels - 0.5
    before = np.clip(np.floor(place), 0, max(cells - 2, 0)).astype(np.intp)
    return before, (place - before).astype(np.float32)
