"""Faults of scanners and of transport that lose no information. Each turns inputs into inputs."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from smlam_ros import Odometry, Scan, Transform
from smlam_ros.sensing.frames import link_at


def changed(inputs, scan=None, mount=None):
    for value in inputs:
        change = {Scan: scan, Transform: mount}.get(type(value))
        result = change(value) if change else value
        yield from result if isinstance(result, list) else [result]


def turned(link, **angles):
    axes, degrees = "".join(angles), list(angles.values())
    return link._replace(rotation=tuple(Rotation.from_euler(axes, degrees, degrees=True).as_quat()))


def no_return_as(value):
    def scan(one):
        empty = ~one.returns(0, math.inf)
        return one._replace(
            ranges=np.where(empty, value, one.ranges),
            intensities=np.where(empty, 9.0, one.intensities),
        )

    return lambda inputs: changed(inputs, scan)


def upside_down(inputs):
    def scan(one):
        return one._replace(angle_min=-one.angle_min, angle_increment=-one.angle_increment)

    return changed(inputs, scan, lambda link: turned(link, x=180, z=0))


def reversed_sweep(inputs):
    def scan(one):
        last = len(one.ranges) - 1
        return one._replace(
            stamp=one.stamp + last * one.time_increment,
            angle_min=one.angle_min + last * one.angle_increment,
            angle_increment=-one.angle_increment,
            time_increment=-one.time_increment,
            ranges=one.ranges[::-1],
            intensities=one.intensities[::-1],
        )

    return changed(inputs, scan)


def backwards_on_a_mast(inputs):
    def mount(link):
        x, y, z = link.translation
        mast = turned(Transform(link.stamp, link.parent, "mast", (x, 0, 1), ()), x=0, z=90)
        return [mast, turned(link._replace(parent="mast", translation=(y, 0, z - 1)), x=0, z=90)]

    return changed(inputs, lambda one: one._replace(angle_min=one.angle_min - math.pi), mount)


def changing_beam_count(inputs):
    random = np.random.default_rng(0)

    def scan(one):
        before, after = random.integers(0, 20, 2)
        return one._replace(
            stamp=one.stamp - before * one.time_increment,
            angle_min=one.angle_min - before * one.angle_increment,
            ranges=np.pad(one.ranges, (before, after)),
            intensities=np.pad(one.intensities, (before, after)),
        )

    return changed(inputs, scan)


def two_scanners(inputs):
    """Every second scan comes from a twin that is mounted sideways."""
    turn = iter(range(10**9))

    def scan(one):
        return (
            one._replace(frame="twin", angle_min=one.angle_min - math.pi / 2)
            if next(turn) % 2
            else one
        )

    return changed(
        inputs, scan, lambda link: [link, turned(link._replace(child="twin"), x=0, z=90)]
    )


def second_parent(inputs):
    for value in inputs:
        yield value
        if isinstance(value, Scan):
            yield Transform(value.stamp, "map", value.frame, (0, 0, 0), (0, 0, 0, 1), False)


def arriving(kind, delay):
    return lambda inputs: sorted(inputs, key=lambda one: one.stamp + delay * isinstance(one, kind))


def repeated_stamps(inputs):
    for number, value in enumerate(inputs):
        yield value
        if number % 7 == 0 and not isinstance(value, Transform):
            yield value._replace(
                stamp=value.stamp - 0.3 * (number % 2) * isinstance(value, Odometry)
            )


def stray_stamps(inputs):
    for number, value in enumerate(inputs):
        yield value
        if number % 499 == 100:
            yield value._replace(stamp=(value.stamp + 1e6) * (number % 2))


def odometry_on_tf(inputs):
    for one in inputs:
        yield (
            link_at(one.stamp, one.frame, one.child_frame, one.pose)
            if isinstance(one, Odometry)
            else one
        )


LOSSLESS = {
    **{f"no_return_{value}": no_return_as(value) for value in (0.0, math.nan, math.inf, 81.9)},
    "late_scans": arriving(Scan, 0.7),
    "early_scans": arriving(Odometry, 0.4),
    "late_mount": arriving(Transform, 1.5),
    **{
        fault.__name__: fault
        for fault in (
            upside_down,
            reversed_sweep,
            backwards_on_a_mast,
            changing_beam_count,
            two_scanners,
            second_parent,
            repeated_stamps,
            stray_stamps,
            odometry_on_tf,
        )
    },
}
