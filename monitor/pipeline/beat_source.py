"""Chooses where each beat comes from: the ECG, or while that shows none, a pulse."""

import math
from collections import deque

from msgspec import Struct

from online.alerts.evidence import Survey
from online.beats.qrs import Qrs
from online.core.quality import READABLE
from online.core.slotted import Slotted
from online.core.state import SmallRecord
from online.pulse.detector import Pulse
from online.results import Beat, BeatSource

_SAME_BEAT_TICKS = 25  # a QRS and a pulse's estimate of it this close are one beat
_ECG_STOPPED_TICKS = 375  # without a QRS, after which even a clean ECG yields to the pulse
_MOST_SUGGESTIONS = 32
# A pulse with one of these faults may hide others.
_BREAKS = ("invalid", "flush", "impossible")


class ChosenBeat(Struct, frozen=True, gc=False):
    beat: Beat
    # None if only a pulse shows it.
    qrs: Qrs | None


class _Suggestion(SmallRecord, frozen=True):
    """A beat that a pulse suggests."""

    t: float
    # Whether a pulse may be missing before it.
    after_gap: bool


class BeatChooser(Slotted):
    """One pressure or pleth channel at a time stands by for the ECG."""

    def __init__(self, tick_rate_hz: int) -> None:
        self.suggested: deque[_Suggestion] = deque(maxlen=_MOST_SUGGESTIONS)
        self._tick_rate_hz = tick_rate_hz
        self._last_beat: Beat | None = None
        self._last_qrs_s = -math.inf
        self._dropped_pulse = False
        self._standby = ""
        self._standby_broken = True
        self._ecg_readable = self._standby_readable = False

    def add_line(self, name: str) -> None:
        self._standby = self._standby or name

    def note_survey(self, survey: Survey) -> None:
        if self._standby and survey.lines[self._standby] not in READABLE:
            for name, quality in survey.lines.items():
                if quality in READABLE:
                    self._standby, self._standby_broken = name, True
                    break
        self._ecg_readable = not READABLE.isdisjoint(survey.leads.values())
        self._standby_readable = survey.lines.get(self._standby) in READABLE

    def follows_qrs(self, beat_s: float) -> bool:
        return abs(beat_s - self._last_qrs_s) * self._tick_rate_hz < _SAME_BEAT_TICKS

    def note_onset(self, line: str, beat_s: float, trusted: bool) -> None:
        if line == self._standby:
            if trusted and beat_s >= 0 and not self.follows_qrs(beat_s):
                self.suggested.append(_Suggestion(beat_s, self._standby_broken))
            self._standby_broken = not trusted

    def note_pulse(self, line: str, pulse: Pulse) -> None:
        if line == self._standby and pulse.quality in _BREAKS:
            self._standby_broken = True

    def leaves_to_pulse(self, qrs: Qrs) -> bool:
        """Where only its pulse speaks for a complex, the pulse times it too."""
        return qrs.log_odds < 0 and self._standby_readable and not self._ecg_readable

    def take_qrs(self, qrs: Qrs) -> list[ChosenBeat]:
        """Its beat, unless a pulse has already given that, after those that pulses show before it."""
        same_beat_s = _SAME_BEAT_TICKS / self._tick_rate_hz
        chosen = self.take_pulses(qrs.t - same_beat_s) if self.suggested else []
        self._last_qrs_s, last = qrs.t, self._last_beat
        if last is None or last.source == "ecg":
            chosen.append(ChosenBeat(self._beat(qrs.t, "ecg", qrs.after_gap), qrs))
        elif qrs.t > last.t + same_beat_s:
            chosen.append(ChosenBeat(self._beat(qrs.t, "ecg", self._standby_broken), qrs))
        return chosen

    def take_pulses(self, until_s: float) -> list[ChosenBeat]:
        """The beats that only a pulse shows. A good ECG that shows none there outweighs the pulse."""
        chosen = []
        while self.suggested and self.suggested[0].t < until_s:
            pulse, last = self.suggested.popleft(), self._last_beat
            is_new = last is None or pulse.t > last.t + _SAME_BEAT_TICKS / self._tick_rate_hz
            ecg_stopped = (pulse.t - self._last_qrs_s) * self._tick_rate_hz > _ECG_STOPPED_TICKS
            if is_new and (ecg_stopped or not self._ecg_readable):
                beat = self._beat(pulse.t, "pulse", pulse.after_gap or self._dropped_pulse)
                chosen.append(ChosenBeat(beat, None))
            elif is_new:
                self._dropped_pulse = True
        return chosen

    def _beat(self, t: float, source: BeatSource, after_gap: bool) -> Beat:
        t, last = round(1e6 * t) / 1e6, self._last_beat
        rr_ms = None if last is None or after_gap else round(1e6 * (t - last.t)) / 1000
        self._last_beat, self._dropped_pulse = Beat(t=t, rr_ms=rr_ms, source=source), False
        return self._last_beat
