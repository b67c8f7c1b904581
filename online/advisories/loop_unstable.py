"""The `loop_unstable` advisory."""

import math
from typing import ClassVar

from online.advisories.settings import AdvisorySettings
from online.alerts.conditions import Conditions, Evidence
from online.core.slotted import Slotted
from online.loop import Loop, LoopSettings

_RECOVERED_RATIO = 1.2
_LASTING_S = 60.0


class LoopUnstable(Slotted):
    """The baroreflex loop's gain margin has stayed under a limit."""

    name: ClassVar[str] = "loop_unstable"

    def __init__(self, settings: AdvisorySettings, estimator: LoopSettings) -> None:
        self.settings = settings

    def review(self, metric: Loop, conditions: Conditions) -> None:
        t, margin, limit = metric.t, metric.gain_margin, self.settings.loop_unstable_gain_margin
        known = metric.status == "ok" and metric.regime is not None
        low = known and margin is not None and margin < limit
        # A loop too still to show its margin is at rest.
        safe = known and (margin is None or margin > _RECOVERED_RATIO * limit)
        safe = safe and (metric.gain_margin_low or math.inf) > limit
        evidence: Evidence = {
            "gain_margin": margin,
            "gain_margin_low": metric.gain_margin_low,
            "gain_margin_high": metric.gain_margin_high,
            "limit": limit,
            "regime": metric.regime,
            "delay_s": metric.delay_s,
            "gain_ms_per_mmhg": metric.gain_ms_per_mmhg,
        }
        if conditions.has_lasted(self.name, low, t, _LASTING_S):
            message = (
                f"The baroreflex loop {_state(metric)}: its gain margin is {margin:.2f}{_range(metric)}, "
                f"under {limit:g}. Look for regular waves in pressure and heart rate, and whether breathing "
                "explains them."
            )
            conditions.raise_alert(self.name, "low", t, message, evidence)
        if conditions.has_lasted(f"{self.name} recovery", safe, t, _LASTING_S):
            conditions.clear(self.name, t, "The baroreflex loop is stable again.", evidence)


def _state(metric: Loop) -> str:
    if metric.regime != "oscillating":
        return "is close to oscillating"
    return "may be oscillating" if (metric.gain_margin_high or 0.0) > 1 else "oscillates"


def _range(metric: Loop) -> str:
    low, high = metric.gain_margin_low, metric.gain_margin_high
    return f" ({low:.2f} to {high:.2f})" if low and high else ""
