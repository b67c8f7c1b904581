"""The `ventricular_tachycardia` alarm."""

import math
from collections import deque

from online.alerts.alarm import Alarm, AlarmLimits
from online.alerts.conditions import Conditions, Evidence
from online.alerts.evidence import SignalEvidence
from online.alerts.runs import FastBeats, JudgedBeat, describe_run, present_bpm, run_log_odds, typical_bpm
from online.results import Cycle

_NAME = "ventricular_tachycardia"
_BEATS_TO_CLEAR = 5
# A run has slowed to an end under this share of the limit, and keeps its rate within this share.
_SLOWED_SHARE, _SAME_RATE_SHARE = 0.9, 0.1
# A run waits this many surveys for a strip that holds all of it.
_CONFIRMING_SURVEYS = 2.5
# Strips that give it this chance for this many surveys show a run by themselves. In a patient who is not yet
# known, they do so only if under this share of its beats is found.
_PLAIN_STRIP, _STRIP_SURVEYS, _FOUND_SHARE = 0.8, 1.5, 0.7
_LIKELY = 0.5
# A missed run costs more than a false one.
_SOUNDING_LOG_ODDS = -0.3
# Under these log odds of being ventricular, a beat is plainly normal.
_NORMAL_LOG_ODDS = -7.0


class VentricularTachycardia(Alarm):
    """A run shows in the beats' labels or, where those are missed, in the strips."""

    names = (_NAME,)

    def __init__(self, limits: AlarmLimits) -> None:
        super().__init__(limits)
        self._beats: deque[JudgedBeat] = deque(maxlen=self.settings.ventricular_beats)
        self._quiet_beats = 0
        # Of the run as it was found, which may be under the rate that the alarm names.
        self._found_bpm = math.inf
        self._unconfirmed: list[FastBeats] = []

    def on_label(
        self, cycle: Cycle, ventricular_log_odds: float, signals: SignalEvidence, conditions: Conditions
    ) -> None:
        count = self.settings.ventricular_beats
        self._beats.append(JudgedBeat(cycle.t, ventricular_log_odds))
        if len(self._beats) < count:
            return
        hr_bpm = 60 * (count - 1) / (cycle.t - self._beats[-count].t)
        if hr_bpm > self.settings.ventricular_bpm and self._is_run(cycle, signals):
            found_bpm = typical_bpm(self._beats)
            self._sound(cycle.t, found_bpm, present_bpm(found_bpm, cycle.t, signals), conditions)
        elif _NAME in conditions.raised:
            self._check_end(cycle, hr_bpm, ventricular_log_odds, signals, conditions)

    def on_survey(self, signals: SignalEvidence, conditions: Conditions) -> None:
        survey = signals.survey
        if self._unconfirmed:
            oldest_s = survey.t - _CONFIRMING_SURVEYS * self.limits.step_s
            self._unconfirmed = [run for run in self._unconfirmed if run.t > oldest_s]
            if run := next(
                (it for it in self._unconfirmed if run_log_odds(it, survey) > _SOUNDING_LOG_ODDS), None
            ):
                self._sound(survey.t, run.hr_bpm, present_bpm(run.hr_bpm, run.t, signals), conditions)
        if self._shows_in_strips(signals, conditions):
            self._sound(survey.t, survey.rhythm.rate_bpm, survey.rhythm.rate_bpm, conditions)

    def _is_run(self, cycle: Cycle, signals: SignalEvidence) -> bool:
        beats = list(self._beats)
        ventricular = sum(beat.ventricular_log_odds > 0 for beat in beats)
        if cycle.source == "given":
            return ventricular >= len(beats) - 1
        if ventricular < 2:
            return False
        run = describe_run(beats, signals)
        if signals.pulse_ignores(run.hr_bpm, beats[0].t, run.t):
            return False
        # A run that is a beat short counts only if it upsets the pulse.
        if self._count_normal() and (
            signals.steady_pulse_bpm(beats[0].t, run.t) or not signals.could_show_pulse()
        ):
            return False
        self._unconfirmed.append(run)
        return run_log_odds(run, signals.survey) > _SOUNDING_LOG_ODDS

    def _count_normal(self) -> int:
        return sum(-math.inf < beat.ventricular_log_odds < _NORMAL_LOG_ODDS for beat in self._beats)

    def _shows_in_strips(self, signals: SignalEvidence, conditions: Conditions) -> bool:
        survey, step_s, span_s = signals.survey, self.limits.step_s, self.limits.strip_s / 2
        rate_bpm = survey.rhythm.rate_bpm
        is_shown = survey.rhythm.ventricular > _PLAIN_STRIP and rate_bpm > self.settings.ventricular_bpm
        needed_s = 60 * self.settings.ventricular_beats / (rate_bpm or math.inf) - span_s
        if not conditions.has_lasted(_NAME, is_shown, survey.t, max(_STRIP_SURVEYS * step_s, needed_s)):
            return False
        # The newest beats may still be waiting to be reported.
        from_s, to_s = survey.t - step_s - span_s, survey.t - step_s
        found_bpm = 60 * sum(from_s < beat.t <= to_s for beat in signals.beats) / span_s
        is_new = (survey.knows_patient and self._count_normal() < 2) or found_bpm < _FOUND_SHARE * rate_bpm
        return is_new and not signals.pulse_ignores(rate_bpm, from_s, to_s)

    def _sound(self, t: float, found_bpm: float, hr_bpm: float, conditions: Conditions) -> None:
        self._unconfirmed, self._quiet_beats = [], 0
        if _NAME not in conditions.raised:
            self._found_bpm = found_bpm
        if "ventricular_fibrillation" not in conditions.raised:
            count = self.settings.ventricular_beats
            message = f"{count} or more ventricular beats at {hr_bpm:.0f} bpm. Check the patient now."
            evidence: Evidence = {"hr_bpm": round(hr_bpm, 1), "beats": count}
            conditions.raise_alert(_NAME, "high", t, message, evidence)

    def _check_end(
        self, cycle: Cycle, hr_bpm: float, log_odds: float, signals: SignalEvidence, conditions: Conditions
    ) -> None:
        """A run ends by slowing, or by giving way to beats that are seen to be of another kind."""
        survey, named_bpm = signals.survey, conditions.raised[_NAME].evidence.get("hr_bpm")
        keeps_rate = any(
            isinstance(it, float) and abs(hr_bpm / it - 1) < _SAME_RATE_SHARE
            for it in (named_bpm, self._found_bpm)
        )
        # Without the patient's normal beat, a run passes for normal.
        can_tell = cycle.source == "given" or survey.knows_patient or not keeps_rate
        has_slowed = (cycle.rr_ms or 0.0) * _SLOWED_SHARE * self.settings.ventricular_bpm > 60_000
        # A run need not eject each beat, so a slow pulse proves nothing.
        is_seen = cycle.source == "given" or (cycle.source == "ecg" and survey.rhythm.organised > _LIKELY)
        if survey.rhythm.malignant > _LIKELY:
            self._quiet_beats = 0
        elif is_seen and (has_slowed or (log_odds < 0 and can_tell)):
            self._quiet_beats += 1
        if self._quiet_beats >= _BEATS_TO_CLEAR:
            conditions.clear(_NAME, cycle.t, "The ventricular run has ended.", {})
