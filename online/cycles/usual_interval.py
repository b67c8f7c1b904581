"""Keeps out intervals that are far from the usual one, such as those that span a missed beat."""

from collections import deque

from online.core.slotted import Slotted

# The usual interval is the median of this many admitted ones.
_ADMITTED = 5
# This many refused in a row, all plausible beside one another, are the heart's new rate.
_REFUSED_TO_ADOPT = 8
# An interval that misses the limit by less than this factor is no double or half: the rate is on the move.
_NEAR_MISS = 1.125


class UsualInterval(Slotted):
    """Refused intervals do not move the reference, or a few missed beats would vouch for the next."""

    def __init__(self, max_change: float) -> None:
        self._max_change = max_change
        self._admitted_ms: deque[float] = deque(maxlen=_ADMITTED)
        self._refused_ms: deque[float] = deque(maxlen=_REFUSED_TO_ADOPT)

    def admit(self, rr_ms: float, next_rr_ms: float | None) -> bool:
        """Whether this interval between two normal beats is plausible. The very first goes by the next."""
        admitted, refused = self._admitted_ms, self._refused_ms
        usual_ms = sorted(admitted)[len(admitted) // 2] if admitted else next_rr_ms or rr_ms
        change = max(rr_ms / usual_ms, usual_ms / rr_ms)
        if change < _NEAR_MISS * self._max_change:
            admitted.append(rr_ms)
            refused.clear()
            return change < self._max_change
        refused.append(rr_ms)
        if len(refused) == _REFUSED_TO_ADOPT and max(refused) < self._max_change * min(refused):
            admitted.extend(refused)
            refused.clear()
        return False
