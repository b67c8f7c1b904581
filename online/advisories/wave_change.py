"""The `wave_change` advisory."""

import math
import operator
import statistics
from collections import deque
from itertools import islice
from typing import ClassVar

from msgspec.structs import replace

from online.advisories.baseline import BaselineWatch, Change
from online.advisories.settings import AdvisorySettings
from online.alerts.conditions import Conditions, Evidence
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.waves import Components, Waves, WaveSettings

_ADVICE = "Check the electrodes and posture, then take a 12-lead ECG and review drugs and electrolytes."
_WINDOW_S, _REVIEW_EVERY_S = 60.0, 7.5
# The patient's past is one value a window. The latest two are left out, as they may hold the change.
_LEAST_PAST, _MOST_PAST, _UNTRIED = 3, 240, 2
_SETTLE_WINDOWS = 30
# Repolarisation takes minutes to follow the rate, so every rate of this long ago still counts.
_RATE_MEMORY_S = 180.0
# A median must stay past its limit for this long, and is back once within this share of it.
_LASTING_S, _RETURNED_SHARE = 45.0, 0.6
# QRS and QTc come from averaged beats, so a change in them has already lasted half a minute.
_AVERAGED_LASTING_S = 15.0
# A level that the median has reached for this share of its past is part of the patient's usual range.
_FAMILIAR_SHARE = 0.1
# Reached means within this share of the limit; within the second share if the median has since come back.
_REACHED_SHARE, _VISITED_SHARE = 1 / 16, 1 / 2
# A median that was given for less than this share of this long is ill-defined, and raises nothing.
_LEAST_GIVEN_SHARE, _GIVEN_MEMORY_S = 0.75, 600.0
# An adult's longest normal PR. A shift below it is that of a wandering atrial pacemaker.
_NORMAL_PR_MS = 200.0
# From this width on, as in pacing and left bundle-branch block, the QRS sets the ST level.
_WIDE_QRS_MS = 140.0
# Posture and conduction move the ST level against the QRS, by up to this share of the QRS's own change.
_ST_AGAINST_QRS = 0.25
# The QRS's amplitude is the median of this many reviewed beats, since any one may be ectopic.
_AMPLITUDE_REVIEWS = 5


class _Context(SmallRecord, frozen=True):
    """What else moves an interval: the recent extremes of ln RR, and the sum of Q, R and S."""

    fastest: float
    slowest: float
    qrs_uv: float


class _Past(SmallRecord, frozen=True):
    value: float
    context: _Context


class _Interval(Slotted):
    """One running median, against the patient's past, less what the difference in context could explain.

    It moves either way by at most `per_log_rate` for each unit of ln RR, and against the QRS by at most
    `per_qrs_uv` for each µV of that. With `rises_beyond`, only a rise to more than that is a change.
    """

    _watch: BaselineWatch
    _remember_at_s: float
    _within_s: float
    _middle: tuple[float, float]

    def __init__(
        self,
        label: str,
        unit: str,
        least_change: float,
        *,
        per_log_rate: float,
        per_qrs_uv: float = 0.0,
        rises_beyond: float | None = None,
        lasting_s: float = _LASTING_S,
    ) -> None:
        self.label, self.unit, self.least_change, self.lasting_s = label, unit, least_change, lasting_s
        self.per_log_rate, self.per_qrs_uv, self.rises_beyond = per_log_rate, per_qrs_uv, rises_beyond
        self.value = 0.0
        self._given: deque[bool] = deque(maxlen=round(_GIVEN_MEMORY_S / _REVIEW_EVERY_S))
        self._forget()

    @property
    def has_shifted(self) -> bool:
        return self._watch.shifted_from is not None

    def baseline(self) -> float:
        return statistics.median(then.value for then in list(self._past)[:-_UNTRIED])

    def update(self, t: float, value: float | None, context: _Context) -> Change | None:
        self._given.append(value is not None)
        if value is None:
            if not self.has_shifted:
                self._within_s = t
            return self._watch.update(t, None)
        self.value = value
        self._seen.append(value)
        if not self.has_shifted and t >= self._remember_at_s:
            self._past.append(_Past(value, context))
            self._remember_at_s = t + _WINDOW_S
            if tried := sorted([then.value for then in self._past][:-_UNTRIED]):
                self._middle = tried[(len(tried) - 1) // 2], tried[len(tried) // 2]
        if len(self._past) < _LEAST_PAST + _UNTRIED:
            self._within_s = t
            return None
        unexplained = self._unexplained(value, context)
        is_beyond = t - self._within_s >= self.lasting_s
        if self.has_shifted or is_beyond:
            is_within = abs(unexplained) <= _RETURNED_SHARE * self.least_change
        else:
            is_within = (
                abs(unexplained) <= self.least_change
                or (self.rises_beyond is not None and value <= self.rises_beyond)
                or sum(self._given) < _LEAST_GIVEN_SHARE * len(self._given)
                or self._is_familiar(value, unexplained > 0)
            )
        if is_within:
            self._within_s, is_beyond = t, False
        # The watch sees zero until the limit is passed, so that its own baseline cannot follow a slow creep.
        change = self._watch.update(t, unexplained if is_beyond else 0.0, _WINDOW_S)
        if change and change.kind == "settled":
            self._forget()
        return change

    def _unexplained(self, value: float, now: _Context) -> float:
        """The median departure from the past; 0 if it is plainly too small to matter."""
        small = _RETURNED_SHARE * self.least_change
        if self._middle[1] - small <= value <= self._middle[0] + small:
            return 0.0
        departure = statistics.median(self._departure(value, now, it) for it in list(self._past)[:-_UNTRIED])
        return departure if self.rises_beyond is None else max(departure, 0.0)

    def _departure(self, value: float, now: _Context, past: _Past) -> float:
        then, sign = past.context, math.copysign(1.0, value - past.value)
        by_rate = self.per_log_rate * max(now.slowest - then.fastest, then.slowest - now.fastest)
        by_qrs = self.per_qrs_uv * max(sign * (then.qrs_uv - now.qrs_uv), 0.0)
        return sign * max(abs(value - past.value) - by_rate - by_qrs, 0.0)

    def _is_familiar(self, value: float, is_high: bool) -> bool:
        """Some medians go to and fro, as with an intermittent block. Neither level is news."""
        seen, sign = list(self._seen)[: -round(_UNTRIED * _WINDOW_S / _REVIEW_EVERY_S)], 1 if is_high else -1
        usual, share, reached = self.baseline(), _REACHED_SHARE, 0
        for then in reversed(seen):
            if sign * (then - usual) <= 0:
                share = _VISITED_SHARE
            reached += sign * (value - then) < share * self.least_change
        return reached > _FAMILIAR_SHARE * len(seen)

    def _forget(self) -> None:
        self._seen: deque[float] = deque(maxlen=round(_MOST_PAST * _WINDOW_S / _REVIEW_EVERY_S))
        self._past: deque[_Past] = deque(maxlen=_MOST_PAST)
        # The one or two values in the middle of the past that is tried.
        self._middle = (-math.inf, math.inf)
        self._remember_at_s = -math.inf
        self._within_s = -math.inf
        self._watch = BaselineWatch(self.least_change / 2, _SETTLE_WINDOWS)


def _qrs_uv(components: Components | None) -> float:
    waves = (components.Q, components.R, components.S) if components else ()
    return sum(wave.amplitude_uv or 0.0 for wave in waves if wave)


class WaveChange(Slotted):
    """PR, QRS or QTc has lengthened, or the ST level has moved, by more than heart rate explains."""

    name: ClassVar[str] = "wave_change"

    def __init__(self, settings: AdvisorySettings, estimator: WaveSettings) -> None:
        self.settings, self.time_scale = settings, estimator.time_scale
        self._beats_s: deque[float] = deque(maxlen=estimator.median_beats + 1)
        self._log_rr: deque[float] = deque(maxlen=round(_RATE_MEMORY_S / _REVIEW_EVERY_S))
        self._qrs_uv: deque[float] = deque(maxlen=_AMPLITUDE_REVIEWS)
        self._due_s = -math.inf
        self._begin(None)

    def review(self, metric: Waves, conditions: Conditions) -> None:
        t, beats_s = metric.t, self._beats_s
        beats_s.append(t)
        if t < self._due_s or metric.medians is None or len(beats_s) != beats_s.maxlen:
            return
        self._due_s = t + _REVIEW_EVERY_S
        if metric.lead != self._lead:
            self._begin(metric.lead)
            conditions.clear(
                self.name, t, "The waves are now measured in another lead.", {"lead": metric.lead}
            )
        rr_s = statistics.median(map(operator.sub, islice(beats_s, 1, None), beats_s))
        self._log_rr.append(math.log(rr_s))
        self._qrs_uv.append(_qrs_uv(metric.components))
        context = _Context(min(self._log_rr), max(self._log_rr), statistics.median(self._qrs_uv))
        medians = metric.medians
        if (medians.qrs_ms or 0.0) >= _WIDE_QRS_MS * self.time_scale:
            medians = replace(medians, st_uv=None)
        changes = [it.update(t, getattr(medians, name), context) for name, it in self._intervals.items()]
        evidence: Evidence = {"lead": metric.lead, "hr_bpm": round(60 / rr_s, 1)}
        findings = []
        for name, it in self._intervals.items():
            if it.has_shifted:
                evidence |= {name: round(it.value, 1), f"baseline_{name}": round(it.baseline(), 1)}
                findings.append(f"{it.label} has gone from {it.baseline():.0f} to {it.value:.0f} {it.unit}.")
        if findings:
            conditions.raise_alert(self.name, "low", t, " ".join([*findings, _ADVICE]), evidence)
        elif any(change and change.kind == "settled" for change in changes):
            conditions.clear(
                self.name, t, "The ECG keeps its new intervals, which are now the baseline.", evidence
            )
        else:
            conditions.clear(self.name, t, "The ECG's intervals are back at their baseline.", evidence)

    def _begin(self, lead: str | None) -> None:
        limits, scale = self.settings, self.time_scale
        self._lead = lead
        self._intervals = {
            "pr_ms": _Interval(
                "PR",
                "ms",
                scale * limits.pr_change_ms,
                per_log_rate=scale * 80,
                rises_beyond=scale * _NORMAL_PR_MS,
            ),
            "qrs_ms": _Interval(
                "QRS",
                "ms",
                scale * limits.qrs_change_ms,
                per_log_rate=scale * 15,
                rises_beyond=0,
                lasting_s=_AVERAGED_LASTING_S,
            ),
            "qtc_ms": _Interval(
                "QTc",
                "ms",
                scale * limits.qtc_change_ms,
                per_log_rate=scale * 100,
                rises_beyond=0,
                lasting_s=_AVERAGED_LASTING_S,
            ),
            "st_uv": _Interval(
                "The ST level", "µV", limits.st_change_uv, per_log_rate=100, per_qrs_uv=_ST_AGAINST_QRS
            ),
        }
