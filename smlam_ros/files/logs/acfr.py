"""Reads the MATLAB logs of the ACFR utility vehicle: Victoria Park and the car park."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import SmlamError
from ...geometry import Pose
from ...sensing.inputs import Odometry, Scan
from .carmen import LAST_STAMP, SICK_RANGE, Log, Motion

WHEELBASE = 2.83  # m
ENCODER_OFFSET = 0.76  # m; the measured rear wheel is this far left of the centre line
MOUNT = Pose(3.78, 0.5)  # the laser, from the middle of the rear axle

_BEAMS = 361  # from right to left, half a degree apart
_RANGE_BITS = 0x1FFF  # of a packed reading, in cm; the three bits above them are the intensity
_MAX_STEERING = 1.2  # rad; the model is singular at 1.31, and the vehicle's lock is near 0.6
_MAX_SPEED = 100.0  # m/s


class _File(NamedTuple):
    path: Path
    variables: dict[str, Any]

    def error(self, cause: str) -> SmlamError:
        return SmlamError(f"{self.path}: {cause}")

    def array(self, name: str, shape: tuple[int, ...], low: float, high: float) -> Floats:
        """Return a variable as floats. A row and a column both count as a vector."""
        if name not in self.variables:
            raise self.error(f"the variable {name} is missing")
        values = np.asarray(self.variables[name])
        if values.dtype.kind not in "uif" or not values.size:
            raise self.error(f"{name} holds no real numbers")
        if len(shape) == 1 and values.size in values.shape:
            values = values.ravel()
        if values.shape != shape:
            raise self.error(f"{name} has the shape {values.shape}; expected {shape}")
        values = values.astype(float)
        wrong = np.argwhere(~((values >= low) & (values <= high)))
        if len(wrong):
            place, value = ",".join(str(index + 1) for index in wrong[0]), values[tuple(wrong[0])]
            raise self.error(f"{name}({place}) is {value:g}; expected {low:g} to {high:g}")
        return values

    def stamps(self, name: str, per_second: int) -> Floats:
        shape = (np.size(self.variables[name]),)
        stamps = self.array(name, shape, 0, LAST_STAMP * per_second) / per_second
        stalls = np.flatnonzero(np.diff(stamps) <= 0)
        if len(stalls):
            raise self.error(f"{name}({stalls[0] + 2}) is no later than the stamp before it")
        return stamps


def is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def read_acfr(paths: Sequence[Path]) -> Log:
    files = [_load(path) for path in paths]
    wheels = _only(files, "dead reckoning (time or Time_VS)", "aa3_dr.mat", {"time", "Time_VS"})
    laser = _only(files, "laser scans (TLsr or TimeLaser)", "aa3_lsr2.mat", {"TLsr", "TimeLaser"})
    motions, scans = _motions(wheels), _scans(laser)
    if scans[0].stamp > motions[-1].odometry.stamp or scans[-1].stamp < motions[0].odometry.stamp:
        raise laser.error(f"no scan falls in the time of the dead reckoning in {wheels.path}")
    unused = [file.path for file in files if file is not wheels and file is not laser]
    notes = [f"{path} is left out: it has neither scans nor dead reckoning" for path in unused]
    return Log(scans, motions, MOUNT, notes)


def _load(path: Path) -> _File:
    from scipy.io import loadmat  # only here, as it would slow every command's start

    try:
        with path.open("rb") as file:
            return _File(path, loadmat(file))
    except NotImplementedError:
        raise SmlamError(f"{path} is a MATLAB 7.3 file; save it again with -v7") from None
    except Exception as error:  # scipy has no one exception for a damaged file
        raise SmlamError(f"{path} is a damaged MATLAB file: {error}") from None


def _only(files: list[_File], what: str, example: str, clocks: set[str]) -> _File:
    found = [file for file in files if clocks & file.variables.keys()]
    if not found:
        names = ", ".join(str(file.path) for file in files)
        raise SmlamError(f"no {what} in {names}; Victoria Park needs {example} too")
    if len(found) > 1:
        raise SmlamError(f"both {found[0].path} and {found[1].path} hold {what}; give one drive")
    return found[0]


def _scans(file: _File) -> list[Scan]:
    if "TLsr" in file.variables:
        stamps = file.stamps("TLsr", 1000)
        packed = file.array("LASER", (len(stamps), _BEAMS), 0, 0xFFFF).astype(np.uint16)
        ranges, intensities = (packed & _RANGE_BITS) / 100, packed - (packed & _RANGE_BITS)
        if not intensities.any():
            intensities = intensities[:, :0]
    else:
        stamps = file.stamps("TimeLaser", 1)
        ranges = file.array("Laser", (len(stamps), _BEAMS), 0, 82)
        intensities = file.array("Intensity", ranges.shape, 0, 0xFFFF)
    step = math.pi / (_BEAMS - 1)
    return [
        Scan(stamp, "laser", -math.pi / 2, step, row, shine, range_max=SICK_RANGE)
        for stamp, row, shine in zip(stamps.tolist(), ranges, intensities, strict=True)
    ]


def _motions(file: _File) -> list[Motion]:
    """Integrate Guivant and Nebot's Ackermann model, holding each reading until the next."""
    if "time" in file.variables:
        stamps, speed_name, steering_name = file.stamps("time", 1000), "speed", "steering"
    else:
        stamps, speed_name, steering_name = file.stamps("Time_VS", 1), "Velocity", "Steering"
    wheel = file.array(speed_name, stamps.shape, -_MAX_SPEED, _MAX_SPEED)
    steering = file.array(steering_name, stamps.shape, -_MAX_STEERING, _MAX_STEERING)
    curvature = np.tan(steering) / WHEELBASE
    speeds = wheel / (1 - ENCODER_OFFSET * curvature)
    steps = speeds[:-1] * np.diff(stamps)
    turns = steps * curvature[:-1]
    yaws = np.cumsum(np.append(0, turns))
    places = np.cumsum(np.append(0, steps * np.exp(1j * (yaws[:-1] + turns / 2))))
    table = np.column_stack([stamps, places.real, places.imag, yaws, speeds, speeds * curvature])
    return [
        Motion(Odometry(stamp, Pose(x, y, yaw)), speed, turn_rate)
        for stamp, x, y, yaw, speed, turn_rate in table.tolist()
    ]
