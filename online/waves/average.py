"""A running average of the slow waves, which tells a P or T that recurs from noise and fibrillation."""

import math

import numpy as np

from online.kernel import Floats, kernel
from online.results import Cycle
from online.state import Stateful

_AVERAGED_BEATS = 6
_LIKENESS_BEATS = 4
_RHYTHM_BEATS = 8
# How closely the stretch before the QRS must repeat to hold a P: in a regular rhythm, and in an irregular
# one or before a ventricular beat, where fibrillation or the last T may pose as one.
_LIKENESS_IF_REGULAR = 0.35
_LIKENESS_IF_IRREGULAR = 0.9
# The mean relative change from one RR to the next that counts as wholly irregular.
_IRREGULAR = 0.1


class AverageBeat(Stateful):
    """Of supraventricular beats, smoothed, without their QRS, and aligned on the R peak."""

    def __init__(self, before: int, after: int) -> None:
        self._before = before
        self._samples = np.zeros(before + after + 1)
        self._beats = 0
        self._likeness = 0.0
        self._last_rr_ms: float | None = None
        self._rr_changes = 0
        self._rr_change = 0.0

    def guide(self, slow: Floats, r: int, cycle: Cycle) -> Floats:
        """What this beat is expected to look like; the beat itself if nothing is known of its kind."""
        return self._aligned(slow, r) if self._beats and cycle.label in "NS" else slow

    def learn(self, slow: Floats, r: int, cycle: Cycle, p_first: int, p_last: int, ms: float) -> bool:
        """Take in a beat, and say whether its atrial activity keeps time with the QRS."""
        average = self._aligned(slow, r)
        likeness = _likeness(slow, average, p_first, p_last, max(1, int(45 * ms)))
        if cycle.label not in "NS":
            self._last_rr_ms = None
            return likeness > _LIKENESS_IF_IRREGULAR
        if self._beats:
            self._likeness += (likeness - self._likeness) / min(self._beats, _LIKENESS_BEATS)
        self._beats += 1
        _blend(average, slow, 1 / min(self._beats, _AVERAGED_BEATS))
        doubt = self._irregularity(cycle)
        needed = _LIKENESS_IF_REGULAR + doubt * (_LIKENESS_IF_IRREGULAR - _LIKENESS_IF_REGULAR)
        return self._beats == 1 or self._likeness > needed

    def _aligned(self, slow: Floats, r: int) -> Floats:
        return self._samples[self._before - r : self._before - r + len(slow)]

    def _irregularity(self, cycle: Cycle) -> float:
        """From 0 to 1. It answers within a few beats, long before `cycle.irregular` does."""
        if cycle.rr_ms and self._last_rr_ms:
            change = min(2 * _IRREGULAR, abs(cycle.rr_ms / self._last_rr_ms - 1))
            self._rr_changes += 1
            self._rr_change += (change - self._rr_change) / min(self._rr_changes, _RHYTHM_BEATS)
        self._last_rr_ms = cycle.rr_ms
        return 1.0 if cycle.irregular else min(1.0, self._rr_change / _IRREGULAR)


@kernel
def _likeness(v: Floats, average: Floats, first: int, last: int, lag: int) -> float:
    """The correlation of two signals' curvatures, which ignores their baselines."""
    both = own = other = 0.0
    for i in range(first, last + 1):
        before, after = max(first, i - lag), min(last, i + lag)
        a, b = 2 * v[i] - v[before] - v[after], 2 * average[i] - average[before] - average[after]
        both, own, other = both + a * b, own + a * a, other + b * b
    return both / math.sqrt(own * other) if own * other > 0 else 0.0


@kernel
def _blend(average: Floats, v: Floats, share: float) -> None:
    for i in range(len(v)):
        average[i] += share * (v[i] - average[i])
