import numpy as np
import pytest
from support.scenes import feed, inputs_of, mapped, points_of, sightings, straight, ticks

from benchmarks.scenarios import field, trial
from smlam_ros import Pipeline, Pose, Settings, SmlamError, State, load_map, save_map
from smlam_ros.mapping.cekf import estimator as cekf
from smlam_ros.mapping.cekf import slam_filter, whole_state
from smlam_ros.mapping.cekf.compressed_filter import NEGLIGIBLE, CompressedFilter, Equations


class Shadowed(CompressedFilter):
    """Beside the compressed filter, a textbook EKF over the whole state gets the same models."""

    def __init__(self, head, ids, mean, covariance, negligible):
        super().__init__(head, ids, mean, covariance, negligible)
        self.head, self.order, self.x, self.p = head, list(ids), mean.copy(), covariance.copy()

    def own(self, columns):
        places = [
            self.head + 2 * self.order.index(one) + axis for one in self.active for axis in (0, 1)
        ]
        return np.array([*range(self.head), *places])[columns]

    def predict(self, head, columns, jacobian, noise):
        whole, own = np.eye(len(self.x)), self.own(columns)
        whole[: self.head] = 0.0
        whole[: self.head, own] = jacobian
        self.x[: self.head] = head + jacobian @ (self.x[own] - self.mean[columns])
        self.p = whole @ self.p @ whole.T
        self.p[: self.head, : self.head] += noise
        super().predict(head, columns, jacobian, noise)

    def update(self, equations):
        columns, jacobian, innovation, noise = equations
        own = self.own(columns)
        predicted = jacobian @ self.p[np.ix_(own, own)] @ jacobian.T + noise
        gain = self.p[:, own] @ jacobian.T @ np.linalg.inv(predicted)
        self.x = self.x + gain @ (innovation + jacobian @ (self.mean[columns] - self.x[own]))
        self.p = self.p - gain @ predicted @ gain.T
        self.p = (self.p + self.p.T) / 2
        super().update(equations)

    def extend(self, ids, value, columns, jacobian, noise):
        own, rows = self.own(columns), np.zeros((len(value), len(self.x)))
        rows[:, own] = jacobian
        whole = np.vstack([np.eye(len(self.x)), rows])
        self.x = np.append(self.x, value + jacobian @ (self.x[own] - self.mean[columns]))
        self.p = whole @ self.p @ whole.T
        self.p[-len(value) :, -len(value) :] += noise
        self.order += ids
        super().extend(ids, value, columns, jacobian, noise)


def two_laps(monkeypatch, negligible):
    """Return the errors of its mean and covariance after two laps through a dozen regions."""
    monkeypatch.setattr(
        slam_filter, "CompressedFilter", lambda *state: Shadowed(*state, negligible)
    )
    random, settings = (
        np.random.default_rng(3),
        Settings(detector="external", estimator="cekf", max_range=10),
    )
    poles = (30 + random.uniform(2, 6, 70) * (-1) ** np.arange(70)) * np.exp(
        2j * np.pi * np.arange(70) / 70
    )
    path = field.poses_along(30 * np.exp(1j * np.arange(0, 4 * np.pi, 0.02)))
    pipeline = Pipeline(settings)
    list(
        field.cross(
            pipeline, field.viewpoints(poles, path, settings, field.Wheels(0.02, 0.004), random)
        )
    )
    assert pipeline.estimator.mapper.estimator.region_changes > 30
    core = pipeline.estimator.mapper.estimator.filter.core
    assert len(core.active) < 25
    core.enter([])
    assert len(core.whole.places) == 70
    return errors_of(core)


def errors_of(core):
    ids = list(core.whole.places)
    rows = core.whole.rows(ids)
    own = [*range(core.head)]
    own += [core.head + 2 * core.order.index(key) + axis for key in ids for axis in (0, 1)]
    covariance = core.whole.covariance(rows)[:, rows]
    return core.whole.mean[rows] - core.x[own], covariance - core.p[np.ix_(own, own)]


def test_it_equals_a_plain_ekf_across_region_changes(monkeypatch):
    assert max(abs(errors).max() for errors in two_laps(monkeypatch, 0.0)) < 1e-8


def test_its_shortcut_stays_within_10_mm_and_is_never_more_confident(monkeypatch):
    mean, covariance = two_laps(monkeypatch, NEGLIGIBLE)
    assert 1e-8 < abs(mean).max() < 0.010
    assert np.linalg.eigvalsh(covariance)[0] > -1e-9


@pytest.mark.parametrize("seed", range(3))
def test_global_updates_may_wait_while_points_come_and_go(monkeypatch, seed):
    monkeypatch.setattr(whole_state, "_SLICE", 1)
    monkeypatch.setattr(whole_state, "_ROOMS", (8,))
    random, core = np.random.default_rng(seed), Shadowed(2, [], np.zeros(2), np.eye(2), 0.0)
    for key in range(60):
        core.predict(core.mean[:2] + 1, np.arange(2), np.eye(2), 0.1 * np.eye(2))
        core.extend([key], random.normal(size=2), np.arange(2), np.eye(2), 0.1 * np.eye(2))
        columns = np.append(np.arange(2), core.rows([random.choice(list(core.active))]))
        core.update(Equations(columns, random.normal(size=(2, 4)), np.ones(2), np.eye(2)))
        known = [*core.whole.places, key]
        core.enter(random.choice(known, 3), without=random.choice(known, int(key % 3 == 2)))
    core.enter([])
    assert len(core.whole.mean) < 2 * 45  # new points have taken the places of dropped ones
    assert max(abs(errors).max() for errors in errors_of(core)) < 1e-8


def test_first_estimates_keep_it_from_learning_the_maps_heading():
    settings, random = Settings(detector="external", estimator="cekf"), np.random.default_rng(0)
    pipeline, poles = Pipeline(settings), np.array([5 + 3j, 8 - 2j, 2 - 6j])
    pipeline.set_pose(Pose(), np.diag([0.0, 0.0, 0.01]))
    path = straight(100, 0.05)
    list(field.cross(pipeline, field.viewpoints(poles, path, settings, field.Wheels(), random)))
    state = pipeline.estimator.mapper.estimator.filter
    assert len(state.rows) == 3
    assert state.covariance([0], state.rows[:0])[-1, -1] >= 0.01


@pytest.mark.parametrize("innovation", [1e4, np.nan])
def test_an_absurd_observation_moves_nothing_far(innovation):
    core = CompressedFilter(2, [], np.zeros(2), 0.01 * np.eye(2))
    core.update(Equations(np.arange(2), np.eye(2), np.array([innovation, 0]), 0.01 * np.eye(2)))
    assert abs(core.mean).max() < 0.1


@pytest.mark.parametrize(
    ("first", "second"),
    [("gpf", "cekf"), ("cekf", "gpf"), ("cekf", "cekf"), ("gpf", "gpf_invariants")],
)
def test_a_map_saved_by_either_is_extended_by_both(tmp_path, first, second):
    feed(before := Pipeline(Settings(estimator=first)), inputs_of(ticks()[:400]))
    save_map(before.snapshot(), tmp_path / "map.json")
    after = Pipeline(Settings(estimator=second), load_map(tmp_path / "map.json"))
    assert feed(after, inputs_of(ticks()[400:]))[-1].estimate.state is State.TRACKING
    score = trial.score_map(after.snapshot(), points_of(mapped()), Pose())
    assert (score.missed, score.extra) == (0, 0)
    assert score.rmse < 0.02
    assert len(before.snapshot().landmarks) < len(mapped().landmarks)


def test_a_full_map_says_so_and_a_larger_one_is_refused(monkeypatch):
    monkeypatch.setattr(cekf, "CAPACITY", 3)
    pipeline = Pipeline(Settings(detector="external", estimator="cekf"))
    feed(pipeline, sightings([6 + 3j, 9 - 4j, 14 + 2j], straight(10)))
    feed(pipeline, sightings([6 + 3j, 9 - 4j, 14 + 2j, 8j], straight(30)[10:], 1.0))
    assert len(pipeline.snapshot().landmarks) == 3
    assert "the map is full" in pipeline.tally.causes["estimator"]
    with pytest.raises(SmlamError, match="use estimator gpf"):
        Pipeline(Settings(estimator="cekf"), mapped())
