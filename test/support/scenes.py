"""Small worlds and drives for tests."""

import functools
import math
from pathlib import Path

import numpy as np

from benchmarks.scenarios import trial
from smlam_ros import Detections, Odometry, Pipeline, Pose, Scan, Settings
from smlam_ros.simulation.cycab import MOUNT, Cycab

ROOT = Path(__file__).resolve().parents[2]


def scan_of(poles=(), diameter=0.15, background=math.inf, angles=None, stamp=0.0):
    """Return a noiseless scan of poles, given as complex points in the sensor's frame."""
    angles = np.linspace(-math.pi / 2, math.pi / 2, 361) if angles is None else angles
    ranges, intensities = np.full(len(angles), float(background)), np.zeros(len(angles))
    for pole in poles:
        local = pole * np.exp(-1j * angles)
        hit = (abs(local.imag) < diameter / 2) & (local.real > 0)
        ranges[hit] = local.real[hit] - np.sqrt(diameter**2 / 4 - local.imag[hit] ** 2)
        intensities[hit] = 5
    return Scan(stamp, "laser", angles[0], angles[1] - angles[0], ranges, intensities)


def feed(pipeline, inputs):
    steps = []
    for value in inputs:
        pipeline.add(value)
        steps += pipeline.process()
    return steps


def sightings(poles, poses, start=0.0):
    """Yield exact odometry and detections, ten a second."""
    for number, pose in enumerate(poses):
        local = pose.from_parent(np.array(poles, complex))
        yield Odometry(start + number / 10, pose)
        yield Detections(
            start + number / 10, "base_link", np.c_[local.real, local.imag, 0 * local.real]
        )


def straight(count, step=0.2):
    return [Pose(step * number) for number in range(count)]


@functools.cache
def ticks(seed=1, seconds=40):
    return tuple(Cycab(seed).drive(seconds))


def inputs_of(some_ticks):
    return [MOUNT, *(v for tick in some_ticks for v in (tick.odometry, tick.scan) if v is not None)]


@functools.cache
def mapped(seed=1, seconds=40):
    pipeline = Pipeline(Settings())
    trial.run(pipeline, ticks(seed, seconds))
    return pipeline.snapshot()


def points_of(saved):
    return np.array([complex(one.x, one.y) for one in saved.landmarks])
