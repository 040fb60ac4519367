"""1,100 drives on which no fix is right, or on which a wrong one is tempting."""

from __future__ import annotations

import numpy as np

from smlam_ros import Pipeline, Settings, State
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.world import car_park, open_field

from .common import in_parallel, table
from .scenarios import traps, trial

_FIRST_SEED = 100_000  # development and the tests use other seeds
_WRONG = 1.0  # m; mapping drifts by less on these short drives
TRAPS = {
    "no pose, on an unmapped avenue like a mapped one": (traps.another_avenue, 100),
    "a given pose one aisle off": (traps.wrong_aisle, 150),
    "a given pose on another site's map": (traps.another_site, 150),
    "mapping near-regular rows": (traps.near_regular_rows, 200),
    "mapping among people who shine": (traps.walkers, 100),
    "another building's walls": (traps.another_building, 100),
    "walls that have changed": (traps.changed_scenery, 100),
    "mapping up a ramp": (traps.ramp, 100),
}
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
    return any(outcome.step.estimate.pose for outcome in outcomes), outcomes[
        -1
    ].step.estimate.reason


def trapped(kind: str, seed: int) -> bool:
    """Say if it ever says `tracking` at a wrong pose."""
    return any(
        estimate.state is State.TRACKING
        and (true is None or abs((estimate.pose or true).position - true.position) > _WRONG)
        for estimate, true in TRAPS[kind][0](seed)
    )


def main() -> dict[str, str]:
    cases = [(kind, _FIRST_SEED + number, 30.0) for kind in KINDS for number in range(25)]
    fixes = sum(fixed for fixed, _ in in_parallel(drive, cases))
    rows = [("no pose, on a wrong, mirrored or symmetric map", len(cases), fixes)]
    for kind, (_, count) in TRAPS.items():
        wrong = in_parallel(trapped, [(kind, _FIRST_SEED + number) for number in range(count)])
        rows.append((kind, count, sum(wrong)))
    return {"false_fixes": table(("case", "drives", "with a false fix"), rows)}
