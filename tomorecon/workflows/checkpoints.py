"""When a reconstruction is saved, and which saved one it may continue."""

import hashlib
import json
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from numbers import Real
from pathlib import Path
from time import monotonic
from typing import Any

import msgspec
import numpy as np

from tomorecon._version import __version__
from tomorecon.backends import Backend
from tomorecon.errors import FileError, OptionError
from tomorecon.geometry import Geometry, Grid
from tomorecon.io import checkpoint as files
from tomorecon.io.output import check_outputs
from tomorecon.operators import Projector
from tomorecon.solvers import METHODS
from tomorecon.solvers.options import Options
from tomorecon.solvers.run import Run
from tomorecon.solvers.state import Transfer
from tomorecon.workflows.signals import HeldSignals

logger = logging.getLogger(__name__)

# Unless told otherwise, the wait after a save is this long, and at least this many times what the save took.
DEFAULT_SECONDS = 60.0
WORK_PER_SAVE = 20.0

_RESUME = "--resume (resume=True in Python)"


def check_checkpoint(path: Any, resume: Any, every: Any, others: Iterable[Path] = ()) -> Path | None:
    """Before any work, refuse settings and files that cannot serve. ``others`` are the run's other files."""
    if not isinstance(resume, bool | np.bool_):
        raise OptionError(
            f"resume must be True or False, not {resume!r}. The file's name goes in checkpoint."
        )
    if every is not None and (
        isinstance(every, bool) or not isinstance(every, Real) or not float(every) >= 0
    ):
        raise OptionError(f"The time between checkpoints must be 0 or more seconds, not {every!r}.")
    if path is None:
        if resume or every is not None:
            raise OptionError("Name the checkpoint's file with --checkpoint FILE (checkpoint= in Python).")
        return None
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"checkpoint must be a file's path, not {path!r}.")
    file = Path(path)
    _check_file(file, bool(resume), others)
    return file


def _check_file(path: Path, resume: bool, others: Iterable[Path]) -> None:
    if os.path.realpath(path) in map(os.path.realpath, others):
        raise FileError(f"The checkpoint {path} is also an input or an output. Name another checkpoint file.")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (Path.exists raises on some bad paths)
        raise FileError(f"The checkpoint {path} is not a plain file. Name another checkpoint file.")
    check_outputs([path], force=True)
    if path.exists():
        saved = files.read(path)
        if not resume:
            raise FileError(
                f"The checkpoint {path} exists already, at iteration {saved.snapshot.iteration}. "
                f"Continue it with {_RESUME}, or delete it to start afresh."
            )


def predates_corrections(path: Path | None, resume: bool) -> bool:
    """Whether the run continues one that knew no corrections, and so must have the data as they were."""
    return path is not None and resume and path.exists() and "corrections" not in files.read(path).problem


def describe_problem(
    A: Projector, geometry: Geometry, grid: Grid, method: str, options: Options, blur: float, **arrays: Any
) -> dict[str, Any]:
    """All that decides the iterates, as JSON holds it. Arrays, and the geometry, appear as digests."""
    problem = {
        "method": method,
        "options": msgspec.structs.asdict(options),
        "projector": A.projector,
        "detector_blur": blur,
        "grid": asdict(grid),
        "solved_grid": asdict(A.grid),
        "digests": {"geometry": _digest(A.backend, geometry.vectors)}
        | {name: _digest(A.backend, array) for name, array in arrays.items()},
    }
    return dict(json.loads(json.dumps(problem)))


def _digest(backend: Backend, array: Any) -> str | None:
    if array is None:
        return None
    array = array if isinstance(getattr(array, "dtype", None), np.dtype) else np.asarray(array)
    digest = hashlib.sha256(str(tuple(array.shape)).encode())
    for piece in Transfer(backend, array).pieces():
        digest.update(piece.astype("<f4", copy=False).data)
    return digest.hexdigest()


def _differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for name, digest in now["digests"].items():
        if (saved := then["digests"].get(name)) != digest:
            change = "other values" if saved and digest else "given then, none now" if saved else "none then"
            yield f"{name} ({change})"
    grid = "grid" if then["grid"] != now["grid"] else "solved_grid"
    pairs = {name: (then[name], now[name]) for name in ("method", "projector")}
    pairs["detector_blur"] = (then.get("detector_blur", 0.0), now["detector_blur"])
    if "corrections" in then:
        pairs["corrections"] = (then["corrections"], now.get("corrections"))
    pairs |= {
        f"{grid} {key}".replace("solved_", "working "): (then[grid][key], now[grid][key]) for key in now[grid]
    }
    if then["method"] == now["method"]:
        before = msgspec.structs.asdict(METHODS[now["method"]].options_type()) | then["options"]
        names = (name for name in now["options"] if name != "iterations")
        pairs |= {f"option {name}": (before[name], now["options"][name]) for name in names}
    yield from (f"{name} ({old} then, {new} now)" for name, (old, new) in pairs.items() if old != new)


class Checkpoints:
    """The driver's ``Keeper`` for one file, which ``check_checkpoint`` has passed."""

    def __init__(
        self, path: Path, resume: bool, every: float | None, problem: dict[str, Any], device: str
    ) -> None:
        self.name, self.path = path, path.absolute()
        self.every = every
        self.problem = problem
        self.platform = {"tomorecon": __version__, "device": device.partition(":")[0]}
        self.signals = HeldSignals(self._announce)
        self.stamp = _stamp(path) if resume else None
        self.saved = files.read(path) if self.stamp else None
        self.held = self.saved.snapshot.iteration if self.saved else 0
        self.due = -math.inf
        self.failing = False
        if self.saved:
            self._check_match(self.saved)
        elif METHODS[problem["method"]].direct:
            logger.info("%s takes a single step, so it writes no checkpoint.", problem["method"])
        elif resume:
            logger.info("There is no checkpoint %s yet. Starting afresh.", path)
        files.remove_leftovers(path)

    @contextmanager
    def keeping(self, run: Run) -> Iterator[None]:
        """Continue from the file, hold signals back during the iterations, and save after the last one."""
        if self.saved:
            began = monotonic()
            run.restore(self.saved.snapshot, partial(files.fill, self.path))
            self._schedule(began)
            logger.info("Resuming from %s after iteration %d.", self.name, self.held)
        try:
            self.signals.hold()
            yield
            self._save(run)
            self.offer_stop(run)
        finally:
            self.signals.release()

    def iterated(self, run: Run) -> None:
        """Save if it is time to."""
        if monotonic() >= self.due and not self.signals.waiting:
            self._save(run)

    def offer_stop(self, run: Run) -> None:
        """If a signal waits, save and pass it on."""
        if not self.signals.waiting:
            return
        self._save(run)
        if self.held:
            logger.warning(
                "Stopping. %s holds iteration %d. To continue, repeat the run with %s.",
                self.name,
                self.held,
                _RESUME,
            )
        self.signals.release()
        self.signals.hold()  # the program's own handler has chosen to go on

    def _announce(self) -> None:
        logger.info("Finishing this iteration to save it. A second signal stops at once.")

    def _save(self, run: Run) -> None:
        if run.iteration == self.held:
            return
        began = monotonic()
        snapshot, arrays = run.snapshot()
        try:
            if _stamp(self.path) not in (None, self.stamp):
                raise FileError("something else has written that file")
            files.write(self.path, files.Checkpoint(self.problem, self.platform, snapshot), arrays)
        except (FileError, OSError, MemoryError) as error:
            self._report(error, run.iteration)
        else:
            self.stamp, self.held, self.failing = _stamp(self.path), run.iteration, False
        self._schedule(began)

    def _schedule(self, began: float) -> None:
        now = monotonic()
        usual = max(DEFAULT_SECONDS, WORK_PER_SAVE * (now - began))
        self.due = now + (usual if self.every is None else self.every)

    def _report(self, error: Exception, iteration: int) -> None:
        """Warn of the first failure in a row, and of any that a stop follows."""
        if self.signals.waiting or not self.failing:
            cause = getattr(error.__cause__ or error, "strerror", None) or str(error) or "out of memory"
            kept = f"The last one saved is iteration {self.held}" if self.held else "None is saved yet"
            logger.warning(
                "Cannot save iteration %d to the checkpoint %s: %s. %s.",
                iteration,
                self.name,
                cause.rstrip("."),
                kept,
            )
        self.failing = True

    def _check_match(self, saved: files.Checkpoint) -> None:
        if differences := list(_differences(saved.problem, self.problem)):
            raise FileError(
                f"The checkpoint {self.name} is from another run. It differs in: {'; '.join(differences)}. "
                "Repeat that run's input and settings, or name another checkpoint file."
            )
        if (limit := self.problem["options"]["iterations"]) < self.held:
            raise OptionError(
                f"The checkpoint {self.name} is at iteration {self.held}, beyond iterations={limit}. "
                f"Ask for {self.held} or more."
            )
        solver = METHODS[self.problem["method"]]
        if set(saved.snapshot.state) != set(
            solver.variant(solver.options_type(**self.problem["options"])).state
        ):
            raise FileError(
                f"The checkpoint {self.name} holds another form of {self.problem['method']}. Continue it "
                f"with tomorecon {saved.platform['tomorecon']}, or name another checkpoint file."
            )
        for name, now in self.platform.items():
            if (then := saved.platform[name]) != now:
                logger.warning(
                    "The checkpoint is from %s %s, not %s: the result may differ from an unbroken run's.",
                    name,
                    then,
                    now,
                )


def _stamp(path: Path) -> tuple[int, int, int] | None:
    """What tells one version of a file from the next, or None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
