"""``tomorecon reconstruct``."""

from pathlib import Path
from time import perf_counter
from typing import Annotated

from typer import Option

from tomorecon.cli import flags
from tomorecon.cli.inputs import Inputs, with_input_flags
from tomorecon.cli.terminal import session


@with_input_flags
def reconstruct(
    inputs: Inputs,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="The volume: .h5, .dcm, .tif, .nii, .nrrd or .mha."),
    ],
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
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep the run's state in this file.")
    ] = None,
    checkpoint_every: Annotated[
        float | None, Option(metavar="SECONDS", help="The time between two checkpoints.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue from the checkpoint.")] = False,
    device: flags.Device = "auto",
    projector: flags.Projector = "auto",
    force: flags.Force = False,
    quiet: flags.Quiet = False,
) -> None:
    """Reconstruct a volume, and draw three planes of it in a PNG beside it.

    What the flags leave open is worked out from the data, with a notice.
    """
    with session(quiet) as terminal:
        from tomorecon.cli.job import Job
        from tomorecon.workflows import DEFAULT_METHOD

        options = flags.method_options(
            option or [], iterations=iterations, weight=weight, beta=beta, tolerance=tolerance
        )
        job = Job(
            output,
            method or DEFAULT_METHOD,
            options,
            device,
            projector,
            checkpoint,
            checkpoint_every,
            resume,
            detector_blur,
            "counts" if weighted else None,
            support=support,
            memory=memory,
            without=tuple(without or ()),
        )
        job.check(inputs.paths, force)
        began = perf_counter()
        scan = inputs.load()
        grid = inputs.grid(scan)
        read = perf_counter()
        record, summary = job.solve(scan, grid, terminal.progress)
        solved = perf_counter()
        wrote = job.write(record)
        job.draw(record.result, scan, record.grid)
        stages = {"reading": read - began, "solving": solved - read, "writing": perf_counter() - solved}
        times = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in stages.items())
        terminal.summary(summary | {"Time": times} | wrote)
