"""How long after its R peak a pulse arrives.

Bedside monitors delay pressure and pleth by up to half a second, more than a fast heart's interval, so the
last beat before a pulse need not be its own. The true delay is the one that recurs as the intervals vary.
"""

import math

import numpy as np

from online.core.kernel import Floats, largest, sample_kernel
from online.core.slotted import Slotted

_EARLIEST_TICKS = -6
_LATEST_TICKS = 100
_WIDTH_TICKS = 2.5
_MEMORY_PULSES = 30
_RECENT_BEATS = 16
# A pulse this close to the usual delay agrees with its QRS. By chance, one in five would.
_AGREEING_TICKS = 6
_AGREEMENT_RATE = 0.1


class PulseDelay(Slotted):
    def __init__(self, tick_rate_hz: int) -> None:
        self._tick_rate_hz = tick_rate_hz
        self._beats_s = np.full(_RECENT_BEATS, -np.inf)
        self._beat_count = 0
        self._votes = np.zeros(_LATEST_TICKS - _EARLIEST_TICKS)
        # A radial artery's, until beats and pulses say otherwise.
        self.delay_s = 20 / tick_rate_hz
        self.is_learned = False
        # The running share of pulses that followed a QRS, and how many of the latest did so in a row.
        self.agreement = 0.7
        self.agreeing_pulses = 0

    def add_beat(self, t: float) -> None:
        self._beats_s[self._beat_count % _RECENT_BEATS] = t
        self._beat_count += 1

    def add_pulse(self, t: float, *, ecg_is_clear: bool) -> None:
        delay_ticks, votes, agrees = _count_votes(self._votes, self._beats_s, t, self._tick_rate_hz)
        self.agreeing_pulses = self.agreeing_pulses + 1 if agrees and ecg_is_clear else 0
        if votes and ecg_is_clear:
            self.agreement += _AGREEMENT_RATE * (agrees - self.agreement)
        if votes > 0.5:
            self.delay_s = delay_ticks / self._tick_rate_hz
            self.is_learned = votes > 4


@sample_kernel
def _count_votes(
    votes: Floats, beats_s: Floats, pulse_s: float, tick_rate_hz: int
) -> tuple[int, float, bool]:
    """Each recent beat votes for its distance to the pulse. Returns the winner, its votes and if it fits."""
    if pulse_s - largest(beats_s) > _LATEST_TICKS / tick_rate_hz:
        return 0, 0.0, False  # no ECG: keep what was learned
    for slot in range(len(votes)):
        votes[slot] *= 1 - 1 / _MEMORY_PULSES
    for beat_s in beats_s:
        position = (pulse_s - beat_s) * tick_rate_hz - _EARLIEST_TICKS
        if 0 <= position < len(votes):
            for slot in range(max(int(position) - 7, 0), min(int(position) + 8, len(votes))):
                votes[slot] += math.exp(-0.5 * ((slot - position) / _WIDTH_TICKS) ** 2)
    best, best_score = 0, 0.0
    for slot in range(len(votes)):
        # In a perfectly regular rhythm every beat ties; take the delay nearest the physiological one.
        score = votes[slot] * (1 - 0.004 * abs(slot + _EARLIEST_TICKS - 20))
        if score > best_score:
            best, best_score = slot, score
    agrees = False
    for beat_s in beats_s:
        agrees |= abs((pulse_s - beat_s) * tick_rate_hz - _EARLIEST_TICKS - best) <= _AGREEING_TICKS
    return best + _EARLIEST_TICKS, float(votes[best]), agrees
