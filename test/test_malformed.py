"""Seeded property tests: whatever comes in, nothing crashes and no NaN comes out."""

import json
import math

import numpy as np
import pytest
from support.scenes import inputs_of, mapped, points_of, sightings, straight, ticks

from smlam_ros import (
    Detections,
    Odometry,
    Pipeline,
    Pose,
    Scan,
    Settings,
    SmlamError,
    load_map,
    save_map,
)

NASTY = [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-30, 1e-4, 3e38, -3e38, 1e7, 50.0, 2.0]
VARIANTS = [{}, {}, {"estimator": "cekf", "matcher": "jcbb"}, {"detector": "trunk"}]


def spoiled_array(random, values):
    values = values.copy()
    values[random.random(values.shape) < random.choice([0.01, 0.3, 1.0])] = random.choice(NASTY)
    return values[: random.integers(len(values) + 1)] if random.random() < 0.2 else values


def spoiled(random, value):
    field, nasty = random.choice(value._fields), float(random.choice(NASTY))
    old = getattr(value, field)
    if isinstance(old, np.ndarray):
        return value._replace(**{field: spoiled_array(random, old)})
    if isinstance(old, tuple):
        parts = list(old)
        parts[random.integers(len(parts))] = nasty
        return value._replace(
            **{field: Pose(*parts) if isinstance(value, Odometry) else tuple(parts)}
        )
    if isinstance(old, str):
        return value._replace(**{field: str(random.choice(["", "map", "laser", "base_link"]))})
    return value._replace(**{field: nasty + old * random.integers(2)})


def assert_sound(pipeline, inputs):
    for value in inputs:
        pipeline.add(value)
        for estimate in [*(step.estimate for step in pipeline.process()), pipeline.now()]:
            if estimate and estimate.pose:
                assert np.isfinite([*estimate.pose, *estimate.covariance.flat]).all()
                assert (estimate.covariance.diagonal() >= 0).all()
    assert np.isfinite(points_of(pipeline.snapshot())).all()


@pytest.mark.parametrize("seed", range(24))
def test_malformed_scans_odometry_and_transforms(seed, tmp_path):
    random, pipeline = (
        np.random.default_rng(seed),
        Pipeline(
            Settings(**VARIANTS[seed // 6]), mapped()._replace(pose=Pose()) if seed % 2 else None
        ),
    )
    share, (mount, *inputs) = (0.01, 0.05, 0.3)[seed % 3], inputs_of(ticks(1, 12))
    inputs = [
        one for n, value in enumerate(inputs) for one in ([mount, value] if n % 9 == 0 else [value])
    ]
    assert_sound(
        pipeline, (spoiled(random, one) if random.random() < share else one for one in inputs)
    )
    save_map(pipeline.snapshot(), tmp_path / "map.json")
    assert load_map(tmp_path / "map.json").landmarks == pipeline.snapshot().landmarks


@pytest.mark.parametrize("seed", range(8))
def test_malformed_and_crowded_detections(seed):
    random = np.random.default_rng(seed)
    poles = random.uniform(-15, 15, 2 * (4, 10, 60, 400)[seed % 4]).view(complex)
    poles[1] = poles[0] + 0.2 * (seed % 3)
    inputs = (
        spoiled(random, v) if random.random() < 0.1 else v for v in sightings(poles, straight(40))
    )
    assert_sound(Pipeline(Settings(detector="external")), inputs)


def test_a_scan_of_nothing_but_glints_is_bounded():
    random, pipeline = np.random.default_rng(0), Pipeline(Settings(free_standing=False))
    for number, pose in enumerate(straight(30)):
        bright = np.arange(4000) % 5 == 0
        scan = Scan(
            number / 10, "base_link", -3.0, 0.0015, random.uniform(1, 29, 4000), bright * 1.0
        )
        assert_sound(pipeline, [Odometry(scan.stamp, pose), scan])
        assert len(pipeline.last.detections) <= 64
    assert len(pipeline.snapshot().hypotheses) <= 200


def test_too_many_detections_are_refused():
    pipeline = Pipeline(Settings(detector="external"))
    pipeline.add(Detections(0.0, "base_link", np.ones((1001, 3))))
    assert "the limit is 1000" in pipeline.tally.causes["malformed_scans"]


def test_malformed_map_files(tmp_path):
    path, random, refused = tmp_path / "map.json", np.random.default_rng(0), 0
    save_map(mapped(1, 12)._replace(pose=Pose()), path)
    text = path.read_text()
    for _ in range(150):
        parent = tree = json.loads(text)
        while True:
            keys = list(parent) if isinstance(parent, dict) else range(len(parent))
            key = keys[random.integers(len(keys))]
            if not (isinstance(parent[key], dict | list) and parent[key]) or random.random() < 0.25:
                break
            parent = parent[key]
        choices = [*NASTY, None, "x", [], {}, [[]], True, 10**30, 3]
        parent[key] = choices[random.integers(len(choices))]
        if random.random() < 0.15:
            del parent[key]
        path.write_text(
            json.dumps(tree)[: random.integers(len(text)) if random.random() < 0.1 else None]
        )
        try:
            saved = load_map(path)
        except SmlamError as error:
            refused += path.name in str(error)
        else:
            assert_sound(Pipeline(Settings(), saved), inputs_of(ticks(1, 2)))
    assert refused > 90
