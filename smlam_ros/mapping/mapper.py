"""The mapping stage: steps 3 to 8 of Pradalier's Table 1."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from ..arrays import Floats
from ..frontend.local_map import LocalMap
from ..localization.integrity import Evidence
from ..map.landmarks import MIN_SEPARATION
from ..map.map import Map
from ..map.saved_map import SavedMap
from ..matching.matches import Identities, Matches
from ..sensing.observations import Diameter
from ..settings import Settings
from .cekf.estimator import CompressedEkf
from .estimator import Estimator
from .gpf.estimator import Projector
from .scene import Record, Scene, records_of
from .upkeep import Upkeep
from .waiting_room import WaitingRoom


class Mapper:
    def __init__(
        self, settings: Settings, saved: SavedMap, calibration: tuple[Floats, Floats]
    ) -> None:
        self.map = Map(saved)
        self.waiting_room = WaitingRoom(settings, self.map.landmarks, saved.hypotheses)
        self._upkeep = Upkeep(settings, self.map)
        self._withheld: list[Record] = []  # of the tracks that were live when mapping stopped
        self.estimator: Estimator
        if settings.estimator == "cekf":
            self.estimator = CompressedEkf(settings, self.map, calibration)
        else:
            self.estimator = Projector(self.map)

    def update(
        self, scene: Scene, matches: Matches, evidence: Evidence, leaving: Collection[int]
    ) -> Scene:
        estimator = self.estimator
        if matches.new or matches.loop:
            scene = estimator.revisit(scene, matches)
        self.waiting_room.update(scene)  # steps 4, 5, 6 and 8
        if not (estimator.awaited or estimator.trouble):
            scene = self._verify(scene, matches.suspects.difference(leaving))  # step 7
            scene = self._upkeep.update(scene, evidence.faulty)
        return estimator.update(scene, matches, evidence)

    def record(self, local_map: LocalMap, identities: Identities, leaving: Collection[int]) -> None:
        """Put what these tracks know into the relative database (step 3). They must then go."""
        self._commit(records_of(local_map, identities, leaving))

    def pause(self, forget_drift: bool = False) -> None:
        """Drop what depends on the pose, which is no longer sure."""
        self.waiting_room.let_go()
        self.estimator.pause()
        if forget_drift:
            self.map.forget_window()

    def withhold(self, local_map: LocalMap, identities: Identities) -> None:
        """Note what the live tracks know as mapping stops. Saved maps have it from now on."""
        self._withheld = records_of(local_map, identities, local_map.rows)

    def resume(self, live: Collection[int]) -> None:
        """Go on mapping. A track that is still live tells all that it knows when it leaves."""
        self._commit(record for record in self._withheld if record.track not in live)
        self._withheld = []

    def snapshot(self, live: list[Record]) -> SavedMap:
        """Return the map with what the live tracks know. Nothing changes."""
        world, records = self.map, [*self._withheld, *live]
        added = [(record.landmark, record.patch) for record in records if record.patch]
        return SavedMap(
            world.landmarks.saved(self.estimator.positions(), self._diameters(records)),
            tuple(world.relative_database.with_added(added).items()),
            world.landmarks.next_id,
            hypotheses=self.waiting_room.saved(),
            walls=world.walls.saved(),
        )

    def _verify(self, scene: Scene, suspects: Collection[int]) -> Scene:
        """Move hypotheses with a high enough score into the map. A suspect waits till it leaves."""
        for track, hypothesis in self.waiting_room.ready():
            crowded = len(self.map.landmarks.near(hypothesis.position, MIN_SEPARATION))
            if not (track in suspects or crowded):
                scene = scene.naming(
                    {track: self.map.add(hypothesis.position, hypothesis.variance)}
                )
                self._upkeep.found(track, scene.identities.landmarks[track], scene.local_map.rows)
                self.waiting_room.dismiss(track)
        return scene

    def _commit(self, records: Iterable[Record]) -> None:
        records = list(records)
        for record in records:
            if record.patch:
                self.map.relative_database.add(record.landmark, record.patch)
        self.map.landmarks.diameters.update(self._diameters(records))

    def _diameters(self, records: list[Record]) -> dict[int, Diameter]:
        """Return the diameters of these landmarks, with what the records add to them."""
        found: dict[int, Diameter] = {}
        for _, landmark, _, diameter in records:
            if diameter is not None:
                known = found.get(landmark) or self.map.landmarks.diameters.get(landmark)
                found[landmark] = diameter.fused(known)
        return found
