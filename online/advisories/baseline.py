"""Tell when a sliding-window value has left the patient's own baseline."""

import math
import statistics
from collections import deque
from importlib import import_module
from typing import Literal, NamedTuple

from online.core.slotted import Slotted

# Values are resampled to this many steps a window, so that publishing more often adds no evidence.
_STEPS_PER_WINDOW = 8
_TESTED_STEPS = 2 * _STEPS_PER_WINDOW
_BASELINE_STEPS = 24 * _STEPS_PER_WINDOW
_TOLERANCE_SDS = 2.5
# A shift is a departure of twice the tolerance for this many steps, or any other with the same excess area.
_EVIDENCE_STEPS = _STEPS_PER_WINDOW // 2


class Change(NamedTuple):
    """`shifted` from the baseline, `returned` to it, or `settled` at a level that replaces it."""

    kind: Literal["shifted", "returned", "settled"]
    baseline: float


class BaselineWatch(Slotted):
    """river's Page-Hinkley test of the last two windows against `learn_windows` to 24 before them.

    A departure counts for as much as it exceeds the tolerance: `least_change`, or 2.5 SDs of the baseline if
    that is more. Give a logarithm to watch a ratio. While a shift stands the baseline is held, until the
    value is back or has stayed away for `settle_windows`.

    >>> watch = BaselineWatch(least_change=1.0, settle_windows=4)
    >>> values = [10.0] * 40 + [13.0] * 10 + [10.0] * 10
    >>> [change.kind for t, value in enumerate(values) if (change := watch.update(t, value, window_s=8.0))]
    ['shifted', 'returned']
    """

    def __init__(
        self, least_change: float, settle_windows: float, *, falls_only: bool = False, learn_windows: int = 1
    ) -> None:
        # river takes a second to load: not in a program that only reads events, and not in mid-stream.
        import_module("river.drift")
        self.least_change = least_change
        self.falls_only = falls_only
        # The baseline that the value has left, for as long as the shift stands.
        self.shifted_from: float | None = None
        self._history: deque[float] = deque(maxlen=_BASELINE_STEPS + _TESTED_STEPS)
        self._since_shift: deque[float] = deque(
            maxlen=max(round(settle_windows * _STEPS_PER_WINDOW), _STEPS_PER_WINDOW)
        )
        self._least_baseline_steps = learn_windows * _STEPS_PER_WINDOW
        self._tolerance = least_change
        self._first_s = self._latest_s = math.inf
        self._steps_due = 0.0

    def update(self, t: float, value: float | None, window_s: float = 0.0) -> Change | None:
        """`window_s` is the time that a full window spans. Give None for a value that is not `ok`."""
        elapsed_s, self._latest_s = t - self._latest_s, t
        self._first_s = min(self._first_s, t)
        if value is None or elapsed_s <= 0:
            return None
        # A window that is still filling renews itself sooner. No value tells of more than one window.
        span_s = max(min(window_s, t - self._first_s), elapsed_s)
        steps, self._steps_due = divmod(self._steps_due + _STEPS_PER_WINDOW * elapsed_s / span_s, 1.0)
        if not steps:
            return None
        if len(self._history) < self._least_baseline_steps:
            # However seldom values come, a baseline needs several to show their spread.
            steps = min(steps, 2)
        if self.shifted_from is None:
            self._history.extend([value] * int(steps))
            return self._seek_shift()
        self._since_shift.extend([value] * int(steps))
        return self._follow_shift(self.shifted_from)

    def _seek_shift(self) -> Change | None:
        history = list(self._history)
        split = max(len(history) - _TESTED_STEPS, self._least_baseline_steps)
        before, tested = history[:split], history[split:]
        if not tested:
            return None
        baseline = statistics.median(before)
        if self._departure(tested[-1], baseline) <= self.least_change:
            return None
        # A baseline of few windows holds few independent values, and understates their spread.
        spread = statistics.stdev(before) * (1 + 2 * _STEPS_PER_WINDOW / len(before))
        tolerance = max(self.least_change, _TOLERANCE_SDS * spread)
        if self._departure(tested[-1], baseline) <= tolerance or not _has_drifted(
            baseline, tested, tolerance
        ):
            return None
        self.shifted_from, self._tolerance = baseline, tolerance
        self._history = deque(before, self._history.maxlen)
        return Change("shifted", baseline)

    def _follow_shift(self, baseline: float) -> Change | None:
        since = list(self._since_shift)
        near = [self._departure(value, baseline) < 0.75 * self._tolerance for value in since]
        if len(near) >= _EVIDENCE_STEPS and all(near[-_EVIDENCE_STEPS:]):
            change = Change("returned", baseline)
        elif len(since) == self._since_shift.maxlen:
            # The first half may still hold the passage from one level to the other.
            self._history = deque(since[len(since) // 2 :], self._history.maxlen)
            change = Change("settled", baseline)
        else:
            return None
        self.shifted_from = None
        self._since_shift.clear()
        return change

    def _departure(self, value: float, baseline: float) -> float:
        return baseline - value if self.falls_only else abs(value - baseline)


def _has_drifted(baseline: float, tested: list[float], tolerance: float) -> bool:
    """A new detector each time, so that the values are the whole state."""
    from river.drift import PageHinkley

    mode = "up" if tested[-1] > baseline else "down"
    detector = PageHinkley(1, delta=tolerance, threshold=_EVIDENCE_STEPS * tolerance, alpha=1.0, mode=mode)
    # It tests against the mean of all that it has seen, which a young baseline would be too light to hold.
    for value in [baseline] * _BASELINE_STEPS + tested:
        detector.update(value)
        if detector.drift_detected:
            return True
    return False
