"""Running medians of a few measures of the beats."""

import math

import numpy as np

from online.core.kernel import Floats, larger, sample_kernel, smaller
from online.core.slotted import Slotted

_IN_TURN, _IN_ORDER = 0, 1


class RunningMedians(Slotted):
    """Each is None unless most of the last `beats` beats had a value, so it never goes stale."""

    def __init__(self, measures: int, beats: int) -> None:
        # A missing value is infinite, and so comes last in order. So does the spare place.
        self._values = np.full((measures, 2, beats + 1), math.inf)
        self._medians = np.zeros(measures)
        self._beats = 0

    def update(self, *values: float | None) -> list[float | None]:
        """Returns the medians."""
        self._beats += 1
        _slide(
            self._values, self._beats, tuple([math.inf if it is None else it for it in values]), self._medians
        )
        return [None if it == math.inf else it for it in self._medians.tolist()]


@sample_kernel
def _slide(values: Floats, beats: int, newest: tuple[float, ...], medians: Floats) -> None:
    size = values.shape[2] - 1
    for measure in range(len(values)):
        ring, ordered, entering = values[measure, _IN_TURN], values[measure, _IN_ORDER], newest[measure]
        leaving, ring[beats % size] = ring[beats % size], entering
        below, count = -math.inf, 0
        for at in range(size):
            above = ordered[at] if ordered[at] < leaving else ordered[at + 1]
            ordered[at], below = larger(below, smaller(above, entering)), above
            count += ordered[at] < math.inf
        middle = (ordered[count // 2] + ordered[(count - 1) // 2]) / 2
        medians[measure] = middle if 2 * count > min(beats, size) else math.inf
