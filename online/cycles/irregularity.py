"""Sustained irregular rhythm, such as atrial fibrillation."""

from online.core.slotted import Slotted

# One beat's log odds count for no more than this, either way.
_CLEAR_LOG_ODDS = 2.0
# Clear evidence over this many beats starts an episode, or ends one.
_BEATS_TO_START, _BEATS_TO_END = 10, 6
# After more beats than this that were not conducted, a ventricular or paced rhythm has taken over.
_MOST_SKIPPED = 4


class IrregularRhythm(Slotted):
    """Sums the evidence beat by beat (CUSUM), so that a few odd beats neither start nor end an episode."""

    def __init__(self) -> None:
        self.is_present = False
        self._evidence = 0.0
        self._skipped = 0

    def update(self, fibrillation_log_odds: float, *, is_conducted: bool) -> None:
        self._skipped = 0 if is_conducted else self._skipped + 1
        support = min(max(fibrillation_log_odds / _CLEAR_LOG_ODDS, -1.0), 1.0)
        if self._skipped > _MOST_SKIPPED:
            support = -1.0
        self._evidence = max(self._evidence + (-support if self.is_present else support), 0.0)
        if self._evidence >= (_BEATS_TO_END if self.is_present else _BEATS_TO_START):
            self.is_present, self._evidence = not self.is_present, 0.0
