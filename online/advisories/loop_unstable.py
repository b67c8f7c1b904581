"""The `loop_unstable` advisory."""

from online.advisories.settings import AdvisorySettings
from online.alerts.board import AlertBoard, Evidence
from online.loop import Loop, LoopSettings
from online.state import Stateful

_NAME = "loop_unstable"
_RECOVERED_RATIO = 1.2
_LASTING_S = 60.0


class LoopUnstable(Stateful):
    """The baroreflex loop's gain margin has stayed under a limit."""

    def __init__(self, settings: AdvisorySettings, estimator: LoopSettings) -> None:
        self.settings = settings

    def review(self, metric: Loop, board: AlertBoard) -> None:
        t, margin, limit = metric.t, metric.gain_margin, self.settings.loop_unstable_gain_margin
        known = metric.status == "ok" and metric.regime is not None
        low = known and margin is not None and margin < limit
        # A loop too still to show its margin is at rest.
        safe = known and (margin is None or margin > _RECOVERED_RATIO * limit)
        evidence: Evidence = {
            "gain_margin": margin,
            "limit": limit,
            "regime": metric.regime,
            "delay_s": metric.delay_s,
            "gain_ms_per_mmhg": metric.gain_ms_per_mmhg,
        }
        if board.has_lasted(_NAME, low, t, _LASTING_S):
            state = "oscillates" if metric.regime == "oscillating" else "is close to oscillating"
            message = (
                f"The baroreflex loop {state}: its gain margin is {margin:.2f}, under {limit:g}. "
                "Look for regular waves in pressure and heart rate, and whether breathing explains them."
            )
            board.raise_alert(_NAME, "low", t, message, evidence)
        if board.has_lasted(f"{_NAME} recovery", safe, t, _LASTING_S):
            board.clear(_NAME, t, "The baroreflex loop is stable again.", evidence)
