"""The conditions that raise and clear alerts."""

import math
from collections import deque

from online.alerts.board import AlertBoard, Evidence
from online.alerts.settings import AlertSettings
from online.results import Beat
from online.state import Stateful
from online.vitals import Vitals

# A limit that was passed must be regained by this share before its alert clears.
_HYSTERESIS = 0.05
# A beat just before the deadline takes this long to be reported.
_DETECTION_ALLOWANCE_S = 0.3
_BEATS_TO_CLEAR_ASYSTOLE = 2


class AlertRules(Stateful):
    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self.board = AlertBoard()
        self._rr_ms: deque[float] = deque(maxlen=max(settings.bradycardia_beats, settings.tachycardia_beats))
        self._last_life_s = 0.0
        self._beats_since_asystole = 0
        self._blind = False

    @property
    def asystole_deadline_s(self) -> float:
        """The stream time at which `on_silence` is due, unless a beat or a pulse comes first."""
        if self._blind or "asystole" in self.board.raised:
            return math.inf
        return self._last_life_s + self.settings.asystole_s + _DETECTION_ALLOWANCE_S

    def on_silence(self, now_s: float) -> None:
        self._beats_since_asystole = 0
        silent_s = round(now_s - self._last_life_s, 1)
        message = f"No heartbeat for {silent_s:g} s. Check the patient now."
        self.board.raise_alert("asystole", "high", now_s, message, {"silent_s": silent_s})

    def on_pulse(self, t: float) -> None:
        self._last_life_s = max(self._last_life_s, t)

    def on_beat(self, beat: Beat) -> None:
        settings, board = self.settings, self.board
        self.on_pulse(beat.t)
        if "asystole" in board.raised:
            soon = beat.rr_ms is not None and beat.rr_ms < 1000 * settings.asystole_s
            self._beats_since_asystole = self._beats_since_asystole + 1 if soon else 1
            if self._beats_since_asystole >= _BEATS_TO_CLEAR_ASYSTOLE:
                board.clear("asystole", beat.t, "Heartbeats have resumed.", {"rr_ms": beat.rr_ms})
        if beat.rr_ms is None:
            self._rr_ms.clear()
            return
        self._rr_ms.append(beat.rr_ms)
        self._check_rate("bradycardia", beat.t, settings.bradycardia_beats, settings.bradycardia_bpm, -1)
        self._check_rate("tachycardia", beat.t, settings.tachycardia_beats, settings.tachycardia_bpm, 1)

    def on_vitals(self, vitals: Vitals) -> None:
        settings, t = self.settings, vitals.t
        self._blind = bool(vitals.quality) and set((vitals.quality or {}).values()) <= {"invalid", "zeroing"}
        if self._blind:
            self._last_life_s = t
        if self.board.has_lasted("lead_off", self._blind, t, 2.0):
            message = "No channel has a signal, so the patient is not monitored. Check the leads."
            self.board.raise_alert("lead_off", "medium", t, message, dict(vitals.quality or {}))
        elif not self._blind:
            self.board.clear("lead_off", t, "The signal is back.", {})

        sbp, mean = vitals.sbp_mmhg, vitals.map_mmhg
        if sbp is None and mean is None:
            return
        low = max(settings.systolic_low_mmhg / (sbp or math.inf), settings.mean_low_mmhg / (mean or math.inf))
        self._check_pressure("hypotension", "low", vitals, low)
        self._check_pressure("hypertension", "high", vitals, (sbp or 0.0) / settings.systolic_high_mmhg)

    def _check_rate(self, name: str, t: float, beats: int, limit_bpm: float, direction: int) -> None:
        count = beats - 1
        if len(self._rr_ms) < count:
            return
        hr_bpm = 60_000 * count / sum(list(self._rr_ms)[-count:])
        excess = direction * (hr_bpm / limit_bpm - 1)
        if (excess > 0) == (name in self.board.raised):
            return
        evidence: Evidence = {"hr_bpm": round(hr_bpm, 1), "limit_bpm": limit_bpm, "beats": beats}
        if excess > 0:
            side = "over" if direction > 0 else "under"
            message = (
                f"Heart rate {hr_bpm:.0f} bpm, {side} {limit_bpm:g} for {beats} beats. Check the patient."
            )
            self.board.raise_alert(name, "high", t, message, evidence)
        elif excess < -_HYSTERESIS:
            self.board.clear(name, t, f"Heart rate is back to {hr_bpm:.0f} bpm.", evidence)

    def _check_pressure(self, name: str, side: str, vitals: Vitals, ratio: float) -> None:
        """`ratio` is over 1 where the limit is passed."""
        lasted = self.board.has_lasted(name, ratio > 1, vitals.t, self.settings.pressure_delay_s)
        if lasted == (name in self.board.raised):
            return
        evidence: Evidence = {
            "sbp_mmhg": vitals.sbp_mmhg,
            "dbp_mmhg": vitals.dbp_mmhg,
            "map_mmhg": vitals.map_mmhg,
        }
        if lasted:
            reading = (
                f"systolic {vitals.sbp_mmhg:.0f}"
                if vitals.sbp_mmhg
                else f"no pulse, mean {vitals.map_mmhg:.0f}"
            )
            message = f"Arterial pressure is {side}: {reading} mmHg. Check the patient and the line."
            self.board.raise_alert(name, "high" if side == "low" else "medium", vitals.t, message, evidence)
        elif ratio < 1 - _HYSTERESIS:
            self.board.clear(name, vitals.t, "Arterial pressure is back within its limits.", evidence)
