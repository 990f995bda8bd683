"""From a path to a stack: the series, its sweep, its geometry, then its pixels."""

import logging
from dataclasses import replace
from pathlib import Path

from tomorecon.geometry import Geometry
from tomorecon.io.dicom.anatomy import side_of, view_of
from tomorecon.io.dicom.exposure import beam_keys, is_corrected
from tomorecon.io.dicom.images import find_images
from tomorecon.io.dicom.pixels import read_frames, warn_if_lossy
from tomorecon.io.dicom.placement import Placement, place
from tomorecon.io.dicom.series import choose
from tomorecon.io.dicom.signal import to_counts
from tomorecon.io.dicom.sweep import check_complete, find_sweep
from tomorecon.io.dicom.vendors import scanner_of
from tomorecon.io.records import Exam, ReadOptions, Stack

log = logging.getLogger(__name__)


def read_series(path: Path, options: ReadOptions) -> Stack:
    series = choose(find_images(path), options.series, path)
    sweep = find_sweep(series.images)
    scanner = scanner_of(sweep.frames[0].tags)
    usual = Geometry.load(scanner.preset).stack_shape[0] if scanner else None
    check_complete(sweep, series.images, usual, options.shape[0] if options.shape else None)
    placement = place(sweep, scanner)
    stack = to_counts(read_frames(placement.frames), placement.frames, scanner, options.log_decades)
    warn_if_lossy([frame.image for frame in sweep.frames])
    if series.processed:
        log.warning(
            "These views were processed for display, so the volume will not measure attenuation. "
            "Export the raw projections (For Processing) if you can."
        )
    tags = placement.central.tags
    header = replace(placement.header, keys={**placement.header.keys, **beam_keys(placement.frames, tags)})
    unscaled = tags.word("PixelIntensityRelationship") == "LOG" and options.log_decades is None
    raw = False if series.processed or unscaled or is_corrected(tags) else None
    return replace(stack, header=header, exam=_exam(placement), raw=raw)


def _exam(placement: Placement) -> Exam:
    central = placement.central
    images = dict.fromkeys(frame.image for frame in placement.frames)
    sources = tuple((image.sop_class, image.tags.word("SOPInstanceUID")) for image in images)
    return Exam(side_of(central.tags), view_of(central.tags), central.image.dataset, sources, placement.axes)
