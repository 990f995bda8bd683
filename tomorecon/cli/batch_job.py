"""One scan of a batch, in this process or on a worker."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from glob import escape
from pathlib import Path
from typing import Any, Literal

from tomorecon import io
from tomorecon.cli.inputs import Inputs
from tomorecon.cli.job import Job, Watcher, unwatched
from tomorecon.errors import FileError, TomoreconError
from tomorecon.workflows.batch import Entry, Receipt, data_digest, digest
from tomorecon.workflows.cluster import explain

Status = Literal["done", "skipped", "failed"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Task:
    """All that a worker needs. Its paths are absolute."""

    entry: Entry
    inputs: Inputs
    job: Job
    force: bool


@dataclass(frozen=True)
class Outcome:
    """How a scan ended, and what was logged on the way as (level, text)."""

    status: Status
    detail: str
    notices: tuple[tuple[int, str], ...] = ()


def run_task(task: Task, watch: Watcher = unwatched) -> Outcome:
    """Reconstruct a scan unless it is done. A failure is an outcome too."""
    entry = task.entry

    def shown(text: str) -> str:
        if entry.private:
            for path in (str(entry.source), os.path.realpath(entry.source)):
                text = text.replace(path, entry.label)
        return text

    with _notices() as notices:
        try:
            status, detail = _run(task, watch)
        except Exception as error:
            status, detail = "failed", explain(error)
            if entry.private and not isinstance(error, TomoreconError | MemoryError):
                # Another library's message may quote the header.
                detail = f"{type(error).__name__}. Run 'tomorecon reconstruct' on this input to see more."
    return Outcome(status, shown(detail), tuple((level, shown(text)) for level, text in notices))


def _run(task: Task, watch: Watcher) -> tuple[Status, str]:
    entry, job = task.entry, task.job
    if not entry.receipt_path.parent.is_dir():
        raise FileError(
            f"There is no batch folder {job.output.parent} where this job runs. "
            "Every worker must see the inputs and the output folder under the same paths."
        )
    receipt = entry.receipt()
    _check_ownership(task, receipt)
    job.check(task.inputs.paths, force=True)
    scan = task.inputs.load()
    grid = task.inputs.grid(scan)
    data, settings = data_digest(scan, grid), job.settings()
    if receipt is not None and job.output.exists() and not task.force:
        _check_same(job.output, receipt, data, settings)
        if digest(job.output) == receipt.volume:
            return "skipped", "done already"
        aside = job.output.rename(io.free_name(job.output.with_name(f"{job.output.name}.changed")))
        log.warning("%s is incomplete or was changed. It is kept as %s.", job.output.name, aside.name)

    prefix = f".tomorecon-{job.output.name}-"
    for leftover in job.output.parent.glob(f"{escape(prefix)}{'[0-9a-f]' * 12}.*"):  # of a killed run
        leftover.unlink(missing_ok=True)
    record, rows = job.solve(scan, grid, watch)
    with io.atomic(job.output, prefix) as temporary:
        io.volume_writer(job.output)(temporary, record)
        entry.sign(data, settings, temporary)
        job.draw(record.result, scan, record.grid)
    return "done", rows["Method"]


def _check_ownership(task: Task, receipt: Receipt | None) -> None:
    """Refuse to replace a file that no batch wrote. One picture serves an input's volumes in every format."""
    if task.force or receipt is not None:
        return
    job = task.job
    shared = any(task.entry.receipt_path.parent.glob(f"{escape(job.picture.stem)}.*.json"))
    for path in [job.output] if shared else [job.output, job.picture]:
        if path.exists():
            raise FileError(
                f"{path.name} exists, but no batch has a record of making it. "
                "Add --force to replace it, or choose another folder with -o."
            )


def _check_same(output: Path, receipt: Receipt, data: str, settings: dict[str, Any]) -> None:
    before = receipt.settings
    changed = sorted(key for key in before.keys() | settings.keys() if before.get(key) != settings.get(key))
    if changed:
        was = ", ".join(f"{key} was {before.get(key, 'not given')}" for key in changed)
        cause = f"with other settings ({was})"
    elif receipt.data != data:
        cause = "from other data, or with another geometry or other input flags"
    else:
        return
    raise FileError(
        f"{output.name} was made {cause}. Add --force to redo it, or choose another folder with -o."
    )


@contextmanager
def _notices() -> Iterator[list[tuple[int, str]]]:
    """Collect this thread's log, so that it can be shown beside its scan's name."""
    notices: list[tuple[int, str]] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notice = (record.levelno, record.getMessage())
            if record.thread == thread and notice not in notices:
                notices.append(notice)

    logger, collector = logging.getLogger("tomorecon"), Collector()
    logger.setLevel(logging.INFO)
    logger.propagate, usual = False, logger.propagate  # a cluster's logs are no place for a patient's path
    logger.addHandler(collector)
    try:
        yield notices
    finally:
        logger.removeHandler(collector)
        logger.propagate = usual
