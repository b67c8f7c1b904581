"""Sustained irregular rhythm, such as atrial fibrillation."""

import math

import numpy as np

from online.beats.envelope import median_in_place
from online.kernel import Floats, kernel
from online.state import Stateful

WINDOW_BEATS = 32
_LEAST_INTERVALS = 12
_LONGEST_PATTERN_BEATS = 4


class IrregularRhythm(Stateful):
    """Intervals that follow no pattern, between beats that share no P wave."""

    def __init__(self) -> None:
        self._window = np.full((2, WINDOW_BEATS), np.nan)
        self.is_present = False

    def update(self, rr_ms: float, p_wave_likeness: float) -> None:
        """Either is NaN where it is unknown; the interval also where it touches a ventricular beat."""
        self.disorder, self.p_wave = _measure(self._window, rr_ms, p_wave_likeness)
        if not math.isnan(self.disorder):
            self.is_present = self.disorder > 0.07 and not self.p_wave > 0.7


@kernel
def _measure(window: Floats, rr_ms: float, p_wave_likeness: float) -> tuple[float, float]:
    for slot in range(WINDOW_BEATS - 1):
        window[0, slot], window[1, slot] = window[0, slot + 1], window[1, slot + 1]
    window[0, -1], window[1, -1] = math.log(rr_ms), p_wave_likeness
    scratch = np.empty(WINDOW_BEATS)
    disorder = math.inf
    for lag in range(1, _LONGEST_PATTERN_BEATS + 1):
        count = 0
        for slot in range(lag, WINDOW_BEATS):
            scratch[count] = abs(window[0, slot] - window[0, slot - lag])
            count += not math.isnan(scratch[count])
        if count >= _LEAST_INTERVALS:
            disorder = min(disorder, median_in_place(scratch, count))
    count = 0
    for slot in range(WINDOW_BEATS):
        scratch[count] = window[1, slot]
        count += not math.isnan(scratch[count])
    p_wave = median_in_place(scratch, count) if count >= _LEAST_INTERVALS else math.nan
    return disorder if disorder < math.inf else math.nan, p_wave
