"""The course of mean pressure between beats, and what a delayed reflex senses of it.

Within each heart interval the course is the parabola that has the pulse's mean, and that meets its
neighbours at the level which diastolic pressure gives. That is two samples a beat, which a loop ringing at a
third of the heart rate needs, and no value comes from after the interval that it is used to explain.
"""

import math
from typing import NamedTuple

import numpy as np

from online.kernel import Floats, Ints, kernel

# Rows of a course: each interval's length, its mean pressure, and the pressure at its start and end.
LENGTH_S, MEAN, START, END = range(4)
# Earlier intervals that the model of the noise in RR looks at.
NOISE_ORDER = 4


class Course(NamedTuple):
    """Heart intervals, oldest first."""

    table: Floats
    # The intervals with an unbroken past as long as the longest delay.
    reachable: Ints

    def with_reachable_past(self) -> Ints:
        """The reachable intervals that follow `NOISE_ORDER` others without a break."""
        later = self.reachable[NOISE_ORDER:]
        return later.compress(later - self.reachable[:-NOISE_ORDER] == NOISE_ORDER)

    def sensed_mmhg(self, delay_s: float, parts: int = 1) -> Floats:
        """Mean pressure over equal parts (rows) of each interval, `delay_s` earlier. NaN if not reachable."""
        sensed = np.full((parts, self.table.shape[1]), np.nan)
        _sense(self.table, self.reachable, float(delay_s), sensed)
        return sensed


def trace_course(rr_s: Floats, mean_mmhg: Floats, diastolic_mmhg: Floats, max_delay_s: float) -> Course:
    """From one value for each cycle, NaN where it has none. A cycle's pulse fills the interval after it."""
    table = np.empty((4, len(rr_s) - 1))
    table[LENGTH_S], table[MEAN] = rr_s[1:], mean_mmhg[:-1]
    above_mmhg = mean_mmhg - diastolic_mmhg
    if 2 * np.isfinite(above_mmhg).sum() > np.isfinite(mean_mmhg).sum():
        edges_mmhg = diastolic_mmhg + np.nanmean(above_mmhg)
        table[START], table[END] = edges_mmhg[:-1], edges_mmhg[1:]
    else:
        # Without diastolic pressures: the parabola that also has the means of the two intervals before.
        before = np.append(np.nan, table[MEAN, :-1])
        earlier = np.append(np.nan, before[:-1])
        table[START] = (2 * table[MEAN] + 5 * before - earlier) / 6
        table[END] = (11 * table[MEAN] - 7 * before + 2 * earlier) / 6
    ends_s = np.cumsum(np.nan_to_num(table[LENGTH_S]))
    broken = np.isnan(table.sum(axis=0))
    last_break_s = np.maximum.accumulate(np.where(broken, ends_s, 0.0))
    return Course(table, np.flatnonzero(ends_s - table[LENGTH_S] - last_break_s > max_delay_s))


@kernel
def _sense(table: Floats, reachable: Ints, delay_s: float, sensed: Floats) -> None:
    parts = sensed.shape[0]
    for beat in reachable:
        part_s = table[LENGTH_S, beat] / parts
        # Walk back from this interval's start; `whole` integrates the intervals passed on the way.
        index, into_s, whole, later = beat, table[LENGTH_S, beat] - delay_s, 0.0, math.nan
        for part in range(parts, -1, -1):
            while into_s < 0.0 and index > 0:
                index -= 1
                into_s += table[LENGTH_S, index]
                whole -= table[LENGTH_S, index] * table[MEAN, index]
            share, mean = into_s / table[LENGTH_S, index], table[MEAN, index]
            bend = (1 - share) * (table[START, index] - mean) - share * (table[END, index] - mean)
            integral = whole + into_s * (mean + (1 - share) * bend)
            if part < parts:
                sensed[part, beat] = (later - integral) / part_s
            later, into_s = integral, into_s - part_s
