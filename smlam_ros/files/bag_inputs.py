"""Finds the pipeline's inputs in a bag."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import SmlamError
from ..sensing import inputs
from ..sensing.clouds import Cloud, read_cloud
from ..sensing.inputs import Detections, Odometry, Scan, Transform
from .bag import CLOUD, ODOMETRY, POSES, SCAN, TF, Bag

Input = Scan | Cloud | Detections | Odometry | Transform
_SCAN_KINDS = {"auto": (SCAN, CLOUD), "laser_scan": (SCAN,), "point_cloud": (CLOUD,)}
_OUTPUTS = "/anchors", "/landmark_cloud", "/cloud_scan"  # the node's own, which are no sensor's


class Received(NamedTuple):
    value: Input
    topic: str
    time: float  # when it was recorded


def choose_topics(
    bag: Bag,
    external: bool,
    scans: Sequence[str] | None,
    odometry: str | None,
    scan_type: str = "auto",
) -> set[tuple[str, str]]:
    """Take the named topics, else those with the node's names, else the only ones of their type.

    Where a bag has both, scans go before clouds.
    """
    kinds, default = ((POSES,), "/detections") if external else (_SCAN_KINDS[scan_type], "/scan")
    flag, sweeps = "--scan-topic, which may be repeated", []
    for name in scans or [""]:
        present = [kind for kind in kinds if _of_kind(bag, kind, name)]
        present += [kind for kind in kinds if _of_kind(bag, kind)]
        sweeps += _choose(bag, (present or kinds)[0], name, default, flag)
    if not sweeps:
        kind = " or ".join(kinds)
        other, setting = (SCAN, "reflector") if external else (POSES, "external")
        hint = f". For its {other}, set detector to {setting}" if _of_kind(bag, other) else ""
        raise SmlamError(f"{bag.path} has no topic of type {kind}; it has {_listing(bag)}{hint}")
    transforms = [
        (topic, TF) for topic, _ in _of_kind(bag, TF) if topic.endswith(("/tf", "/tf_static"))
    ]
    return {*sweeps, *_choose(bag, ODOMETRY, odometry, "/odom", "--odom-topic"), *transforms}


def read_inputs(bag: Bag, topics: set[tuple[str, str]]) -> Iterator[Received]:
    readers = {
        SCAN: inputs.read_scan,
        CLOUD: read_cloud,
        POSES: inputs.read_detections,
        ODOMETRY: inputs.read_odometry,
    }
    for record, message in bag.messages(topics):
        values: list[Input]
        if record.kind == TF:
            static = record.topic.endswith("_static")
            values = [inputs.read_transform(link, static) for link in message.transforms]
        else:
            values = [readers[record.kind](message)]  # type: ignore[list-item]
        for value in values:
            yield Received(value, record.topic, record.received)


def _of_kind(bag: Bag, kind: str, name: str | None = "") -> list[tuple[str, str]]:
    """Return the topics of this type, or those of them that have this name in any namespace."""
    topics = sorted(topic for topic, own in bag.topics if own == kind)
    if name:
        return [(topic, kind) for topic in topics if topic.endswith("/" + name.lstrip("/"))]
    return [(topic, kind) for topic in topics if not topic.endswith(_OUTPUTS)]


def _listing(bag: Bag) -> str:
    return ", ".join(sorted({topic for topic, _ in bag.topics}))


def _choose(
    bag: Bag, kind: str, named: str | None, default: str, flag: str
) -> list[tuple[str, str]]:
    found = _of_kind(bag, kind)
    choices = ", ".join(topic for topic, _ in found) or "none"
    wanted = ("/" + named.lstrip("/") if named else default, kind)
    if wanted in bag.topics:
        return [wanted]
    in_namespace = [(topic, kind) for topic, _ in found if topic.endswith(f"/{named}")]
    if named and len(in_namespace) == 1:
        return in_namespace
    if named:
        raise SmlamError(f"{bag.path} has no topic {named} of type {kind}; of that type: {choices}")
    if len(found) > 1:
        raise SmlamError(
            f"{bag.path} has several topics of type {kind}; pick one with {flag}: {choices}"
        )
    return found
