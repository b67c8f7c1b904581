"""The `ventricular_tachycardia` and `ventricular_fibrillation` alarms."""

import math
from collections import deque

from online.alerts.board import AlertBoard, Evidence
from online.alerts.settings import AlertSettings
from online.alerts.witnesses import Strictness, Witnesses
from online.results import Cycle
from online.state import Stateful

_MOST_LOG_ODDS = 3.0  # that one beat adds to, or takes from, a run
_BEATS_TO_CLEAR = 5


class VentricularTachycardia(Stateful):
    """Judges a run as a whole: its first beat is often a fusion, and noise spoils the odd one."""

    def __init__(self, settings: AlertSettings, strictness: Strictness) -> None:
        self.settings, self.strictness = settings, strictness
        self._run: deque[tuple[float, float, float]] = deque(maxlen=settings.ventricular_beats)
        self._quiet_beats = 0

    def add(
        self, cycle: Cycle, log_odds: float, qrs_log_odds: float, witnesses: Witnesses, board: AlertBoard
    ) -> None:
        if cycle.rr_ms is None:
            self._run.clear()
        self._run.append((cycle.t, min(max(log_odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS), qrs_log_odds))
        count = self.settings.ventricular_beats
        if len(self._run) < count:
            return
        first_s = self._run[0][0]
        hr_bpm = 60 * (count - 1) / (cycle.t - first_s)
        shape = sum(beat[1] for beat in self._run) / count
        if hr_bpm > self.settings.ventricular_bpm and shape > self.strictness.ventricular_run:
            self._quiet_beats = 0
            evidence: Evidence = {"hr_bpm": round(hr_bpm, 1), "beats": count}
            message = f"{count} or more ventricular beats at {hr_bpm:.0f} bpm. Check the patient now."
            board.raise_alert("ventricular_tachycardia", "high", cycle.t, message, evidence)
        elif log_odds < 0 or hr_bpm < 0.9 * self.settings.ventricular_bpm:
            self._quiet_beats += 1
            if self._quiet_beats >= _BEATS_TO_CLEAR:
                board.clear("ventricular_tachycardia", cycle.t, "The ventricular run has ended.", {})


class VentricularFibrillation(Stateful):
    """An ECG that swings without rest or distinct complexes, and no steady pulse."""

    def __init__(self, settings: AlertSettings, strictness: Strictness, window_s: float) -> None:
        self.settings, self.strictness = settings, strictness
        self._window_s = window_s
        self._seen_s = -math.inf

    def check(self, witnesses: Witnesses, board: AlertBoard) -> None:
        name, t, oscillation = "ventricular_fibrillation", witnesses.survey.t, witnesses.survey.oscillation
        limit_s = self.settings.fibrillation_s
        holds = oscillation > self.strictness.oscillation
        # The first survey that sees it has already seen a window's length.
        if board.has_lasted(name, holds, t, limit_s - self._window_s - 1e-6):
            self._seen_s = t
            if not witnesses.steady_pulse_bpm(t - limit_s, t - 0.25 * self._window_s):
                message = f"Ventricular flutter or fibrillation for {limit_s:g} s. Check the patient now."
                evidence: Evidence = {"oscillation": round(oscillation, 2), **witnesses.survey.lines}
                board.raise_alert(name, "high", t, message, evidence)
        elif name in board.raised and not holds and t - self._seen_s >= limit_s:
            # Fibrillation grows finer as it goes on, so only clear complexes or a silent ECG end the alarm.
            recent = [beat[2] for beat in witnesses.beats if beat[0] > t - 2 * limit_s]
            organised = len(recent) >= 3 and sorted(recent)[len(recent) // 4] > 2 * self.strictness.sure_qrs
            if organised or "noisy" not in witnesses.survey.leads.values():
                board.clear(name, t, "The ECG no longer shows fibrillation.", {})
