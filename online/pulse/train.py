"""One channel's recent pulses, and the beats that they belong to."""

import math
from collections import deque

from msgspec.structs import replace

from online.beats.settings import BeatSettings
from online.core.quality import Quality
from online.core.slotted import Slotted
from online.pulse import trust
from online.pulse.delay import PulseDelay
from online.pulse.detector import Onset, Pulse, PulseDetector
from online.pulse.usual import UsualPulse
from online.results import Cycle

_PAIRING_TICKS = 15  # how far a pulse may stray from the usual delay
_FIRST_PAIRING_TICKS = 28  # and before that is learned
# After this many pulses in a row that follow a QRS, their shape is taken for the patient's own.
_VOUCHING_PULSES = 6
# After this many steady pulses in a row that earn no trust, the channel is not called good.
_FALSE_ONSETS = 4
_DEAD_LINE_MMHG = 30.0
# How fast the usual rise follows a pulse that a QRS confirms, and one that none does.
_CONFIRMED_RATE, _UNCONFIRMED_RATE = 0.2, 0.02
_DETECTION_TICKS = 40  # from a pulse's foot until its onset is surely reported


class PulseTrain(Slotted):
    def __init__(self, settings: BeatSettings, rate_hz: float, is_pressure: bool, first_tick: int) -> None:
        self.detector = PulseDetector(settings, rate_hz, is_pressure, first_tick)
        self.delay = PulseDelay(self.detector.tick_rate_hz)
        # As of the last `assess`, so that what a step sees does not depend on how long the step is.
        self.assessed_delay_s: float | None = None
        self.quality: Quality = "good"
        self.mean = math.nan
        self._tick_s = 1 / self.detector.tick_rate_hz
        self._unmeasured_s: float | None = None
        self._ecg_is_clear = False
        self._assessed_agreement = self.delay.agreement
        self._last_onset_s = -math.inf
        self._usual_rise = self._last_rise = 0.0
        self._false_onsets = 0
        self.usual: UsualPulse | None = None
        self._unpaired: deque[Pulse] = deque(maxlen=32)

    def recall(self, usual: UsualPulse) -> None:
        self.usual, self._usual_rise = usual, usual.rise
        self.detector.recall(usual)

    def assess(self, *, ecg_is_clear: bool) -> Quality:
        self._ecg_is_clear, self._assessed_agreement = ecg_is_clear, self.delay.agreement
        self.quality, self.mean = self.detector.quality()
        self.assessed_delay_s = self.delay.delay_s if self.delay.is_learned else None
        if self.quality == "good" and self._false_onsets >= _FALSE_ONSETS:
            is_dead = self.detector.is_pressure and self.mean < _DEAD_LINE_MMHG
            self.quality = "flat" if is_dead else "noisy"
        if self.delay.agreeing_pulses >= _VOUCHING_PULSES:
            self.usual = self.detector.vouch(self._usual_rise or self._last_rise)
            self.delay.agreeing_pulses = 0
        return self.quality

    def is_plausible(self, onset: Onset) -> bool:
        return onset.is_steady and trust.is_shaped_like_pulse(
            onset, self.usual, self._assessed_agreement, is_pressure=self.detector.is_pressure
        )

    def add_onset(self, onset: Onset, follows_qrs: bool) -> bool:
        """Whether it is evidence of a heartbeat."""
        interval_ticks = (onset.t - self._last_onset_s) / self._tick_s
        self._unmeasured_s = self._last_onset_s = onset.t
        self._last_rise = onset.rise
        if not onset.is_steady:
            self.delay.agreeing_pulses = 0
        is_confirmed = follows_qrs and self.delay.is_learned and self._ecg_is_clear
        trusted = self.is_plausible(onset) and (
            is_confirmed
            or trust.stands_alone(
                onset, interval_ticks, self._usual_rise, is_pressure=self.detector.is_pressure
            )
        )
        self._false_onsets = 0 if trusted else self._false_onsets + onset.is_steady
        if trusted:
            share = _CONFIRMED_RATE if is_confirmed else _UNCONFIRMED_RATE if self._usual_rise else 1.0
            self._usual_rise += share * (min(onset.rise, 2 * self._usual_rise or math.inf) - self._usual_rise)
        return trusted

    def add_pulse(self, pulse: Pulse) -> None:
        self._unmeasured_s = None
        if pulse.quality in ("good", "damped"):
            self.delay.add_pulse(pulse.t, ecg_is_clear=self._ecg_is_clear)
        if pulse.quality == "good":
            self._unpaired.append(pulse)

    def is_settled(self, beat_s: float, now_s: float) -> bool:
        """Whether a beat's pulse has been measured, or can no longer come."""
        expected_s, reach_s = self._window(beat_s)
        latest_s = expected_s + reach_s
        if self._unmeasured_s is not None:
            return self._unmeasured_s > latest_s
        return now_s > latest_s + _DETECTION_TICKS * self._tick_s

    def pair(self, cycle: Cycle, next_rr_ms: float | None) -> Cycle:
        """The cycle with its pulse's pressures, if it has a clean one. No pulse is given out twice."""
        expected_s, reach_s = self._window(cycle.t)
        later_s = min(reach_s, (next_rr_ms or math.inf) / 2000)
        while self._unpaired and self._unpaired[0].t <= expected_s + later_s:
            pulse = self._unpaired.popleft()
            if pulse.t >= expected_s - reach_s:
                decay = pulse.decay_per_s
                return replace(
                    cycle,
                    sbp_mmhg=round(1000 * pulse.systolic) / 1000,
                    dbp_mmhg=round(1000 * pulse.diastolic) / 1000,
                    map_mmhg=round(1000 * pulse.mean) / 1000,
                    decay_per_s=None if math.isnan(decay) else round(1e4 * decay) / 1e4,
                    pulse_delay_ms=round(1e4 * (pulse.t - cycle.t)) / 10 if cycle.source == "ecg" else None,
                )
        return cycle

    def _window(self, beat_s: float) -> tuple[float, float]:
        """When a beat's pulse is expected, and how far off it may be."""
        reach_ticks = _PAIRING_TICKS if self.delay.is_learned else _FIRST_PAIRING_TICKS
        return beat_s + self.delay.delay_s, reach_ticks * self._tick_s
