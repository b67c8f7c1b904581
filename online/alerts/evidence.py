"""What each channel has lately shown: the evidence that every alarm weighs."""

import math
from collections import deque
from itertools import pairwise

from msgspec import field

from online.alerts.strips import Rhythm, Strip
from online.core.quality import Quality
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.results import Beat, Result

# Log odds from which a QRS is believed.
SURE_QRS = 2.0
_PULSES = 48
_BEATS = 128
# In asystole limits. A briefer dropout forgets no beats, or a flaky link would switch the rate alarms off.
_LONG_GAP_LIMITS = 1.5
# A beat after less than this share of the last interval finds the ventricle unfilled, and may eject nothing.
_PREMATURE_SHARE = 0.7
# The longest interval over the shortest: of a steady pulse, and of one that nothing has disturbed.
_STEADY_RATIO, _UNDISTURBED_RATIO = 1.5, 1.2
# A pulse has stopped once its next is this many intervals away.
_OVERDUE_INTERVALS = 1.5
# Pulses from this long before a run show what the run would have disturbed.
_RUN_UP_S = 1
# A pulse under this share of the ECG's rate is no miscount of the same rhythm.
_MUCH_SLOWER_SHARE = 0.75


class Survey(Result, frozen=True, kw_only=True):
    """The state of a bed's channels, taken about once per heartbeat's time."""

    leads: dict[str, Quality]
    # Pressure and pleth.
    lines: dict[str, Quality]
    # Which of them gives the pressures; empty if none.
    pressure: str = ""
    # Candidates of the last few seconds that may or may not be a QRS.
    doubts: int = 0
    strips: dict[str, Strip] = field(default_factory=dict)
    rhythm: Rhythm = Rhythm()
    # How many surveys in a row have found the rhythm silent.
    silent_surveys: int = 0
    # Whether these leads have shown an organised rhythm before.
    knows_patient: bool = False


class SeenBeat(SmallRecord, frozen=True):
    t: float
    # Infinite if unknown.
    rr_ms: float
    # That it is a QRS.
    log_odds: float


class SeenPulse(SmallRecord, frozen=True):
    # Of its beat.
    t: float
    trusted: bool


class SignalEvidence(Slotted):
    def __init__(self, asystole_s: float) -> None:
        self._asystole_s = asystole_s
        self.survey = Survey(t=0.0, leads={}, lines={})
        # Since the last long gap.
        self.beats: deque[SeenBeat] = deque(maxlen=_BEATS)
        self._pulses: dict[str, deque[SeenPulse]] = {}
        # When each channel last showed a sign of life, and when any did.
        self._had_pulse: dict[str, float] = {}
        self.last_pulse_s = -math.inf

    def add_beat(self, beat: Beat, log_odds: float) -> bool:
        """Returns whether it is a sign of life."""
        beats = self.beats
        if beat.rr_ms is None and beats and beat.t - beats[-1].t > _LONG_GAP_LIMITS * self._asystole_s:
            beats.clear()
        beats.append(latest := SeenBeat(beat.t, beat.rr_ms or math.inf, log_odds))
        has_pressure = self.survey.lines.get(self.survey.pressure) == "good"
        if has_pressure and len(beats) > 2 and latest.rr_ms < _PREMATURE_SHARE * beats[-2].rr_ms:
            return False  # it counts once it has ejected a pulse
        # A doubtful complex on its own does not put off the asystole alarm; a string of them does.
        return log_odds > SURE_QRS or (
            latest.rr_ms < 1000 * self._asystole_s and beats[-2].log_odds <= SURE_QRS
        )

    def add_pulse(self, line: str, t: float, trusted: bool) -> bool:
        """Returns whether it is a sign of life: the second of two trusted ones. One alone may be a knock."""
        if line not in self._pulses:
            self._pulses[line] = deque(maxlen=_PULSES)
        pulses = self._pulses[line]
        pulses.append(SeenPulse(t, trusted))
        is_life = trusted and len(pulses) > 1 and pulses[-2].trusted and t - pulses[-2].t < self._asystole_s
        if is_life:
            self.last_pulse_s = self._had_pulse[line] = t
        return is_life

    def could_show_pulse(self) -> bool:
        """Whether a channel that had a trusted pulse still has a signal."""
        return any(self.survey.lines.get(line) in ("good", "flat", "noisy") for line in self._had_pulse)

    def steady_pulse_bpm(
        self, first_s: float, last_s: float, unevenness: float = _STEADY_RATIO
    ) -> list[float]:
        """The rate of each channel whose pulses ran on, trusted and even, from `first_s` to `last_s`."""
        rates = []
        for pulses in self._pulses.values():
            times: list[float] = []
            for pulse in reversed(pulses):
                if not pulse.trusted:
                    break
                times.append(pulse.t)
                if pulse.t <= first_s and len(times) > 2:
                    intervals = [later - earlier for later, earlier in pairwise(times)]
                    longest = max(intervals)
                    if (
                        longest < unevenness * min(intervals)
                        and last_s - times[0] < _OVERDUE_INTERVALS * longest
                    ):
                        rates.append(60 * len(intervals) / sum(intervals))
                    break
        return rates

    def pulse_ignores(self, hr_bpm: float, first_s: float, last_s: float) -> bool:
        """Whether a much slower pulse went on through a stretch without so much as a stumble."""
        rates = self.steady_pulse_bpm(first_s - _RUN_UP_S, last_s, _UNDISTURBED_RATIO)
        return any(bpm < _MUCH_SLOWER_SHARE * hr_bpm for bpm in rates)
