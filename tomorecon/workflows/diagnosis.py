"""Warnings for a volume whose model does not fit the views."""

import logging
import math

import numpy as np

from tomorecon.corrections.switches import SWITCHES
from tomorecon.geometry.box import Box
from tomorecon.solvers import Result
from tomorecon.workflows.pieces import Task
from tomorecon.workflows.scan import Scan

log = logging.getLogger(__name__)

_TIMES_NOISE, _LEAST_RESIDUAL = 3.0, 0.04
_RAMP = 1.3  # between the top third and the bottom third
_COLUMNS = 64  # that are looked at, along y and along x
_THICK = 0.7  # of the densest columns' sum
_FEWEST_SLICES = 9


def judge(result: Result, task: Task, host: np.ndarray, scan: Scan, off: list[str]) -> None:
    """Warn of a residual far above the noise and, if a detector recorded the views, of a strong ramp."""
    hint = _likely_cause(scan, off)
    _check_residual(task, host, float(result.history["residual"][-1]), hint)
    wanted = task.layout.wanted
    if scan.raw and task.layout.truncated and wanted.ends[0] == task.layout.held.ends[0]:
        volume = result.volume[wanted.within(Box.of(wanted.lattice))]
        _, down, across = (max(1, count // _COLUMNS) for count in volume.shape)
        _check_ramp(np.asarray(volume[:, ::down, ::across]), hint)


def _check_residual(task: Task, host: np.ndarray, residual: float, hint: str) -> None:
    """Warn if the relative ``residual`` is far more than the noise accounts for."""
    if task.scales is None or residual < _LEAST_RESIDUAL:
        return
    window = (slice(None), *task.layout.pieces()[0].pixels)
    sample = host[window][:, ::3] if task.mask is None else host[window][:, ::3][task.mask[window][:, ::3]]
    size = math.sqrt(np.square(sample, dtype=float).mean()) if sample.size else 0.0
    if residual * size > _TIMES_NOISE * task.scales.noise > 0:
        log.warning(
            "The volume leaves %.0f %% of the views unexplained, which is %.0f times their noise. %s",
            100 * residual,
            residual * size / task.scales.noise,
            hint,
        )


def _check_ramp(columns: np.ndarray, hint: str) -> None:
    """Warn if the thick ones of a volume's ``columns`` are far brighter at one end than at the other."""
    sums = columns.sum(axis=0)
    if len(columns) < _FEWEST_SLICES or not sums.max() > 0:
        return
    profile = columns[:, sums >= _THICK * np.quantile(sums[sums > 0], 0.95)].mean(axis=1)
    third = len(profile) // 3
    low, high = float(np.median(profile[:third])), float(np.median(profile[-third:]))
    if max(low, high) > _RAMP * min(low, high):
        log.warning(
            "The volume has a ramp: its lower third holds %.3g/mm and its upper third %.3g/mm. A limited "
            "sweep turns any error of the model into that. %s",
            low,
            high,
            hint,
        )


def _likely_cause(scan: Scan, off: list[str]) -> str:
    if scan.raw and off:
        names = "all" if len(off) == len(SWITCHES) else ", ".join(off)
        return f"The likely cause is a correction that is switched off: {names}."
    if scan.raw and scan.beam is None:
        return (
            "The likely causes are scatter and beam hardening, which are corrected once the geometry states "
            "the beam (kv and anode), or a wrong thickness."
        )
    return "The likely causes are a wrong geometry or thickness, or an object that moved."
