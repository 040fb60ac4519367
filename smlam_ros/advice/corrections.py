"""Turns an alignment into settings, and names the faults that they make up for."""

from __future__ import annotations

import math

from ..models.motion import LIMITS, NAMES
from .alignment import DISTANCE, OFFSET, TURN, YAW, Alignment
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
    if yaw := values[YAW]:
        fault = f"the scanner's yaw is {math.degrees(yaw):+.0f}° from what its mount says"
        backwards = ", or the odometry's speed has the wrong sign" * (abs(yaw) > 3)
        correct("scan_yaw_offset", yaw, fault + backwards)
    scales = (
        (DISTANCE, "distance", "the wheels' radius or a unit"),
        (TURN, "turn", "the track or the wheelbase"),
    )
    for index, what, cause in scales:
        if (scale := values[index]) not in (0, 1):
            fault = f"the odometry's {what}s are {1 / scale:.2f} times those that the scans show: "
            fault += "their sign is wrong" if scale < 0 else f"{cause} may be wrong"
            correct(f"odometry_{what}_scale", scale, fault)
    if offset := round(values[OFFSET], 3):
        fault = (
            f"scans are stamped {abs(offset):.2f} s {'later' if offset < 0 else 'earlier'} than "
            "the odometry of the same moment: their clocks differ, or one of the two lags"
        )
        gross = abs(offset) > LIMITS[NAMES.index("scanner_delay")]  # a small lag is usual
        name, sign = ("odometry_time_offset", -1) if paired else ("scan_time_offset", 1)
        correct(name, sign * offset, fault if gross else "")
    if alignment.beams_reversed:
        correct(
            "beams_reversed",
            True,
            "the beams are in the wrong order in time: the driver may reverse those of a "
            "clockwise scanner, and leave time_increment positive",
        )
    return faults
