"""Holds each beat until it can be labelled, and then until its pulse is measured."""

from collections import deque
from collections.abc import Collection

from msgspec import Struct

from monitor.pipeline.beat_source import ChosenBeat
from monitor.pipeline.findings import BeatLabelled, CycleCompleted, Finding
from monitor.pipeline.wave_stage import BeatSampler
from monitor.settings import Settings
from online.beats.qrs import Qrs, QrsDetector
from online.beats.shape import ShapeJudge
from online.breathing.estimator import MOST_LEADS
from online.breathing.qrs_sizes import qrs_sizes
from online.core.slotted import Slotted
from online.core.ticks import tick_rate_hz
from online.cycles.labels import BeatTraits, CycleMaker
from online.pulse.train import PulseTrain
from online.results import Cycle, Label

_LONGEST_WAIT_TICKS = 330  # for the next beat
# A complex that is less surely a QRS than this gets no label.
_DOUBTFUL_LOG_ODDS = 1.0


class _Unpaired(Struct, frozen=True, gc=False):
    cycle: Cycle
    next_rr_ms: float | None
    qrs_sizes: tuple[float, ...]


class CycleStage(Slotted):
    def __init__(self, settings: Settings, first_s: float, kinds: Collection[str]) -> None:
        self.sampler = BeatSampler(settings.waves, first_s) if "waves" in kinds else None
        self._sizes_qrs = "breathing" in kinds
        self._tick_rate_hz = tick_rate_hz(settings.beats.time_scale)
        self.shape_judge = ShapeJudge()
        self._maker = CycleMaker(settings.cycles)
        self._open: ChosenBeat | None = None
        self._unpaired: deque[_Unpaired] = deque()

    def open(self, beat: ChosenBeat) -> None:
        self._open = beat

    def is_overdue(self, now: int) -> bool:
        return self._open is not None and now - self._open.beat.t * self._tick_rate_hz > _LONGEST_WAIT_TICKS

    def label_open_beat(
        self, next_rr_ms: float | None, now: int, at: float, detector: QrsDetector | None
    ) -> list[Finding]:
        if self._open is None:
            return []
        beat, qrs, self._open = self._open.beat, self._open.qrs, None
        if detector is None:
            traits = BeatTraits()
        elif qrs is None:
            traits = BeatTraits("Q")
        else:
            traits = self._examine(detector, qrs, beat.rr_ms, next_rr_ms, now)
        cycle = self._maker.make(beat, next_rr_ms, traits)
        found: list[Finding] = [BeatLabelled(at, cycle, traits.ventricular_log_odds)]
        sizes: tuple[float, ...] = ()
        if self._sizes_qrs and detector and qrs and cycle.label == "N" and traits.well_timed:
            waves = detector.leads["wave"]
            for lead in range(min(len(waves), MOST_LEADS)):
                sizes += qrs_sizes(waves[lead], qrs.centre_tick)
        self._unpaired.append(_Unpaired(cycle, next_rr_ms, sizes))
        if self.sampler and detector and qrs:
            found.append(self.sampler.cut(detector, cycle, next_rr_ms, now / self._tick_rate_hz, at))
        return found

    def release(
        self, pressure: PulseTrain | None, at: float, *, ending: bool = False
    ) -> list[CycleCompleted]:
        """The cycles whose pulse has been measured, or can no longer come."""
        completed = []
        while self._unpaired:
            cycle = self._unpaired[0].cycle
            if pressure is not None:
                if not ending and not pressure.is_settled(cycle.t, at):
                    break
                cycle = pressure.pair(cycle, self._unpaired[0].next_rr_ms)
            completed.append(CycleCompleted(at, cycle, self._unpaired.popleft().qrs_sizes))
        return completed

    def _examine(
        self, detector: QrsDetector, qrs: Qrs, rr_ms: float | None, next_rr_ms: float | None, now: int
    ) -> BeatTraits:
        per_ms = self._tick_rate_hz / 1000
        shape = self.shape_judge.judge(
            detector.leads, qrs.centre_tick, now, (rr_ms or 0.0) * per_ms, (next_rr_ms or 0.0) * per_ms
        )
        if shape.paced:
            return BeatTraits("Q")
        label: Label | None = None
        if shape.ventricular_log_odds > 0:
            label = "V"
        elif qrs.log_odds < _DOUBTFUL_LOG_ODDS:
            label = "Q"
        return BeatTraits(label, shape.outline, not qrs.roughly_timed, shape.ventricular_log_odds)
