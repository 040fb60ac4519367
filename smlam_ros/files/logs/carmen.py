"""Reads the front laser and the odometry of a CARMEN log.

A line is a message's name, its fields, and then `ipc_stamp host logger_stamp`.
"""

from __future__ import annotations

import bisect
import gzip
import math
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import SmlamError
from ...geometry import Pose
from ...sensing.inputs import Odometry, Scan, fault_of, is_sound
from ..text import read_text

SICK_RANGE = 81.0  # m; an LMS2xx writes no return as 81.8 to 81.92
LAST_STAMP = 2.0**31 - 1  # s; a ROS stamp holds no more

_MEGABYTES = 256
_DAY = 86_400.0  # s; a stamp further than this from the others is a fault
_STRAY_SHARE = 0.01  # with more stamps than this out of order, the rest are not trusted either
_ASSUMED_PERIOD = 0.2  # s; an LMS2xx on a serial line
_OFFSET, _RANGE = "robot_frontlaser_offset", "robot_front_laser_max"
_RESOLUTION, _FIELD = "laser_front_laser_resolution", "laser_front_laser_fov"


class Motion(NamedTuple):
    odometry: Odometry
    speed: float = 0.0
    turn_rate: float = 0.0


class Log(NamedTuple):
    """A drive on the log's own clock, each list in time order."""

    scans: list[Scan]
    motions: list[Motion]
    mount: Pose  # the laser in the base frame
    notes: list[str]  # what was assumed, mended or left out


class _Sweep(NamedTuple):
    scan: Scan
    motion: Motion
    mount: Pose
    stamps: list[float]  # the sender's and the logger's


def read_carmen(path: Path) -> Log:
    parameters: dict[str, float] = {}
    lasers: dict[str, list[_Sweep]] = {"ROBOTLASER1": [], "FLASER": []}
    wheels: list[tuple[Motion, list[float]]] = []
    for number, line in enumerate(_text_of(path).split("\n"), 1):
        name, *fields = line.partition("#")[0].lstrip("\ufeff").split() or [""]
        name = name.upper()
        try:
            if name == "PARAM" and fields and fields[0] in (_OFFSET, _RANGE, _RESOLUTION, _FIELD):
                parameters[fields[0]] = _parameter(fields)
            elif name == "ODOM":
                _expect(fields, 9)
                x, y, yaw, speed, turn_rate = _numbers(fields[:5])
                wheels.append((_motion(Pose(x, y, yaw), speed, turn_rate), _stamps(fields)))
            elif name in lasers:
                sweep = _flaser(fields, parameters) if name == "FLASER" else _robot_laser(fields)
                if fault := fault_of(sweep.scan):
                    raise ValueError(fault)
                lasers[name].append(sweep)
        except ValueError as error:
            raise SmlamError(f"{path}, line {number}: {name}: {error}") from None
    # A logger may write each scan in both forms; the newer one states its own geometry.
    sweeps = lasers["ROBOTLASER1"] or lasers["FLASER"]
    if not sweeps:
        raise SmlamError(f"{path} has no FLASER or ROBOTLASER1 line: no CARMEN log with a laser")
    return _in_time_order(sweeps, wheels)


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return read_text(path, "log", _MEGABYTES)
    try:
        with gzip.open(path) as packed:
            data = packed.read((_MEGABYTES << 20) + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SmlamError(f"{path} is a damaged gzip file: {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "log")
        plain.write_bytes(data)
        try:
            return read_text(plain, "unpacked log", _MEGABYTES)
        except SmlamError as error:
            raise SmlamError(str(error).replace(str(plain), str(path))) from None


def _flaser(fields: list[str], parameters: dict[str, float]) -> _Sweep:
    """Read: beams, ranges, laser pose, odometry pose."""
    beams = _count(fields, 0)
    _expect(fields, beams + 10)
    field = parameters.get(_FIELD, math.pi)
    field = math.radians(field) if field > 7 else field  # CARMEN's versions differ in the unit
    # An even count is a sweep without its last beam.
    step = field / max(beams - beams % 2, 1)
    if _RESOLUTION in parameters and beams not in (180, 181, 360, 361):
        step = math.radians(parameters[_RESOLUTION])
    ranges = np.array(_numbers(fields[1 : 1 + beams], finite=False))
    reach = _reach(parameters.get(_RANGE, SICK_RANGE))
    scan = Scan(0.0, "laser", -step * (beams // 2), step, ranges, np.empty(0), range_max=reach)
    motion = _motion(Pose(*_numbers(fields[-9:-3])[3:]))
    return _Sweep(scan, motion, Pose(parameters.get(_OFFSET, 0.0)), _stamps(fields))


def _robot_laser(fields: list[str]) -> _Sweep:
    """Read: 7 of geometry, beams, ranges, remissions, laser pose, odometry pose, 2 speeds, ..."""
    end = 8 + _count(fields, 7)
    ranges, remissions = _numbers(fields[8:end], finite=False), []
    if len(fields) != end + 13:  # the earliest form has neither remissions nor a turn axis
        first, end = end + 1, end + 1 + _count(fields, end)
        _expect(fields, end + 14, end + 13)
        remissions = _numbers(fields[first:end], finite=False)
    _, start, _, step, reach = _numbers(fields[:5])
    intensities = np.array(remissions if len(remissions) == len(ranges) else [])
    scan = Scan(0.0, "laser", start, step, np.array(ranges), intensities, range_max=_reach(reach))
    state = _numbers(fields[end : end + 8])
    laser, base = Pose(*state[:3]), Pose(*state[3:6])
    return _Sweep(scan, _motion(base, *state[6:]), base.step_to(laser), _stamps(fields))


def _reach(stated: float) -> float:
    return SICK_RANGE if SICK_RANGE < stated < 82 else stated


def _motion(pose: Pose, speed: float = 0.0, turn_rate: float = 0.0) -> Motion:
    if not is_sound(pose):
        raise ValueError(f"the pose {tuple(pose)} is out of range")
    return Motion(Odometry(0.0, pose), speed, turn_rate)


def _parameter(fields: list[str]) -> float:
    if len(fields) < 2:
        raise ValueError(f"{fields[0]} has no value")
    (value,) = _numbers(fields[1:2])
    if value <= 0 and fields[0] != _OFFSET:
        raise ValueError(f"{fields[0]} must be above 0")
    return value


def _stamps(fields: list[str]) -> list[float]:
    return _numbers([fields[-3], fields[-1]])


def _expect(fields: list[str], *counts: int) -> None:
    if len(fields) not in counts:
        raise ValueError(f"expected {counts[0]} fields after the name, found {len(fields)}")


def _count(fields: list[str], index: int) -> int:
    if index >= len(fields):
        raise ValueError(f"the line is cut short after {len(fields)} fields")
    if not fields[index].isdecimal():
        raise ValueError(f"{fields[index][:40]!r} is not a count of readings")
    return int(fields[index])


def _numbers(fields: list[str], finite: bool = True) -> list[float]:
    values = []
    for field in fields:
        try:
            values.append(float(field))
        except ValueError:
            raise ValueError(f"{field[:40]!r} is not a number") from None
        if not abs(values[-1]) < 1e30 and (finite or math.isfinite(values[-1])):
            raise ValueError(f"{field[:40]!r} is out of range")
    return values


def _in_time_order(sweeps: list[_Sweep], wheels: list[tuple[Motion, list[float]]]) -> Log:
    """Keep the lines in the file's order, and make the stamps agree with it."""
    clocks = np.array([sweep.stamps for sweep in sweeps]).T.round(6)
    running = [index for index, clock in enumerate(clocks) if _runs(clock)]
    if running:
        stamps, notes = _mended(clocks[running[0]])
    else:
        stamps = _ASSUMED_PERIOD * np.arange(len(sweeps), dtype=np.float64)
        notes = [f"the stamps hold no usable time; the scans are put {_ASSUMED_PERIOD} s apart"]
    times = stamps.tolist()
    scans = [sweep.scan._replace(stamp=time) for sweep, time in zip(sweeps, times, strict=True)]
    # A scan line carries the odometry of its own moment, which no fault of the clock can part
    # from it. ODOM lines are denser, but only their stamps tie them to the scans.
    motions = [sweep.motion for sweep in sweeps]
    if wheels:
        own = np.array([pair for _, pair in wheels])[:, running[0] if running else 0].round(6)
        starts_in_time = max(times[0] - _DAY, 0.0) <= own[0] < times[0] + 1
        ends_in_time = times[-1] - 1 < own[-1] < min(times[-1] + _DAY, LAST_STAMP)
        if not notes and starts_in_time and ends_in_time and (np.diff(own) >= 0).all():
            own, firsts = np.unique(own, return_index=True)
            times, motions = own.tolist(), [wheels[index][0] for index in firsts]
        else:
            notes.append("ODOM lines do not keep time with the scans; the scans' odometry is used")
    motions = [
        motion._replace(odometry=motion.odometry._replace(stamp=time))
        for motion, time in zip(motions, times, strict=True)
    ]
    return Log(scans, motions, sweeps[0].mount, notes)


def _runs(stamps: Floats) -> bool:
    """Say whether a clock tells time. Some tools write zeros, or only six digits of a date."""
    rising = stamps[_longest_rise(stamps)]
    enough = len(rising) >= max(min(len(stamps), 2), len(stamps) / 50)
    return bool(enough and rising[-1] - rising[0] >= 1e-5 * (len(stamps) - 1))


def _mended(stamps: Floats) -> tuple[Floats, list[str]]:
    """Return strictly rising stamps, and what was done to get them."""
    count, kept = len(stamps), _longest_rise(stamps)
    if len(kept) == count:
        return stamps, []
    fault = f"{count - len(kept)} of {count} scan stamps repeat or step back"
    period = (stamps[kept[-1]] - stamps[kept[0]]) / (kept[-1] - kept[0])
    even = stamps[kept[0]] + period * (np.arange(count) - kept[0])
    if count - len(kept) > max(1, _STRAY_SHARE * count):
        return even, [f"{fault}; all are spaced evenly, {period:.4f} s apart"]
    mended = even + np.interp(np.arange(count), kept, (stamps - even)[kept])
    return mended, [f"{fault}; those are placed in step with their neighbours"]


def _longest_rise(stamps: Floats) -> list[int]:
    """Return the indices of a longest strictly rising subsequence of the possible stamps."""
    ends: list[float] = []  # the lowest last stamp of a rise of each length
    tips: list[int] = []
    before: dict[int, int] = {}
    middle = float(np.median(stamps))
    low, high = max(middle - _DAY, 0.0), min(middle + _DAY, LAST_STAMP)
    for index, stamp in enumerate(stamps.tolist()):
        length = bisect.bisect_left(ends, stamp)
        if low <= stamp < high and ends[length : length + 1] != [stamp]:
            before[index] = tips[length - 1] if length else -1
            ends[length : length + 1], tips[length : length + 1] = [stamp], [index]
    rise = tips[-1:]
    while rise and before[rise[-1]] >= 0:
        rise.append(before[rise[-1]])
    return rise[::-1]
