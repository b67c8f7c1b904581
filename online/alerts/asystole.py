"""The `asystole` alarm."""

import math

from online.alerts.board import AlertBoard
from online.alerts.witnesses import Witnesses
from online.state import Stateful

# Leads in these states would show a QRS if there were one.
_WATCHING = frozenset({"good", "flat", "mains", "clipped"})
_NO_SIGNAL = frozenset({"invalid", "zeroing"})


class Asystole(Stateful):
    """No sign of life in any channel, while at least one could have shown it."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._alive_s = 0.0
        # When `check` is next due, unless a beat or a pulse comes first.
        self.deadline_s = limit_s

    def restart_clock(self, t: float) -> None:
        if t > self._alive_s:
            self._alive_s, self.deadline_s = t, t + self._limit_s

    def note_life(self, t: float, board: AlertBoard) -> None:
        """One beat after a long pause does not end the alarm; a second in good time does."""
        if "asystole" in board.raised and 0.05 * self._limit_s < t - self._alive_s < self._limit_s:
            board.clear(
                "asystole", t, "Heartbeats have resumed.", {"rr_ms": round(1000 * (t - self._alive_s))}
            )
        self.restart_clock(t)

    @property
    def is_on_time(self) -> bool:
        return self.deadline_s == self._alive_s + self._limit_s

    def wait_until(self, t: float) -> None:
        """Put off the check, while a complex that came at the last moment is judged."""
        self.deadline_s = t

    def check(self, now_s: float, witnesses: Witnesses, board: AlertBoard) -> None:
        survey, silent_s = witnesses.survey, now_s - self._alive_s
        qualities = {*survey.leads.values(), *survey.lines.values()}
        if qualities and qualities <= _NO_SIGNAL:
            self.restart_clock(now_s)
        if now_s < self._alive_s + self._limit_s or now_s < self.deadline_s < math.inf:
            return
        self.deadline_s = math.inf
        if "ventricular_fibrillation" in board.raised:
            return
        is_watched = not qualities or not _WATCHING.isdisjoint(survey.leads.values())
        is_watched |= survey.lines.get(survey.pressure) == "flat"
        # Noise may hide beats, but the alarm cannot wait for it to pass.
        if is_watched or ("noisy" in survey.leads.values() and silent_s >= 2 * self._limit_s):
            advice = (
                "Check the patient now."
                if is_watched
                else "The ECG is noisy. Check the patient and the leads."
            )
            evidence = {"silent_s": round(silent_s, 1), **survey.leads, **survey.lines}
            board.raise_alert(
                "asystole", "high", now_s, f"No heartbeat for {silent_s:.1f} s. {advice}", evidence
            )
