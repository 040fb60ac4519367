"""Turns an alignment into settings, and names the faults that they make up for."""

from __future__ import annotations

import math

import numpy as np

from ..models.motion import LIMITS, NAMES
from ..pipeline import Pipeline
from ..tracking.mismatch import wrong_scale
from ..tracking.sideways import misplaced_mount
from .alignment import Alignment
from .pair_fit import AHEAD, DISTANCE, LEFT, OFFSET, TURN, YAW
from .proposal import Proposal

_SOURCE = "wheels against scans"


def propose_corrections(alignment: Alignment, proposal: Proposal, paired: bool) -> list[str]:
    """Return the faults, the gravest first.

    A reading that is `paired` with a scan has borrowed its stamp, so the reading's is corrected.
    The poses then keep the stamps that the scans have in the bag.
    """
    faults, values = [], alignment.values.tolist()

    def correct(name: str, value: float | bool, fault: str) -> None:
        proposal.propose(name, value, _SOURCE, 3)
        faults.extend([f"{fault}. {name} makes up for it"] if fault else [])

    if alignment.mirrored:
        fault = (
            "the scans turn one way and the odometry the other: they are mirrored, as from a "
            "scanner that is upside down"
        )
        correct("scan_mirrored", True, fault)
        faults[-1] += (
            ". If the picture's map is a mirror image of the site, the odometry's turn has the "
            "wrong sign instead: check again with --set scan_mirrored=false"
        )
    if alignment.range_is_depth:
        fault = (
            "landmarks seem nearer at the edge of the view than in its middle: the detector gives "
            "their depth along the camera's axis as their range"
        )
        correct("range_is_depth", True, fault)
    if yaw := values[YAW]:
        fault = f"the scanner's yaw is {math.degrees(yaw):+.0f}° from what its mount says"
        backwards = ", or the odometry's speed has the wrong sign" * (abs(yaw) > 3)
        correct("scan_yaw_offset", yaw, fault + backwards)
    for index, axis, sides in ((AHEAD, "x", ("ahead", "back")), (LEFT, "y", ("left", "right"))):
        if shift := round(values[index], 2):
            correct(f"scan_{axis}_offset", shift, misplaced_mount(shift, *sides))
    for index, what in ((DISTANCE, "distance"), (TURN, "turn")):
        if (scale := values[index]) not in (0, 1):
            correct(f"odometry_{what}_scale", scale, wrong_scale(what, scale))
    if offset := round(values[OFFSET], 3):
        fault = (
            f"scans are stamped {abs(offset):.2f} s {'later' if offset < 0 else 'earlier'} than "
            "the odometry of the same moment: their clocks differ, or one of the two lags"
        )
        gross = abs(offset) > LIMITS[NAMES.index("scanner_delay")]  # a small lag is usual
        name, sign = ("odometry_time_offset", -1) if paired else ("scan_time_offset", 1)
        correct(name, sign * offset, fault if gross else "")
    if alignment.sweep_time:
        proposal.propose("sweep_time", alignment.sweep_time, "the scans' skew in turns")
    if alignment.beams_reversed:
        correct(
            "beams_reversed",
            True,
            "the beams are in the wrong order in time: the driver may reverse those of a "
            "clockwise scanner, and leave time_increment positive",
        )
    return faults


def propose_scanner_offsets(pipeline: Pipeline, proposal: Proposal) -> list[str]:
    """Take each scanner's own offsets from a trial run. Return the fault, if they are large."""
    calibration, settings = pipeline.estimator.map.calibration, pipeline.settings
    offsets, warning = (
        pipeline.scanners.offsets(calibration),
        pipeline.scanners.warning(calibration),
    )
    if not offsets or any(name.startswith("scanner_") for name in proposal.pinned):
        return []
    frames, first = sorted(offsets), next(iter(offsets.values()))
    yaws, delays = np.array([offsets[frame] for frame in frames]).T
    if settings.scan_time_offset or settings.odometry_time_offset:
        delays -= first[1]  # that offset is the first scanner's
    proposal.propose("scanner_frames", frames, "each against the others")
    for name, values in (("scanner_yaw_offsets", yaws), ("scanner_time_offsets", -delays)):
        if values.any():
            proposal.propose(name, (values.round(4) + 0.0).tolist(), "each against the others")
    return [f"{warning}. The scanners' own offsets make up for it"] * bool(warning)
