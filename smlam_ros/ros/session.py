"""The configured node: messages into the pipeline, results out."""

from __future__ import annotations

import functools
import math
import time
from concurrent.futures import Future
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from ..errors import SmlamError
from ..files.file_set import full_path
from ..files.landmark_table import save_landmark_table
from ..health import Health, Standing
from ..localization.estimate import State
from ..pipeline import Pipeline
from ..sensing import inputs
from ..sensing.shedding import LoadShedder
from ..settings import Settings
from .common import sensor_data, wall_timer
from .keeper import MapKeeper
from .missing_links import MissingLinks
from .news import News, describe_map
from .outputs import Outputs
from .sensors import Sensors
from .transforms import Listener

_ODOMETRY_SILENCE = 0.3  # s without the topic until `/tf` is read at once; shorter costs CPU
_LOG_PERIOD = 30.0  # s between two log lines of one cause
# Messages that may queue. Odometry is never shed, so its queue must outlast a stall of seconds.
_ODOMETRY_DEPTH = 500


class Session:
    def __init__(self, node: Any, settings: Settings, outputs: Outputs, tf: Listener) -> None:
        self._node, self._outputs, self._tf, self.settings = node, outputs, tf, settings
        self._odometry_heard = -math.inf
        self._keeper = self._new_keeper(settings.map_file)
        self.pipeline = Pipeline(
            settings,
            self._keeper.loaded,
            _lookup=tf.lookup,
            _shedder=LoadShedder(),
        )
        self.pipeline.inputs.frames = tf.frames
        self._sensors: Sensors | None = None
        self._subscriptions: list[Any] = []  # the odometry's, if any, and last the given pose's
        self._timers: list[Any] = []
        self._health: Health | None = None
        self._saving: Future[str] | None = None
        self._save_trouble = ""
        self._logged: dict[str, float] = {}
        self._links = MissingLinks(settings, tf, outputs.spare_broadcasters, self._tell)
        self._news, self._last_save, self._sensor = News(self.pipeline), "", ""
        self._time, self._time_jumped = (0, 0), False  # the clock, and the odometry's restarts
        outputs.clear()

    def activate(self) -> None:
        node, settings = self._node, self.settings
        self._sensors = Sensors(node, settings, self._on_scan)
        # Reliable: a pose is sent only once.
        self._subscriptions = [
            node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, 5)
        ]
        sources = {topic: topic for topic in self._sensors.subscriptions}
        if settings.has_wheels:
            qos, sources["odometry"] = sensor_data(_ODOMETRY_DEPTH), node.resolve_topic_name("odom")
            self._subscriptions.insert(
                0, node.create_subscription(Odometry, "odom", self._on_odometry, qos)
            )
        self._health = Health(self.pipeline, sources, time.monotonic())
        periods = (
            (0.2, self._glance),
            (1.0, self._report),
            (settings.grid_period, lambda: self._keeper.painter.paint(self.pipeline)),
            (settings.save_period, self._save_in_background),
        )
        self._timers = [
            wall_timer(node, max(period, 0.05), call) for period, call in periods if period
        ]
        self._keeper.painter.paint(self.pipeline)

    def deactivate(self) -> None:
        scanners = self._sensors.subscriptions.values() if self._sensors else ()
        for subscription in (*scanners, *self._subscriptions):
            self._node.destroy_subscription(subscription)
        for timer in self._timers:
            self._node.destroy_timer(timer)
        if self._health is not None:
            # The state and the markers are latched, and the pose now goes stale.
            self._outputs.standing(self.pipeline, Standing(State.LOST, 0.0, "the node is inactive"))
        self._sensors, self._subscriptions, self._timers, self._health = None, [], [], None

    def close(self, must: bool) -> None:
        """Save, and end. If the save fails, it raises; it then ends only if it `must`."""
        try:
            self._put_away()
        except SmlamError as error:
            if not must:
                raise _kept(error) from None
            rescue = self._keeper.rescue(self.pipeline, self.settings.save_file)
            self._end()
            raise SmlamError(f"{error}; {rescue}") from None
        self._end()

    def urgent_subscriptions(self) -> list[Any]:
        """`/tf` is busy, and is sampled unless the odometry or a mount must come from it."""
        if self._sensors is None:
            return []
        needed = self._tf.needed or time.monotonic() - self._odometry_heard > _ODOMETRY_SILENCE
        needed = needed or self._links.must_listen
        needed = needed or (self.settings.tf_broadcast and self._tf.audit_is_due())
        urgent = [*self._sensors.subscriptions.values(), *self._subscriptions[:-1]]
        return urgent + (self._tf.subscriptions if needed else [])

    def take(self, value: Any, stamp: Any = None) -> None:
        if self._health is None:
            return
        moved = self.pipeline.add(value)
        while (pending := self.pipeline._locate_next()) is not None:
            if not pending.located.carried:  # TF need not wait for the work on the map
                self._on_located(pending.sweep_end)
            step = self.pipeline._update_map(pending)
            self._outputs.quality(step.estimate.quality)
            self._health.add(step)
            if step.view and self._sensors and self._sensors.has_clouds:
                self._outputs.cloud_scan(step.view.scan)
            self._tell(self._news.of_scan())
            self._keeper.note_scan(self.pipeline.mode == "slam")
            if not self.settings.has_wheels:  # each scan moves the pose on
                self._links.on_odometry(self._outputs.laser_odometry(self.pipeline))
                self._on_motion()
        if moved:
            self._on_motion(stamp)

    def save(self) -> str:
        return self._keeper.save(self.pipeline, self.settings.save_file)

    def save_report(self) -> str:
        if not (name := self.settings.save_file or self.settings.map_file):
            raise SmlamError("the report goes beside save_file or map_file; set one of them")
        path, pipeline = full_path(name).with_suffix(".landmarks.csv"), self.pipeline
        if self.settings.map_file and path == full_path(self.settings.map_file):
            raise SmlamError(f"the report would overwrite the map {path}; set another save_file")
        entries = pipeline.estimator.census.entries()
        save_landmark_table(entries, pipeline.snapshot().landmarks, path)
        return f"the report on each landmark is in {path}"

    def replace_map(self, map_file: str) -> str:
        """Go on with the map in a file, or with an empty one. If that fails, nothing changes.

        Return what became of the present map, as a clause to append.
        """
        try:
            outcome = self._put_away(about_to_load=map_file)
        except SmlamError as error:
            raise _kept(error) from None
        keeper = self._new_keeper(map_file)
        self.pipeline.start(keeper.loaded, self.pipeline.mode)
        self._keeper.close()
        self._keeper, self._news = keeper, News(self.pipeline)
        self._outputs.clear()
        self._outputs.state(State.INITIALIZING)
        return outcome and f". The map before: {outcome}"

    def _end(self) -> None:
        self._keeper.close()
        self.deactivate()

    def _new_keeper(self, map_file: str) -> MapKeeper:
        publish = functools.partial(self._outputs.grid, frame=self.settings.map_frame)
        keeper = MapKeeper(self.settings, map_file, publish, self._warn)
        self._tell(map_file and describe_map(keeper.loaded, map_file))
        return keeper

    def _tell(self, news: str) -> None:
        if news:
            self._node.get_logger().info(news)

    def _warn(self, message: str) -> None:
        self._node.get_logger().warning(message)

    def _put_away(self, about_to_load: str = "") -> str:
        """Save the present map before it is dropped. Raise if dropping it would lose anything."""
        keeper, name = self._keeper, self.settings.save_file
        on_disk = keeper.is_on_disk()
        if not self._has_something_to_save():
            unsaved = self.pipeline.estimator.size and not on_disk
            return "not saved, as save_file is empty" if unsaved else ""
        reloading = about_to_load and full_path(about_to_load) == full_path(name)
        if reloading and on_disk:
            return ""
        try:
            outcome = (keeper.save_aside if reloading else keeper.save)(self.pipeline, name)
        except SmlamError as error:
            if not on_disk:
                raise
            outcome = f"{error}; the map is unchanged since it was loaded or saved"
        self._node.get_logger().info(outcome)
        return outcome

    def _has_something_to_save(self) -> bool:
        return bool(self.settings.save_file and self.pipeline.estimator.size)

    def _save_in_background(self) -> None:
        if self._has_something_to_save() and self._saving is None:
            self._saving = self._keeper.save_in_background(self.pipeline, self.settings.save_file)

    def _on_motion(self, stamp: Any = None) -> None:
        self._outputs.pose(self.pipeline, True, stamp)
        queue = self.pipeline.inputs
        self._links.on_motion(queue.history.newest, queue.base_frame, self._sensor)

    def _on_located(self, sweep_end: float) -> None:
        assert self._health is not None
        self._outputs.pose(self.pipeline, moved=False)
        self._health.latencies.append(self._node.get_clock().now().nanoseconds * 1e-9 - sweep_end)

    def _on_scan(self, topic: str, value: Any) -> None:
        self.pipeline.tally.received[topic] += 1  # so that a silent scanner is named
        self._sensor = value.frame
        self.take(value)

    def _on_odometry(self, message: Any) -> None:
        self._odometry_heard = time.monotonic()
        self._links.on_odometry(message)
        self.take(inputs.read_odometry(message), message.header.stamp)

    def _on_pose(self, message: Any) -> None:
        frame, expected = inputs.frame_of(message.header.frame_id), self.settings.map_frame
        covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_((0, 1, 5), (0, 1, 5))]
        try:
            if frame != expected:
                raise SmlamError(
                    f"its frame is {frame!r}, not {expected!r}; in RViz, set the fixed frame"
                )
            self.pipeline.set_pose(
                inputs.read_pose(message.pose.pose), covariance if covariance.any() else None
            )
        except SmlamError as error:
            self.pipeline.tally.note("initial_pose", f"initialpose is refused: {error}")
            self._report()
        else:
            self.pipeline.tally.clear("initial_pose")
            self._outputs.state(State.INITIALIZING)

    def _glance(self) -> None:
        assert self._health is not None
        assert self._sensors is not None
        self._sensors.follow_publishers()
        self._outputs.standing(self.pipeline, self._health.standing(time.monotonic()))
        self._outputs.anchors(self.pipeline)
        if self._time_jumped:  # by now, RViz has heard of it too and has cleared its displays
            self._outputs.repeat()
        (then, restarts), now = self._time, self._node.get_clock().now().nanoseconds
        self._time = now, self.pipeline.inputs.restarts
        self._time_jumped = now < then or restarts != self._time[1]

    def _report(self) -> None:
        assert self._health is not None
        node, now = self._node, time.monotonic()
        report = self._health.report(now)
        if node.get_parameter("use_sim_time").value and not node.get_clock().now().nanoseconds:
            report.causes.insert(0, "use_sim_time is on, and nothing publishes /clock")
        if self._saving is not None and self._saving.done():
            self._note_save(self._saving)
        self._tell(self._news.of_map())
        troubles = self._save_trouble, self._links.trouble, *self._keeper.troubles()
        report.causes.extend(filter(None, troubles))
        if rival := self._rival():
            report.causes.insert(0, rival)
        self._outputs.state(report.state, repeat=True)
        self._outputs.diagnostics(report, error=bool(rival))
        self._outputs.path(self.pipeline)

        self._logged = {
            kind: then for kind, then in self._logged.items() if now - then < _LOG_PERIOD
        }
        for cause in report.causes:
            if (kind := "".join(filter(str.isalpha, cause))) not in self._logged:
                self._logged[kind] = now
                node.get_logger().warning(f"{report.state.value}: {cause}")

    def _note_save(self, save: Future[str]) -> None:
        """While localizing, each periodic save does the same, which is told once."""
        self._save_trouble, self._saving = str(save.exception() or ""), None
        outcome = "" if self._save_trouble else save.result()
        if self.pipeline.mode == "slam" or outcome != self._last_save:
            self._tell(outcome)
        self._last_save = outcome

    def _rival(self) -> str:
        """Name the transforms of others that tf2 would mix with this node's map→odom."""
        odom = self.pipeline.inputs.odom_frame or "odom"
        parents = self._tf.live_parents(odom) if self.settings.tf_broadcast else []
        if not parents:
            return ""
        links = " and ".join(f"{parent}→{odom}" for parent in parents)
        others = ", ".join(self._tf.publishers())
        return (
            f"another node also publishes {links}, which overrides this pose in TF; stop it, or "
            f"set tf_broadcast: false{others and f'. TF comes from {others}'}"
        )


def _kept(error: SmlamError) -> SmlamError:
    return SmlamError(
        f"{error}; the map is kept. Set another save_file, or an empty one to drop it"
    )
