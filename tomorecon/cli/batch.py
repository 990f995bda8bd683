"""``tomorecon batch``."""

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from tomorecon.cli import flags
from tomorecon.cli.inputs import Inputs, with_many_inputs
from tomorecon.cli.terminal import Terminal, session
from tomorecon.errors import OptionError, unknown

if TYPE_CHECKING:
    from tomorecon.cli.batch_job import Outcome
    from tomorecon.workflows.batch import Entry
    from tomorecon.workflows.cluster import Failure

EXIT_SOME_FAILED = 1
_CLUSTER_LOGS = ("tomorecon.workflows.cluster", "tomorecon.workflows.local_workers")


@with_many_inputs
def batch(
    inputs: list[Inputs],
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where the volumes go.")],
    volume_format: Annotated[
        str, Option("--format", metavar="ENDING", help="h5, dcm, tif, nii, nii.gz, nrrd or mha.")
    ] = "h5",
    keep_names: Annotated[
        bool, Option("--keep-names", help="Show DICOM inputs' names, and name their volumes after them.")
    ] = False,
    method: flags.Method = None,
    iterations: flags.Iterations = None,
    weight: flags.Weight = None,
    beta: flags.Beta = None,
    tolerance: flags.Tolerance = None,
    option: flags.MethodOptions = None,
    detector_blur: flags.DetectorBlur = None,
    weighted: flags.Weighted = False,
    support: flags.Support = True,
    without: flags.Without = None,
    memory: flags.Memory = None,
    device: flags.Device = "auto",
    projector: flags.Projector = "auto",
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    force: Annotated[bool, Option("--force", help="Redo every scan, and replace what exists.")] = False,
    quiet: flags.Quiet = False,
) -> None:
    """Reconstruct many scans into one folder, and skip those that are done.

    A scan that fails is reported and the others go on; the exit status is then 1.
    """
    with session(quiet) as terminal:
        from tomorecon.cli.batch_job import Task, run_task
        from tomorecon.cli.job import Job
        from tomorecon.workflows import DEFAULT_METHOD
        from tomorecon.workflows.batch import plan, prepare_folder
        from tomorecon.workflows.cluster import check_cluster, run_jobs

        began, here = perf_counter(), workers is None and scheduler is None
        check_cluster(workers, scheduler)
        ending = _ending(volume_format)
        options = flags.method_options(
            option or [], iterations=iterations, weight=weight, beta=beta, tolerance=tolerance
        )
        job = Job(
            output,
            method or DEFAULT_METHOD,
            options,
            device,
            projector,
            detector_blur=detector_blur,
            data_weights="counts" if weighted else None,
            support=support,
            memory=memory,
            without=tuple(without or ()),
        )
        job.check_method(here)
        inputs[0].check_flags()
        entries = plan([one.source for one in inputs], output, ending, keep_names)
        shared = inputs[0].absolute()
        tasks = [
            Task(entry, replace(shared, source=entry.source), replace(job, output=entry.output), force)
            for entry in entries
        ]
        written = [path for task in tasks for path in (task.job.output, task.job.picture)]
        prepare_folder(output, written, [path for task in tasks for path in task.inputs.paths])
        if repeats := len(inputs) - len(entries):
            terminal.note(f"Leaving out {repeats} input{'s' * (repeats > 1)} given before.")

        terminal.addFilter(lambda record: record.name in _CLUSTER_LOGS)  # a scan's log comes with its outcome
        function = partial(run_task, watch=terminal.progress) if here else run_task
        with closing(run_jobs(function, tasks, workers=workers, scheduler=scheduler, device=device)) as ends:
            tally, failed = _report(ends, entries, terminal)
        rows = {status.capitalize(): f"{tally[status]} of {len(tasks)}" for status in ("done", "skipped")}
        rows["Failed"] = f"{len(failed)} of {len(tasks)}" + (f": {', '.join(failed)}" if failed else "")
        terminal.summary(rows | {"Folder": str(output), "Time": f"{perf_counter() - began:.1f} s"})
    if failed:
        raise Exit(EXIT_SOME_FAILED)


def _ending(volume_format: str) -> str:
    from tomorecon.io.registry import VOLUME_WRITERS

    ending = f".{volume_format.lower().removeprefix('.')}"
    if ending not in VOLUME_WRITERS:
        raise OptionError(unknown("format", volume_format, (known[1:] for known in VOLUME_WRITERS)))
    return ending


def _report(
    ends: "Iterable[tuple[int, Outcome | Failure]]", entries: "list[Entry]", terminal: Terminal
) -> tuple[Counter[str], list[str]]:
    """Show each scan as it ends. Returns the count of each status, and the labels of those that failed."""
    from tomorecon.cli.batch_job import Outcome

    tally, failed = Counter[str](), []
    for number, (index, end) in enumerate(ends, 1):
        entry = entries[index]
        outcome = end if isinstance(end, Outcome) else Outcome("failed", end.message)
        tally[outcome.status] += 1
        for level, text in outcome.notices if outcome.status != "skipped" else ():
            if level >= logging.WARNING:
                terminal.say(f"Warning: {entry.label}: {text}", "yellow")
            else:
                terminal.note(f"{entry.label}: {text}")
        start = f"[{number}/{len(entries)}] {entry.label}"
        if outcome.status == "failed":
            failed.append(index)
            terminal.say(f"{start} failed: {outcome.detail}", "red")
        else:
            terminal.note(f"{start} -> {entry.output.name}: {outcome.detail}")
    return tally, [entries[index].label for index in sorted(failed)]
