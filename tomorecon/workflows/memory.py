"""The memory that a reconstruction will need, and the slabs that keep it within a limit."""

import logging
import math
import re
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Any

from tomorecon.backends import Backend
from tomorecon.backends.footprint import MOST_CELLS, footprints
from tomorecon.errors import DeviceError, OptionError
from tomorecon.io import limits
from tomorecon.solvers import METHODS, sweeps
from tomorecon.solvers.regularised import Regularised
from tomorecon.workflows.array_count import ArrayCount
from tomorecon.workflows.layout import Layout, Piece
from tomorecon.workflows.scan import Scan

logger = logging.getLogger(__name__)

INTERPRETER_BYTES = 300_000_000
"""Python with NumPy, Numba, the compiled kernels and the libraries for files."""

MEND = "Bin the views (--bin 2), use thicker slices (--slice), or give a smaller or coarser [volume]."

_FLOAT = 4
_LARGEST_PAGE = 1 << 21
_ALLOCATOR = 1.03  # it keeps some of what was freed
_COARSE = 0.25  # the next level's share of the voxels and pixels
_CARVING = 7  # bytes for each of the outline's voxels, while it is found
_READING = {
    "line-integrals": 5,
    "counts": 9,
    "exam": 8,
}  # bytes for each pixel: as stored, as floats, the mask
_PLENTY = 64  # more volumes, and more stacks, than any method holds
_HEADROOM = 0.9  # of a limit; the rest is for what the estimate misses
_UNITS = {
    "": 1e9,
    "k": 1e3,
    "m": 1e6,
    "g": 1e9,
    "t": 1e12,
    "ki": 2**10,
    "mi": 2**20,
    "gi": 2**30,
    "ti": 2**40,
}


@dataclass(frozen=True, eq=False)
class Need:
    """The bytes that a method takes on a layout. ``weighted`` says that the data have weights.

    ``corrected`` says that the views are a corrected copy of those that were read.
    """

    layout: Layout
    method: str
    options: Mapping[str, Any]
    masked: bool = False
    weighted: bool = False
    corrected: bool = False

    def on_cpu(self, slabs: int = 1) -> int:
        """The peak resident bytes of a process that reads the scan and reconstructs it on the CPU."""
        layout, work = self.layout, self.on_device(slabs)
        volume, window = _bytes(layout.held.shape), _stack_bytes(layout, layout.pieces()[0])
        start = _COARSE * volume * self._starts_coarse
        if slabs > 1:
            # A coarse level counts only its own arrays against the limit, so it must fit whole.
            coarse = _COARSE * (self.on_device() + start + window) * self._starts_coarse
            stages = [start + work + self.result, coarse]
        else:
            copied = layout.wanted.shape != layout.grid.shape
            stages = [start + work, start + _bytes(layout.wanted.shape) + copied * self.result]
        outline = 0 if layout.outline is None else _CARVING * math.prod(layout.outline.grid.shape)
        return self.held + round(_ALLOCATOR * max(outline, *stages))

    def on_device(self, slabs: int = 1) -> int:
        """The peak bytes of the largest slab's problem."""
        piece = max(self.layout.pieces(slabs), key=self._held_by)
        return self._held_by(piece) + self._scratch(piece)

    @property
    def held(self) -> int:
        """What is in memory before the work begins."""
        pixel = _FLOAT * (1 + self.corrected) + self.masked
        return INTERPRETER_BYTES + pixel * math.prod(self.layout.geometry.stack_shape)

    @property
    def result(self) -> int:
        """The pages of the volume that are written to. Those of air alone take no memory."""
        (slices, rows, _), (_, *plane) = self.layout.wanted.shape, self.layout.grid.shape
        return slices * min(_bytes((rows, plane[1])) + _LARGEST_PAGE, _bytes(plane))

    def pieces(self, backend: Backend, limit: float | None) -> Sequence[Piece]:
        """The fewest slabs that fit in ``limit`` bytes and in what is free."""
        layout, on_gpu = self.layout, hasattr(backend, "free_memory")
        free, place, need = limits.available_memory() + self.held, "memory", self.on_cpu
        if self.held + self.result > free:
            raise self._refusal("at least", self.held + self.result, "memory", free)
        if on_gpu:
            free, place, need = backend.free_memory(), f"memory on {backend.name}", self.on_device  # type: ignore[attr-defined]
        room = min(free, limit or math.inf)
        arrays = _PLENTY * (_bytes(layout.held.shape) + _bytes(layout.geometry.stack_shape))
        if arrays + sweeps.CACHE_BYTES + (0 if on_gpu else self.held) <= room:
            return layout.pieces()
        slabs = self.slabs(room, need)
        if slabs is None:
            raise self._refusal("about", min(need(1), need(layout.most_slabs)), place, room)
        if slabs > 1:
            sizes = describe(need(1)), place, describe(room), slabs
            logger.info("The work needs %s of %s and has %s, so it is done in %d slabs.", *sizes)
        return layout.pieces(slabs)

    def slabs(self, room: float, need: Callable[[int], int]) -> int | None:
        """The fewest slabs for which ``need`` leaves some of ``room`` over, or None if none fit."""
        need, most = cache(need), self.layout.most_slabs
        if need(1) <= _HEADROOM * room:
            return 1
        least, count = min((need(1), 1), (need(most), most))
        if least > room:
            return None
        # The thinnest slabs are mostly overlap: they take far longer, and save little.
        target = max(_HEADROOM * room, (least + room) / 2)
        return 1 + bisect_left(range(1, count), True, key=lambda slabs: need(slabs) <= target)

    @cached_property
    def _arrays(self) -> ArrayCount:
        return ArrayCount(self.method, self.options)

    @property
    def _starts_coarse(self) -> bool:
        """Whether a coarser solution may be kept as the start."""
        return self.layout.truncated and issubclass(METHODS[self.method], Regularised)

    def _held_by(self, piece: Piece) -> int:
        """The volumes and stacks of a piece's problem."""
        layout, views = self.layout, len(self.layout.geometry.vectors)
        volume, image = _bytes(piece.solved.shape), _stack_bytes(layout, piece) // views
        copied = layout.truncated or self.masked or image < _bytes(layout.geometry.detector_shape)
        stacks = copied + 2 * self.masked + bool(layout.blur_mm) + 3 * self.weighted
        blind = layout.outline is not None and not METHODS[self.method].keeps_support
        return self._arrays.bytes(volume, image, views) + stacks * views * image + blind * volume

    def _scratch(self, piece: Piece) -> int:
        """What the projector takes while it works."""
        cells = footprints(self.layout.geometry, piece.solved.grid)
        sizes, turned = [view.size for view in cells], any(view.axes[0] for view in cells)
        return _FLOAT * max(min(sum(sizes), MOST_CELLS), *sizes) + turned * _bytes(piece.solved.shape)

    def _refusal(self, bound: str, need: int, place: str, room: float) -> DeviceError:
        voxels = " x ".join(map(str, self.layout.grid.shape))
        split = ", even in slabs," if bound == "about" and self.layout.most_slabs > 1 else ""
        other = "" if place == "memory" else " Or use --device cpu."
        return DeviceError(
            f"{self.method} on {voxels} voxels needs{split} {bound} {describe(need)} of {place}, and "
            f"{describe(room)} is available. {MEND}{other}"
        )


def spare_room(backend: Backend, limit: float | None, views: int) -> float:
    """The bytes that are left on a device, when the host holds ``views`` bytes of them."""
    if hasattr(backend, "free_memory"):
        return _HEADROOM * min(backend.free_memory(), limit or math.inf)
    return _HEADROOM * min(limits.available_memory(), (limit or math.inf) - INTERPRETER_BYTES - views)


def reading_need(scan: Scan) -> int:
    """The peak resident bytes of a process while it loads this scan."""
    kind = scan.source["values"] if scan.exam is None else "exam"
    return INTERPRETER_BYTES + _READING[kind] * scan.projections.size


def parse_limit(limit: Any) -> float | None:
    """Bytes, from a number of them or from text such as ``"8GB"``. A bare number in text is GB."""
    if limit is None:
        return None
    value = float(limit) if isinstance(limit, Real) and not isinstance(limit, bool) else 0.0
    if isinstance(limit, str) and (
        found := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt]i?)b?)?", limit.strip().lower())
    ):
        value = float(found[1]) * _UNITS[found[2] or ""]
    if not 1e3 <= value < math.inf:
        raise OptionError(
            f"memory must be a size such as '8GB' or '500MB', or a number of bytes, not {limit!r}."
        )
    return value


def describe(count: float) -> str:
    """A number of bytes in MB, GB or TB."""
    unit, size = next((pair for pair in (("TB", 1e12), ("GB", 1e9)) if count >= pair[1]), ("MB", 1e6))
    return f"{count / size:,.{0 if count >= 100 * size else 1}f} {unit}"


def _stack_bytes(layout: Layout, piece: Piece) -> int:
    return _bytes([len(layout.geometry.vectors), *(part.stop - part.start for part in piece.pixels)])


def _bytes(shape: Sequence[int]) -> int:
    return _FLOAT * math.prod(shape)
