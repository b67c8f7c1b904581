"""Life-threatening alarms on real ICU alarms, fibrillation and a day of arrhythmias."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import wfdb

from benchmarks.pipeline import run_file
from online.alerts.board import Alert
from online.alerts.rules import AlertRules
from online.alerts.settings import AlertSettings
from online.alerts.witnesses import Strictness

ALERT_OF = {
    "Asystole": "asystole",
    "Bradycardia": "bradycardia",
    "Tachycardia": "tachycardia",
    "Ventricular_Tachycardia": "ventricular_tachycardia",
    "Ventricular_Flutter_Fib": "ventricular_fibrillation",
}
LAST_S = 15
FOLDS = 5


@dataclass(frozen=True)
class Case:
    """A monitor's alarm, and everything that our alarms were told during its record."""

    name: str
    alert: str
    is_true: bool
    end_s: float
    calls: list[tuple[str, tuple[Any, ...]]]

    def sounds(self, strictness: Strictness | None = None) -> bool:
        rules = AlertRules(AlertSettings(), 1.0, strictness)
        for method, arguments in self.calls:
            getattr(rules, method)(*arguments)
        spans = spans_raised(rules.board.changes, self.alert)
        return any(stop > self.end_s - LAST_S for _, stop in spans)


def spans_raised(alerts: list[Alert], name: str) -> list[tuple[float, float]]:
    times = [alert.t for alert in alerts if alert.name == name]
    return list(zip(times[::2], [*times[1::2], np.inf], strict=False))


def load_case(path: Path) -> Case:
    calls: list[tuple[str, tuple[Any, ...]]] = []

    class Listening(AlertRules):
        depth = 0

        def __getattribute__(self, name: str) -> Any:
            method = super().__getattribute__(name)
            if not name.startswith("on_") or self.depth:
                return method

            def call(*arguments: Any) -> None:
                calls.append((name, arguments))
                self.depth += 1
                method(*arguments)
                self.depth -= 1

            return call

    with mock.patch("monitor.pipeline.analysis.AlertRules", Listening):
        run_file(path, ["alert"])
    header = wfdb.rdheader(str(path))
    kind, verdict = header.comments[:2]
    return Case(path.name, ALERT_OF[kind], verdict.startswith("True"), header.sig_len / header.fs, calls)
