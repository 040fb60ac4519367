"""Sets a vehicle up from one drive: measures what it can, and tries the rest."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..models.motion import NAMES as CALIBRATED
from ..models.motion import PRIOR_STDDEV, likeliest_delay
from ..sensing.detectors.reflectors import ReflectorDetector
from ..sensing.observations import forward_axis, in_base_frame
from ..settings import Settings
from .alignment import Alignment, align
from .beams import body_reach, range_noise
from .brightness import Echoes
from .corrections import propose_corrections, propose_scanner_offsets
from .drive import Drive
from .pair_fit import DRIFT
from .pairs import Found, joined, point_pairs, scanners_of, surface_pairs, without_rests
from .proposal import Proposal
from .run import HOLDS_WELL
from .trial import OdometryNoise, Trial

Progress = Callable[[str], Callable[[], object]]  # begins a stage, and returns its tick

_CLEARLY_MORE = 0.15  # `tracking` that a detector must add to replace one that is more accurate
_STAY_PUT = 0.4  # of the bright spots must lie on landmarks; glints do not
_SAME_SPOT = 0.2  # m
_LEAST_RANGE = 0.1  # m; nearer echoes come from the scanner's own window
_BODY_MARGIN = 0.15  # m
_ROUGHNESS = 0.007  # m by which a real wall departs from its line
_FIRST_NOISE = {"trunk": (0.15, 0.01), "external": (0.1, 0.03)}  # m and rad; generous guesses
_FIRST_ODOMETRY = OdometryNoise(0.04, 0.015, 0.05)  # likewise
_POOR_ODOMETRY = OdometryNoise(0.1, 0.08, 0.2)
_ODOMETRY_MARGIN = 1.5  # the poses lean on the wheels, and one drive does not show every floor
_FEWEST_PAIRS = 15
_SETTLED = 1.25  # a noise that changes by a smaller factor needs no further trial run
_MOST_RERUNS = 2
_STRICT_SCORE, _OFTEN = 8, 3  # a min_score for sites whose reflectors earn it so many times over


class Setup(NamedTuple):
    proposal: Proposal
    trial: Trial | None  # with the proposed settings; None if no scan could be used
    echoes: Echoes
    alignment: Alignment | None  # None if too little was seen twice
    faults: list[str]  # of the vehicle, in the order in which to mend them
    notes: list[str]  # what the drive could not tell, and what was tried


class _Candidate(NamedTuple):
    proposal: Proposal
    trial: Trial


def set_up(drive: Drive, proposal: Proposal, progress: Progress) -> Setup:
    return _Tuner(drive, proposal, progress).run()


class _Tuner:
    def __init__(self, drive: Drive, proposal: Proposal, progress: Progress) -> None:
        self._drive, self._proposal, self._progress = drive, proposal.copy(), progress
        self._scans = drive.scans()
        self._faults: list[str] = []
        self._notes: list[str] = []
        self._beam_noise = self._beam_step = 0.0
        self._least_heading_noise = 0.0

    def run(self) -> Setup:
        proposal = self._proposal
        self._measure_ranges()
        settings = proposal.settings()
        echoes = Echoes(self._scans, settings.min_range, settings.max_range)
        reflectors = self._with_reflectors(echoes) if self._scans else None
        if not self._drive.sweeps:
            return Setup(reflectors or proposal, None, echoes, None, self._faults, self._notes)
        if not settings.has_wheels:
            return self._without_wheels(reflectors, echoes)
        if alignment := self._aligned(reflectors):
            paired = self._drive.is_paired() and "scan_time_offset" not in proposal.pinned
            self._faults += propose_corrections(alignment, proposal, paired)
            if reflectors:
                propose_corrections(alignment, reflectors, paired)
            # The estimator expects as much pull to one side as the heading's noise suggests.
            usual = 2 * PRIOR_STDDEV[CALIBRATED.index("steering_offset")]
            if (drift := abs(alignment.values[DRIFT])) > usual:
                self._least_heading_noise = 0.01 * math.sqrt(drift / usual)
        if not (alignment and alignment.timing_told):
            self._notes.append("the drive has too few clear turns to measure the timing")
        chosen = self._refined(self._chosen(reflectors))
        return Setup(*chosen, echoes, alignment, self._faults, self._notes)

    def _without_wheels(self, reflectors: Proposal | None, echoes: Echoes) -> Setup:
        """There is nothing to hold the scans against. The first run's path shows the body."""
        proposal, trial = self._chosen(reflectors)
        if trial.steps:
            self._drive.take_path(trial.path())
        if self._scans:
            self._measure_body(proposal)
        self._notes.append("with no odometry, a wrong mount or a mirrored scan cannot be told")
        chosen = self._refined(_Candidate(proposal, trial))
        return Setup(*chosen, echoes, None, self._faults, self._notes)

    def _measure_ranges(self) -> None:
        proposal, scans = self._proposal, self._scans
        far = proposal.settings().max_range
        if not scans:
            proposal.propose("min_range", _LEAST_RANGE / 2, "the detector applies its own limit")
            return
        self._beam_noise = range_noise(scans) or Settings.range_stddev
        self._beam_step = float(np.median([abs(scan.angle_increment) for scan in scans]))
        if proposal.settings().has_wheels:
            self._measure_body(proposal)
        stated = max(scan.range_max or math.inf for scan in scans)
        if proposal.settings().min_range + 0.5 < stated < far:
            proposal.propose("max_range", stated, "the scans' range_max", 3)

    def _measure_body(self, proposal: Proposal) -> None:
        reach = body_reach(self._drive)
        if reach and reach + _BODY_MARGIN < proposal.settings().max_range / 2:
            source = f"echoes up to {reach:.2f} m turn with the vehicle"
            proposal.propose("min_range", reach + _BODY_MARGIN, source)
        elif reach is None:
            proposal.propose("min_range", Settings.min_range, "the default")
            self._notes.append("the vehicle turned too little to tell if the scanner sees its body")
        else:
            proposal.propose("min_range", _LEAST_RANGE, "the scanner sees no part of the vehicle")

    def _with_reflectors(self, echoes: Echoes) -> Proposal | None:
        """Return the proposal with what the reflectors need. None if nothing shines."""
        proposal, pinned = self._proposal.copy(), self._proposal.pinned
        if fault := echoes.filter_fault():
            self._faults.append(fault)
        if "intensity_threshold" not in pinned:
            if not (found := echoes.threshold(pinned.get("intensity_falloff"))):
                self._notes += [] if fault else [echoes.why_none()]
                return None
            source = "only reflectors are brighter than this"
            proposal.propose("intensity_threshold", found.level, source, 4)
            if found.falloff:
                proposal.propose("intensity_falloff", found.falloff, "far spots are dimmer")
        settings = proposal.settings()
        if diameter := echoes.diameter(settings.intensity_threshold, settings.intensity_falloff):
            source = "the bright spots' width minus the beam's"
            proposal.propose("reflector_diameter", diameter, source)
        proposal.propose("free_standing", False, "a guess")
        return proposal

    def _aligned(self, reflectors: Proposal | None) -> Alignment | None:
        """Hold the wheels against the surfaces and the points that the scans show."""
        settings, found = (reflectors or self._proposal).settings(), list[Found]()
        kind = "reflector" if reflectors else "trunk" if self._scans else "external"
        along, across = self._first_noise(kind)
        points = replace(
            settings, detector=kind, wall_structure=False, range_stddev=along, bearing_stddev=across
        )
        surfaces = replace(settings, range_stddev=self._first_noise("")[0])
        tick = self._progress("timing and mount")
        for sweeps in scanners_of(self._drive.sweeps, settings):
            flat = surface_pairs(sweeps, surfaces, tick) if self._scans else []
            # Among surfaces, what looks like a trunk is mostly a leg or an edge.
            found += flat if flat and kind == "trunk" else flat + point_pairs(sweeps, points)
        if len(found := without_rests(found)) < _FEWEST_PAIRS:
            return None
        fixed = set(self._proposal.pinned)
        if forward_axis(found[0].first.mount):  # in a camera's optical frame, y is not sideways
            fixed.add("scan_mirrored")
        if self._scans:
            fixed.add("range_is_depth")
        return align(joined(found), self._drive.odometry, fixed)

    def _first_noise(self, kind: str) -> tuple[float, float]:
        """Return a generous range_stddev and bearing_stddev for a detector of points, or none."""
        along = 2 * self._beam_noise if kind else math.hypot(self._beam_noise, _ROUGHNESS)
        beams = min(max(along, 0.005), 1.0), min(max(self._beam_step / 2, 1e-4), 0.2)
        return _FIRST_NOISE.get(kind, beams)

    def _chosen(self, reflectors: Proposal | None) -> _Candidate:
        """Try the detectors, the most accurate first, until one holds the pose well."""
        proposal = self._proposal
        if "detector" in proposal.pinned or not self._scans:
            shines = self._scans and proposal.settings().point_detector == "reflector"
            return self._tried(reflectors if shines and reflectors else proposal, "external")
        best = shining = self._tried(reflectors, "reflector") if reflectors else None
        if best and (best.trial.matched < _STAY_PUT or len(best.trial.saved.landmarks) < 2):
            best = None
        rivals: list[tuple[Proposal, str | list[str]]] = [(proposal, "wall"), (proposal, "trunk")]
        rivals.append((proposal, ["trunk", "wall"]))
        if best:
            rivals.insert(0, (best.proposal, ["reflector", "wall"]))
        for start, detector in rivals:
            if best and best.trial.run.tracking >= HOLDS_WELL:
                break
            rival = self._tried(start, detector)
            if not best or _merit(rival.trial) > _merit(best.trial) + _CLEARLY_MORE:
                best = rival
        assert best is not None
        # If nothing holds, as at a standstill, the spots are still the likeliest landmarks.
        return shining if shining and _merit(shining.trial) >= _merit(best.trial) else best

    def _tried(self, start: Proposal, detector: str | list[str]) -> _Candidate:
        """Run a detector with generous noise, so that the residuals are not cut short."""
        proposal = start.copy()
        source = (
            "the best of the trial runs" if self._scans else "the bag has detections, and no scans"
        )
        proposal.propose("detector", detector, source)
        kind = proposal.settings().point_detector
        noise = self._first_noise(kind)
        source = "a guess" if kind in _FIRST_NOISE else "from the beams' scatter and spacing"
        proposal.propose("range_stddev", noise[0], source)
        if kind:
            proposal.propose("bearing_stddev", noise[1], source)
        self._propose_odometry(proposal, _FIRST_ODOMETRY, "a guess")
        trial = self._run(proposal)
        self._notes.append(f"tried {_name(trial.settings)}: {trial.run.summary()}")
        return _Candidate(proposal, trial)

    def _refined(self, first: _Candidate) -> _Candidate:
        """Take the noise from the residuals, and run again until it settles."""
        if first.trial.run.tracking < HOLDS_WELL or first.trial.run.lost:
            first = self._with_poor_wheels(first)
        best, proposal = first, first.proposal.copy()
        wheels = first.trial.settings.has_wheels
        if wheels and (noise := first.trial.odometry_noise()):
            noise = OdometryNoise(*(_ODOMETRY_MARGIN * part for part in noise))
            self._propose_odometry(proposal, noise, "the wheels' errors in a trial run")
        elif wheels:
            self._notes.append("landmarks held too little of the drive to tell the wheels' noise")
        if first.trial.settings.point_detector == "reflector" and first.trial.saved.landmarks:
            count = _not_free_standing(first.trial)
            source = f"{count} of the reflectors are on or near a surface"
            if count and "free_standing" not in proposal.pinned:
                self._notes.append(f"{source}. If they are cars' lamps, set free_standing: true")
            clear = "all reflectors stand clear of other things"
            proposal.propose("free_standing", not count, source if count else clear)
            if first.trial.usual_viewpoints() >= _OFTEN * _STRICT_SCORE:
                source = "the trial's reflectors were in view far longer"
                proposal.propose("min_score", _STRICT_SCORE, source)
        self._refine_timing(proposal, first.trial)
        self._faults += propose_scanner_offsets(first.trial.pipeline, proposal)
        for rerun in range(_MOST_RERUNS):
            self._propose_detection_noise(proposal, best.trial)
            before, after = best.trial.settings, proposal.settings()
            ratios = (
                after.range_stddev / before.range_stddev,
                after.bearing_stddev / before.bearing_stddev,
            )
            if after == before or (rerun and all(1 / _SETTLED < r < _SETTLED for r in ratios)):
                break
            trial = self._run(proposal)
            if trial.run.tracking < best.trial.run.tracking - _CLEARLY_MORE:
                self._notes.append("the measured noise made tracking worse, so it is not used")
                break
            best = _Candidate(proposal.copy(), trial)
        return best

    def _refine_timing(self, proposal: Proposal, trial: Trial) -> None:
        """A whole map tells the offset better than pairs of scans do."""
        if not trial.settings.has_wheels:
            return
        delay = likeliest_delay(trial.pipeline.estimator.map.calibration)
        for name, sign in (("scan_time_offset", -1), ("odometry_time_offset", 1)):
            if offset := getattr(trial.settings, name):
                proposal.propose(name, round(offset + sign * delay, 3), "wheels against scans", 3)
                break

    def _with_poor_wheels(self, first: _Candidate) -> _Candidate:
        """See if it holds better with far more noise, as when the odometry is only the commands."""
        proposal = first.proposal.copy()
        self._propose_odometry(proposal, _POOR_ODOMETRY, "a guess; less noise tracked worse")
        if proposal.settings() == first.trial.settings or not first.trial.pipeline.detections:
            return first
        trial = self._run(proposal)
        better = _merit(trial) > _merit(first.trial) + _CLEARLY_MORE / 3
        return _Candidate(proposal, trial) if better else first

    def _propose_detection_noise(self, proposal: Proposal, trial: Trial) -> None:
        if noise := trial.detection_noise():
            along = max(noise.range, self._beam_noise)
            across = max(noise.bearing, self._beam_step / math.sqrt(12))
            if noise.ratio or trial.settings.range_ratio_stddev:
                proposal.propose("range_ratio_stddev", noise.ratio, "residuals grow with range")
            proposal.propose("range_stddev", along, "residuals of a trial run")
            proposal.propose("bearing_stddev", across, "residuals of a trial run")

    def _propose_odometry(self, proposal: Proposal, noise: OdometryNoise, source: str) -> None:
        if not proposal.settings().has_wheels:
            return
        for part, value in noise._asdict().items():
            proposal.propose(f"odometry_{part}_stddev", value, source)
        if noise.heading < self._least_heading_noise:
            source = "the wheels pull to one side"
            proposal.propose("odometry_heading_stddev", self._least_heading_noise, source)

    def _run(self, proposal: Proposal) -> Trial:
        settings = proposal.settings()
        return Trial(self._drive, settings, self._progress(f"trying {_name(settings)}"))


def _name(settings: Settings) -> str:
    return " and ".join(filter(None, (settings.point_detector, "wall" * settings.uses_walls)))


def _merit(trial: Trial) -> float:
    """A detector that finds anything at all beats one that finds nothing."""
    return trial.run.tracking - trial.run.lost - (not trial.pipeline.detections)


def _not_free_standing(trial: Trial) -> int:
    """Count the landmarks that would lose most of their sightings to `free_standing`."""
    detector = ReflectorDetector(replace(trial.settings, free_standing=True))
    votes: Counter[int] = Counter()
    for estimate, view, _ in trial.steps:
        if view and estimate.matches:
            found = detector.detect(view.scan).observations
            points = view.shift.to_parent(in_base_frame(found, view.mount, view.velocity).points)
            for row, landmark in estimate.matches:
                remains = (abs(points - estimate.detections[row]) < _SAME_SPOT).any()
                votes[landmark] += 1 if remains else -1
    return sum(vote <= 0 for vote in votes.values())
