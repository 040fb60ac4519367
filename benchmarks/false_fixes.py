"""Drives on which no fix is right: with another site's map, or on a symmetric one."""

from __future__ import annotations

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.world import car_park, open_field

from .common import in_parallel, table
from .scenarios import trial

KINDS = ("wrong map", "mirrored map", "grid", "half turn")


def drive(kind: str, seed: int, seconds: float = 60.0) -> tuple[bool, str]:
    """Return whether a fix was accepted, and the last reason given."""
    world, random = car_park(seed), np.random.default_rng(seed)
    if kind == "grid":
        x, y = np.meshgrid(
            np.arange(-4, 5) * random.uniform(6, 10), np.arange(-3, 4) * random.uniform(6, 10)
        )
        poles = (x + 1j * y).ravel()
        world = open_field(
            world.route, poles + 0.01 * random.normal(size=2 * len(poles)).view(complex)
        )
    elif kind == "half turn":
        half = world.poles[abs(world.poles[:, None] + world.poles).min(1) > 1][:8]
        world = open_field(world.route, np.append(half, -half))
    mapped = {"wrong map": car_park(seed + 1000).poles, "mirrored map": world.poles.conj()}
    pipeline = Pipeline(Settings(mode="localization"), trial.survey(mapped.get(kind, world.poles)))
    outcomes = trial.run(pipeline, Cycab(seed, world).drive(seconds))
    return any(one.step.estimate.pose for one in outcomes), outcomes[-1].step.estimate.reason


def main() -> dict[str, str]:
    rows = []
    for kind in KINDS:
        runs = in_parallel(drive, [(kind, seed) for seed in range(50)])
        ambiguous = sum("more than one way" in reason for _, reason in runs)
        rows.append((kind, sum(fixed for fixed, _ in runs), ambiguous))
    return {"false_fixes": table(("case", "drives with a fix", "ending as ambiguous"), rows)}
