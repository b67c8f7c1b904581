"""A bed's estimators: cycles in, and each one's result when it is due."""

import logging
import math
from collections.abc import Callable, Collection, Iterable
from operator import length_hint
from typing import NamedTuple

from monitor.pipeline.paced import Paced
from monitor.settings import Settings
from online.core.slotted import Slotted
from online.results import Cycle, Metric
from streams.protocol.events import encode_json
from streams.protocol.kinds import BUILT_IN_KINDS, estimator_specs

log = logging.getLogger(__name__)

# With no usable cycle for this long, an estimator's window no longer describes the patient.
_STALE_S = 60.0
# How long before its publication a fit may be done, and the most of its period that this may be.
_FIT_AHEAD_S, _FIT_AHEAD_SHARE = 5.0, 0.25
# Cycles gather until a result is near, or up to this many. One at a time, each would cost several times as
# much, since every estimator's code would have left the processor's caches by the next beat.
_MOST_GATHERED = 64


class Estimate(NamedTuple):
    kind: str
    metric: Metric


class EstimatorStage(Slotted):
    """A fault in one estimator reaches neither the others nor the alarms."""

    def __init__(self, bed: str, settings: Settings, kinds: Collection[str]) -> None:
        self.bed, self.settings = bed, settings
        self.can_fit_ahead = False
        # One that could not be built is in `_due_s` alone.
        self._estimators: dict[str, Paced] = {}
        self._due_s = {kind: self._every_s(kind) for kind in estimator_specs() if kind in kinds}
        self._gathered: list[Cycle] = []
        self._last_usable_s = math.inf
        self._busy_from_s = 0.0
        for kind in self._due_s:
            self._start(kind)

    def add_cycle(self, cycle: Cycle, at: float) -> list[Estimate]:
        """Returns a result for each estimator that has been found to fail."""
        if cycle.usable:
            self._last_usable_s = cycle.t
        self._gathered.append(cycle)
        return self._hand_over(at) if len(self._gathered) >= _MOST_GATHERED else []

    def take_due(self, now_s: float, at: float, *, ending: bool) -> list[Estimate]:
        """Call each whole second. At the stream's end, every result is due once more."""
        if not ending and now_s < self._busy_from_s:
            return []
        estimates, self._busy_from_s = self._hand_over(at), math.inf
        for kind, due_s in self._due_s.items():
            every_s = self._every_s(kind)
            if ending or now_s >= due_s:
                due_s = self._due_s[kind] = (now_s // every_s + 1) * every_s
                estimates.append(self._estimate(kind, now_s, at, ending))
            closes_s = due_s - min(_FIT_AHEAD_S, _FIT_AHEAD_SHARE * every_s)
            if now_s >= closes_s and not ending and kind in self._estimators:
                self._estimators[kind].close_window()
                self.can_fit_ahead = True
            self._busy_from_s = min(self._busy_from_s, closes_s if now_s < closes_s else due_s)
        return estimates

    def fit_ahead(self) -> None:
        """Do one of the fits that will soon be due, if there is any."""
        for estimator in self._estimators.values():
            if estimator.can_fit_ahead:
                estimator.fit_ahead()
                return
        self.can_fit_ahead = False

    def take_fits(self) -> list[tuple[str, Paced]]:
        """Leave those fits to the caller, who may do them or not."""
        self.can_fit_ahead = False
        return [(kind, estimator) for kind, estimator in self._estimators.items() if estimator.can_fit_ahead]

    def take_over(self, old: "EstimatorStage | None", past: Callable[[], Iterable[Cycle]]) -> None:
        """Go on with those of `old` whose settings are the same. The rest learn the past afresh."""
        for stage in filter(None, (self, old)):
            stage._hand_over(0.0)
        same = {
            kind: estimator
            for kind, estimator in (old._estimators if old else {}).items()
            if old and kind in self._due_s and getattr(old.settings, kind) == getattr(self.settings, kind)
        }
        learners = EstimatorStage(self.bed, self.settings, self._due_s.keys() - same.keys())
        for cycle in past() if learners._estimators else ():
            learners.add_cycle(cycle, cycle.t)
        learners._hand_over(0.0)
        self._estimators |= same | learners._estimators

    def _hand_over(self, at: float) -> list[Estimate]:
        cycles, self._gathered, failures = self._gathered, [], []
        for kind in list(self._estimators):
            # After a failure, the fresh estimator takes the rest.
            rest = iter(cycles)
            while length_hint(rest) and kind in self._estimators:
                try:
                    self._estimators[kind].update(rest)
                except Exception as error:
                    failures.append(self._fail(kind, at, error))
        return failures

    def _estimate(self, kind: str, now_s: float, at: float, ending: bool) -> Estimate:
        estimator, unused_s = self._estimators.get(kind), now_s - self._last_usable_s
        if estimator is None:
            return _unreliable(kind, now_s, "the estimator cannot start: see the monitor's log")
        try:
            if ending or unused_s > _STALE_S:
                estimator.reopen()
            if unused_s > _STALE_S:
                return _unreliable(kind, now_s, f"no usable beat for {unused_s:.0f} s")
            metric, declared = estimator.take_result(), estimator_specs()[kind].result
            if not isinstance(metric, declared):
                raise TypeError(f"get() returned a {type(metric).__name__}, not a {declared.__name__}")
            # What cannot be published must fail here, and not take the bed with it later.
            if kind not in BUILT_IN_KINDS:
                encode_json(metric)
        except Exception as error:
            return self._fail(kind, at, error)
        return Estimate(kind, metric)

    def _every_s(self, kind: str) -> float:
        # A plug-in's own limits may allow 0.
        every_s: float = getattr(self.settings, kind).publish_every_s
        return every_s if every_s > 0 else 1.0

    def _start(self, kind: str) -> None:
        try:
            self._estimators[kind] = Paced(estimator_specs()[kind].estimator(getattr(self.settings, kind)))
        except Exception:
            log.exception("bed %r: the %s estimator cannot start", self.bed, kind)
            self._estimators.pop(kind, None)

    def _fail(self, kind: str, at: float, error: Exception) -> Estimate:
        log.error("bed %r: the %s estimator failed and starts afresh", self.bed, kind, exc_info=error)
        self._start(kind)
        return _unreliable(kind, at, f"the estimator failed ({type(error).__name__}) and starts afresh")


def _unreliable(kind: str, t: float, reason: str) -> Estimate:
    return Estimate(kind, estimator_specs()[kind].result(t=t, status="unreliable", reason=reason))
