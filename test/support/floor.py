"""Floor plans of straight walls, and scans of them. A wall is a pair of complex points."""

import numpy as np

from smlam_ros import Pose, Scan

FRONT = np.radians(np.arange(-90, 90.1, 1.0))
STILL = Pose()
CORRIDOR = [(-500 + 1j, 500 + 1j), (-500 - 1.2j, 500 - 1.2j)]


def outline(*corners):
    return list(zip(corners, (*corners[1:], corners[0]), strict=True))


def box(centre, size):
    return outline(*(centre + size / 2 * corner for corner in (1 + 1j, 1j - 1, -1 - 1j, 1 - 1j)))


ROOM = [*outline(-4 - 3j, 12 - 3j, 12 + 2j, 9 + 4j, -4 + 4j), *box(3 + 2.5j, 1), *box(7 - 2j, 0.8)]


def scan_among(walls, pose, random, stamp=0.0, angles=FRONT, noise=0.01, velocity=STILL, tick=0.0):
    """Return the scan of a scanner that sets out from `pose`, with `tick` s between beams."""
    start, end = np.array(walls, complex).T
    delays = tick * np.arange(len(angles))
    places = pose.to_parent(velocity.position * delays)[:, None]
    rays = np.exp(1j * (pose.yaw + velocity.yaw * delays + angles))[:, None]
    start, end = (start - places) / rays, (end - places) / rays
    crossed = start.imag * end.imag < 0
    share = start.imag / np.where(crossed, start.imag - end.imag, 1.0)
    reach = start.real + share * (end.real - start.real)
    ranges = np.where(crossed & (reach > 0), reach, np.inf).min(1)
    ranges += random.normal(0, noise, len(angles))
    return Scan(stamp, "laser", angles[0], angles[1] - angles[0], ranges, np.zeros(0), tick)
