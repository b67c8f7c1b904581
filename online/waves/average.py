"""A running average of the slow waves, which tells a P or T that recurs from noise and fibrillation."""

import numpy as np

from online.kernel import Floats, kernel
from online.results import Cycle
from online.state import Stateful
from online.waves.median import RunningMedian

_AVERAGED_BEATS = 6
_LIKENESS_BEATS = 5
_RHYTHM_BEATS = 8
# How closely the stretch before the QRS must repeat to hold a P: in a regular rhythm, and in an irregular
# one or before a ventricular beat, where fibrillation or the last T may pose as one.
_LIKENESS_IF_REGULAR = 0.35
_LIKENESS_IF_IRREGULAR = 0.85
# The mean relative change from one RR to the next that counts as wholly irregular.
_IRREGULAR = 0.11
_SUPRAVENTRICULAR = ("N", "S")


class AverageBeat(Stateful):
    """Of supraventricular beats, smoothed, without their QRS, and aligned on the R peak."""

    def __init__(self, before: int, after: int) -> None:
        self._before = before
        # The average, and the last beat alone, which recovers at once from an artefact.
        self._samples = np.zeros((2, before + after + 1))
        self._beats = 0
        self._likeness = RunningMedian(_LIKENESS_BEATS)
        self._last_rr_ms: float | None = None
        self._rr_changes = 0
        self._rr_change = 0.0

    def guide(self, slow: Floats, r: int, cycle: Cycle) -> Floats:
        """What this beat is expected to look like; the beat itself if nothing is known of its kind."""
        return self._aligned(0, slow, r) if self._beats and cycle.label in _SUPRAVENTRICULAR else slow

    def learn(self, slow: Floats, r: int, cycle: Cycle, p_first: int, p_last: int, ms: float) -> bool:
        """Take in a beat, and say whether its atrial activity keeps time with the QRS."""
        average, last, lag = self._aligned(0, slow, r), self._aligned(1, slow, r), max(1, int(45 * ms))
        likeness = max(_likeness(slow, known, p_first, p_last, lag) for known in (average, last))
        if cycle.label not in _SUPRAVENTRICULAR:
            self._last_rr_ms = None
            return likeness > _LIKENESS_IF_IRREGULAR
        self._beats += 1
        _blend(average, slow, 1 / min(self._beats, _AVERAGED_BEATS))
        last[:] = slow
        doubt = self._irregularity(cycle)
        if self._beats == 1:
            return not cycle.irregular
        self._likeness.update(likeness)
        needed = _LIKENESS_IF_REGULAR + doubt * (_LIKENESS_IF_IRREGULAR - _LIKENESS_IF_REGULAR)
        return (likeness + (self._likeness.get() or 0.0)) / 2 > needed

    def _aligned(self, row: int, slow: Floats, r: int) -> Floats:
        return self._samples[row, self._before - r : self._before - r + len(slow)]

    def _irregularity(self, cycle: Cycle) -> float:
        """From 0 to 1. It answers within a few beats, long before `cycle.irregular` does."""
        if cycle.rr_ms and self._last_rr_ms:
            change = min(2 * _IRREGULAR, abs(cycle.rr_ms / self._last_rr_ms - 1))
            self._rr_changes += 1
            self._rr_change += (change - self._rr_change) / min(self._rr_changes, _RHYTHM_BEATS)
        self._last_rr_ms = cycle.rr_ms
        return 1.0 if cycle.irregular else min(1.0, self._rr_change / _IRREGULAR)


@kernel
def _likeness(v: Floats, known: Floats, first: int, last: int, lag: int) -> float:
    """From -1 to 1: how two signals' curvatures agree in shape and size, whatever their baselines."""
    both = each = 0.0
    for i in range(first, last + 1):
        before, after = max(first, i - lag), min(last, i + lag)
        a, b = 2 * v[i] - v[before] - v[after], 2 * known[i] - known[before] - known[after]
        both, each = both + 2 * a * b, each + a * a + b * b
    return both / each if each > 0 else 0.0


@kernel
def _blend(average: Floats, v: Floats, share: float) -> None:
    for i in range(len(v)):
        average[i] += share * (v[i] - average[i])
