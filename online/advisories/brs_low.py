"""The `brs_low` advisory."""

from online.advisories.settings import AdvisorySettings
from online.alerts.board import AlertBoard, Evidence
from online.brs import Brs, BrsSettings
from online.state import Stateful


class BrsLow(Stateful):
    def __init__(self, settings: AdvisorySettings, estimator: BrsSettings) -> None:
        self.settings = settings

    def review(self, metric: Brs, board: AlertBoard) -> None:
        value, limit = metric.lf_ms_per_mmhg, self.settings.brs_low_ms_per_mmhg
        if metric.status != "ok" or value is None:
            return
        evidence: Evidence = {"lf_ms_per_mmhg": value, "limit_ms_per_mmhg": limit}
        if value < limit:
            message = f"Baroreflex sensitivity is {value:.1f} ms/mmHg, under {limit:g}."
            board.raise_alert("brs_low", "low", metric.t, message, evidence)
        elif value > 1.2 * limit:
            board.clear("brs_low", metric.t, "Baroreflex sensitivity has recovered.", evidence)
