"""A bed's alarms, and the evidence that they share."""

from online.alerts.alarm import Alarm, AlarmLimits, Ticks
from online.alerts.asystole import Asystole
from online.alerts.conditions import Conditions
from online.alerts.evidence import SignalEvidence, Survey
from online.alerts.fibrillation import VentricularFibrillation
from online.alerts.pressure import PressureLimits
from online.alerts.rate import Bradycardia, IrregularRhythmAlert, Tachycardia
from online.alerts.settings import AlertSettings
from online.alerts.technical import NoHeartRate, SignalFaults
from online.alerts.uncertain import UncertainRhythm
from online.alerts.ventricular import VentricularTachycardia
from online.beats.strip import STRIP_TICKS
from online.core.slotted import Slotted
from online.core.ticks import STEP_TICKS, tick_rate_hz
from online.cycles.vitals import Vitals
from online.results import Beat, Cycle

# In the order that they judge. An alarm comes after those that can explain its condition away.
ALARMS: tuple[type[Alarm], ...] = (
    VentricularFibrillation,
    Asystole,
    Bradycardia,
    Tachycardia,
    VentricularTachycardia,
    UncertainRhythm,
    IrregularRhythmAlert,
    PressureLimits,
    SignalFaults,
    NoHeartRate,
)
# For each hook, the places of the alarms that override it. Calling the rest would cost every chunk.
_LISTENERS = {
    hook: [at for at, alarm in enumerate(ALARMS) if getattr(alarm, hook) is not getattr(Alarm, hook)]
    for hook in vars(Alarm)
    if hook.startswith("on_")
}


class Alarms(Slotted):
    """Takes what the detectors find, in stream order. What it raises and clears gathers in `conditions`."""

    def __init__(self, settings: AlertSettings, time_scale: float) -> None:
        rate_hz = tick_rate_hz(time_scale)
        step_s = STEP_TICKS / rate_hz
        limits = AlarmLimits(settings, rate_hz, 2 * step_s, STRIP_TICKS / rate_hz, step_s)
        self._strip_s = limits.strip_s
        self.conditions = Conditions()
        self._signals = SignalEvidence(settings.asystole_s)
        self._alarms = [alarm(limits) for alarm in ALARMS]
        self.on_resume(0.0)

    @property
    def doubt_of_beats(self) -> str | None:
        """Why what is counted as beats may be none."""
        raised, survey = self.conditions.raised, self._signals.survey
        if "asystole" in raised or "ventricular_fibrillation" in raised:
            return "an arrest alarm stands"
        uncertain = raised.get("uncertain_rhythm")
        may_be_silent = survey.rhythm.is_silent or (uncertain and uncertain.evidence.get("doubt") == "no_qrs")
        if may_be_silent and survey.t - self._signals.last_pulse_s > self._strip_s:
            return "the beats may be only P waves or pacing spikes"
        return None

    def on_resume(self, now_s: float) -> None:
        # The next stream may have other channels, or none.
        self._signals.survey = Survey(t=now_s, leads={}, lines={})
        for at in _LISTENERS["on_resume"]:
            self._alarms[at].on_resume(now_s)

    def on_beat(self, beat: Beat, log_odds: float) -> None:
        if self._signals.add_beat(beat, log_odds):
            self._on_life(beat.t, beat.source == "ecg")
        for at in _LISTENERS["on_beat"]:
            self._alarms[at].on_beat(beat.t, self._signals, self.conditions)

    def on_label(self, cycle: Cycle, ventricular_log_odds: float) -> None:
        for at in _LISTENERS["on_label"]:
            self._alarms[at].on_label(cycle, ventricular_log_odds, self._signals, self.conditions)

    def on_pulse(self, line: str, beat_s: float, trusted: bool) -> None:
        if self._signals.add_pulse(line, beat_s, trusted):
            self._on_life(beat_s, False)

    def on_survey(self, survey: Survey) -> None:
        self._signals.survey = survey
        for at in _LISTENERS["on_survey"]:
            self._alarms[at].on_survey(self._signals, self.conditions)

    def on_ticks(self, ticks: Ticks) -> None:
        for at in _LISTENERS["on_ticks"]:
            self._alarms[at].on_ticks(ticks, self._signals, self.conditions)

    def on_pause(self, now_s: float) -> None:
        for at in _LISTENERS["on_pause"]:
            self._alarms[at].on_pause(now_s, self._signals, self.conditions)

    def on_vitals(self, vitals: Vitals) -> None:
        for at in _LISTENERS["on_vitals"]:
            self._alarms[at].on_vitals(vitals, self._signals, self.conditions)

    def _on_life(self, t: float, is_ecg: bool) -> None:
        for at in _LISTENERS["on_life"]:
            self._alarms[at].on_life(t, is_ecg, self._signals, self.conditions)
