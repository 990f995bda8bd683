"""The steps that ``demo``, ``reconstruct`` and ``batch`` share: check, reconstruct, write, sum up."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

from tomorecon import io, workflows
from tomorecon.backends import select_backend
from tomorecon.backends.choice import check_projector
from tomorecon.cli.summary import (
    describe_corrections,
    describe_grid,
    describe_method,
    describe_run,
    describe_scan,
)
from tomorecon.corrections.switches import switched_off
from tomorecon.geometry import Grid
from tomorecon.io.output import companion
from tomorecon.solvers import Progress, Result, check_options
from tomorecon.workflows.checkpoints import check_checkpoint
from tomorecon.workflows.corrected import finds_its_thickness
from tomorecon.workflows.detector import check_detector
from tomorecon.workflows.load import fingerprint
from tomorecon.workflows.memory import parse_limit
from tomorecon.workflows.scan import Scan

PICTURE_ENDING = ".png"

Watcher = Callable[[str], AbstractContextManager[Callable[[Progress], None] | None]]
"""Given the method's name, opens a display of progress and gives the solver's callback."""


def unwatched(_method: str) -> AbstractContextManager[None]:
    """The watcher that shows nothing."""
    return nullcontext()


@dataclass(frozen=True)
class Job:
    """One reconstruction into a volume file, with a picture beside it."""

    output: Path
    method: str
    options: Mapping[str, Any]
    device: str
    projector: str = "auto"
    checkpoint: Path | None = None
    checkpoint_every: float | None = None
    resume: bool = False
    detector_blur: float | None = None
    data_weights: str | None = None
    support: bool = True
    memory: str | None = None
    without: Sequence[str] = ()

    @property
    def picture(self) -> Path:
        return companion(self.output, PICTURE_ENDING)

    def settings(self) -> dict[str, Any]:
        """The choices that shape the volume, as JSON would give them back. The device is not one."""
        chosen = {
            "method": self.method,
            "projector": None if self.projector == "auto" else self.projector,
            "detector_blur": self.detector_blur,
            "data_weights": self.data_weights,
            "support": None if self.support else False,
            "without": switched_off(self.without) or None,
            **self.options,
        }
        return json.loads(json.dumps({key: value for key, value in chosen.items() if value is not None}))

    def check_method(self, here: bool = True) -> None:
        """Refuse a wrong method, option or projector and, if the job is to run ``here``, a missing device."""
        options = check_options(self.method, self.options)
        parse_limit(self.memory)
        switched_off(self.without)
        check_detector(self.method, options, self.detector_blur, self.data_weights)
        check_projector(self.projector, select_backend(self.device) if here else None)

    def check(self, inputs: Sequence[Path], force: bool) -> None:
        """Before any work, refuse a wrong method, option, device or projector, and files not to write."""
        io.volume_writer(self.output)
        self.check_method()
        io.check_outputs([self.output, self.picture], inputs, force=force)
        others = [*inputs, self.output, self.picture]
        check_checkpoint(self.checkpoint, self.resume, self.checkpoint_every, others=others)

    def solve(self, scan: Scan, grid: Grid, watch: Watcher) -> tuple[io.VolumeRecord, dict[str, str]]:
        """Reconstruct, if the volume will fit. Returns what to write and the rows of its summary.

        A breast that is thicker than its header says gets more slices than ``grid`` has.
        """
        io.check_grid(self.output, grid)
        io.check_space(self.output, 4 * math.prod(grid.shape))
        device = select_backend(self.device).name
        truth, sliced = scan.truth_on(grid), scan
        if grows := truth is None and finds_its_thickness(scan):
            sliced = replace(scan, geometry=scan.geometry.replace(slice_mm=round(grid.spacing[0], 9)))
        began = perf_counter()
        with watch(self.method) as callback:
            result = workflows.reconstruct(
                sliced,
                grid=None if grows else grid,
                method=self.method,
                without=self.without,
                device=self.device,
                projector=self.projector,
                support=self.support,
                memory=self.memory,
                detector_blur=self.detector_blur,
                data_weights=self.data_weights,
                checkpoint=self.checkpoint,
                checkpoint_every=self.checkpoint_every,
                resume=self.resume,
                truth=truth,
                callback=callback,
                **self.options,
            )
        seconds = perf_counter() - began
        source = scan.source | {"sha256": fingerprint(scan.projections)}
        record = io.VolumeRecord(
            result,
            result.grid,
            scan.geometry,
            device,
            source,
            result.projector,
            scan.exam,
            result.corrections,
        )
        return record, {
            "Scan": describe_scan(scan.geometry),
            "Volume": describe_grid(result.grid),
            **describe_corrections(result),
            **describe_run(result, device, seconds),
        }

    def write(self, record: io.VolumeRecord) -> dict[str, str]:
        """Write the volume. Returns the last row of the summary."""
        with io.atomic(self.output) as temporary:
            io.volume_writer(self.output)(temporary, record)
        return {"Wrote": f"{self.output} and {self.picture}"}

    def draw(self, result: Result, scan: Scan, grid: Grid) -> None:
        """Write the picture. That of an exam does not bear the file's name, which may be the patient's."""
        from tomorecon.report import planes_figure, save_png
        from tomorecon.report.display import without_air

        title = describe_method(result) if scan.exam else f"{self.output.name}: {describe_method(result)}"
        save_png(planes_figure(*without_air(result.volume, grid), title), self.picture)
