"""The `brs_low` advisory."""

import math
from typing import ClassVar

from online.advisories.baseline import BaselineWatch
from online.advisories.settings import AdvisorySettings
from online.alerts.conditions import Conditions, Evidence
from online.brs import Brs, BrsSettings
from online.core.slotted import Slotted

_RECOVERED_RATIO = 1.2
_WEAK = "RR follows pressure, but baroreflex sensitivity"
_NO_EVIDENCE = "No evidence of a baroreflex: RR is not seen to follow pressure, and the ratio of their swings"
_ADVICE = "Check the pressure trace, then sedation, vasoactive drugs and posture."


class BrsLow(Slotted):
    """LF sensitivity is under a fixed limit, or has fallen from the patient's own baseline.

    If RR does not follow pressure the ratio is only a ceiling on the reflex. A low one is then raised as no
    evidence of a reflex, and a high one shows no recovery.
    """

    name: ClassVar[str] = "brs_low"

    def __init__(self, settings: AdvisorySettings, estimator: BrsSettings) -> None:
        self.settings = settings
        self.window_beats = estimator.window_beats
        self.watch = BaselineWatch(-math.log(1 - settings.brs_fall_share), settle_windows=24, falls_only=True)
        self._was_under_limit = False
        self._has_settled = False

    def review(self, metric: Brs, conditions: Conditions) -> None:
        t, value, limit = metric.t, metric.lf_ms_per_mmhg, self.settings.brs_low_ms_per_mmhg
        if metric.status != "ok" or not value or not metric.mean_rr_ms:
            self.watch.update(t, None)
            conditions.has_lasted(self.name, False, t, 0.0)
            conditions.has_lasted(f"{self.name} recovery", False, t, 0.0)
            return
        window_s = self.window_beats * metric.mean_rr_ms / 1000
        if change := self.watch.update(t, math.log(value), window_s):
            self._has_settled = change.kind == "settled"
        if conditions.has_lasted(f"{self.name} recovery", value > _RECOVERED_RATIO * limit, t, window_s):
            self._was_under_limit = False
        if conditions.has_lasted(self.name, (metric.lf_high_ms_per_mmhg or value) < limit, t, window_s / 4):
            self._was_under_limit, self._has_settled = True, False

        evidence: Evidence = {
            "lf_ms_per_mmhg": value,
            "lf_low_ms_per_mmhg": metric.lf_low_ms_per_mmhg,
            "lf_high_ms_per_mmhg": metric.lf_high_ms_per_mmhg,
            "limit_ms_per_mmhg": limit,
            "coupling_p": metric.coupling_p,
        }
        now = f"{value:#.3g} ms/mmHg"
        if self.watch.shifted_from is not None:
            evidence["baseline_ms_per_mmhg"] = baseline = round(math.exp(self.watch.shifted_from), 3)
            self._raise(metric, f"has fallen from {baseline:#.3g} to {now}", evidence, conditions)
        elif self._was_under_limit:
            self._raise(metric, f"is {now}, under {limit:g}", evidence, conditions)
        elif self._has_settled and metric.coupled:
            conditions.clear(
                self.name, t, f"Baroreflex sensitivity stays at {now}, its new baseline.", evidence
            )
        elif metric.coupled:
            conditions.clear(self.name, t, f"Baroreflex sensitivity has recovered to {now}.", evidence)

    def _raise(self, metric: Brs, state: str, evidence: Evidence, conditions: Conditions) -> None:
        # Until the window is long enough to test the coupling, neither can be said.
        if metric.coupled is None:
            return
        finding, subject = ("weak_reflex", _WEAK) if metric.coupled else ("no_evidence", _NO_EVIDENCE)
        message = f"{subject} {state}. {_ADVICE}"
        conditions.raise_alert(self.name, "low", metric.t, message, evidence | {"finding": finding})
