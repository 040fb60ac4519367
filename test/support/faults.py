"""Faults of scanners and of transport that lose no information. Each turns inputs into inputs."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from smlam_ros import Odometry, Pose, Scan, Transform
from smlam_ros.sensing.frames import link_at


def changed(inputs, scan=None, mount=None, odometry=None):
    for value in inputs:
        change = {Scan: scan, Transform: mount, Odometry: odometry}.get(type(value))
        result = change(value) if change else value
        yield from result if isinstance(result, list) else [result]


def turned(link, **angles):
    axes, degrees = "".join(angles), list(angles.values())
    return link._replace(rotation=tuple(Rotation.from_euler(axes, degrees, degrees=True).as_quat()))


def no_return_as(value):
    def scan(sweep):
        empty = ~sweep.returns(0, math.inf)
        return sweep._replace(
            ranges=np.where(empty, value, sweep.ranges),
            intensities=np.where(empty, 9.0, sweep.intensities),
        )

    return lambda inputs: changed(inputs, scan)


def upside_down(inputs):
    def scan(sweep):
        return sweep._replace(angle_min=-sweep.angle_min, angle_increment=-sweep.angle_increment)

    return changed(inputs, scan, lambda link: turned(link, x=180, z=0))


def reversed_sweep(inputs):
    def scan(sweep):
        last = len(sweep.ranges) - 1
        return sweep._replace(
            stamp=sweep.stamp + last * sweep.time_increment,
            angle_min=sweep.angle_min + last * sweep.angle_increment,
            angle_increment=-sweep.angle_increment,
            time_increment=-sweep.time_increment,
            ranges=sweep.ranges[::-1],
            intensities=sweep.intensities[::-1],
        )

    return changed(inputs, scan)


def backwards_on_a_mast(inputs):
    def mount(link):
        x, y, z = link.translation
        mast = turned(Transform(link.stamp, link.parent, "mast", (x, 0, 1), ()), x=0, z=90)
        return [mast, turned(link._replace(parent="mast", translation=(y, 0, z - 1)), x=0, z=90)]

    return changed(inputs, lambda sweep: sweep._replace(angle_min=sweep.angle_min - math.pi), mount)


def changing_beam_count(inputs):
    random = np.random.default_rng(0)

    def scan(sweep):
        before, after = random.integers(0, 20, 2)
        return sweep._replace(
            stamp=sweep.stamp - before * sweep.time_increment,
            angle_min=sweep.angle_min - before * sweep.angle_increment,
            ranges=np.pad(sweep.ranges, (before, after)),
            intensities=np.pad(sweep.intensities, (before, after)),
        )

    return changed(inputs, scan)


def two_scanners(inputs):
    """Every second scan comes from a twin that is mounted sideways."""
    turn = iter(range(10**9))

    def scan(sweep):
        return (
            sweep._replace(frame="twin", angle_min=sweep.angle_min - math.pi / 2)
            if next(turn) % 2
            else sweep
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
    return lambda inputs: sorted(
        inputs, key=lambda value: value.stamp + delay * isinstance(value, kind)
    )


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
    for value in inputs:
        yield (
            link_at(value.stamp, value.frame, value.child_frame, value.pose)
            if isinstance(value, Odometry)
            else value
        )


def three_echoes(inputs):
    """Later echoes come in frames of their own, are empty, and here arrive first."""

    def scan(first):
        empty = first._replace(ranges=first.ranges + math.inf, intensities=0 * first.intensities)
        return [empty._replace(frame="echo_2"), first, empty._replace(frame="echo_3")]

    def mount(link):
        return [link._replace(child=frame) for frame in (link.child, "echo_2", "echo_3")]

    return changed(inputs, scan, mount)


def in_parts(inputs):
    def scan(whole):
        return [
            whole._replace(
                stamp=whole.stamp + beam * whole.time_increment,
                angle_min=whole.angle_min + beam * whole.angle_increment,
                ranges=whole.ranges[beam : beam + 60],
                intensities=whole.intensities[beam : beam + 60],
            )
            for beam in range(0, len(whole.ranges), 60)
        ]

    return changed(inputs, scan)


def prefixed_tf(inputs):
    """The odometry is on TF alone, which a second vehicle shares."""
    for value in odometry_on_tf(inputs):
        if isinstance(value, Scan):
            yield value._replace(frame=f"ours/{value.frame}")
        else:
            yield link_at(value.stamp, "theirs/odom", "theirs/base_link", Pose())
            yield value._replace(parent=f"ours/{value.parent}", child=f"ours/{value.child}")


def child_frame_is_odom(inputs):
    return changed(inputs, odometry=lambda reading: reading._replace(child_frame="odom"))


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
            three_echoes,
            in_parts,
            prefixed_tf,
            child_frame_is_odom,
        )
    },
}
