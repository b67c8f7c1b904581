"""The `state_change` advisory."""

import math

from online.advisories.baseline import BaselineWatch
from online.advisories.settings import AdvisorySettings
from online.alerts.board import AlertBoard, Evidence
from online.markov import MarkovSettings, States
from online.state import Stateful

_NAME = "state_change"


class StateChange(Stateful):
    """The mean stay in a Markov state, 1 / (1 - stay probability), has left the patient's own baseline."""

    def __init__(self, settings: AdvisorySettings, estimator: MarkovSettings) -> None:
        self.window_beats = estimator.window_beats
        self.watch = BaselineWatch(math.log(settings.state_change_ratio), settle_windows=3)

    def review(self, metric: States, board: AlertBoard) -> None:
        t, stay, steps = metric.t, metric.stay_probability, metric.transitions
        if metric.status != "ok" or stay is None or not steps or not metric.profile:
            self.watch.update(t, None)
            return
        dwell_beats = 1 / max(1 - stay, 1 / steps)
        mean_rr_ms = sum(state.probability * state.mean_rr_ms for state in metric.profile)
        change = self.watch.update(t, math.log(dwell_beats), self.window_beats * mean_rr_ms / 1000)
        if change is None:
            if self.watch.shifted_from is None:
                # An alert can outlive the advisory that raised it, if that one failed and was replaced.
                board.clear(_NAME, t, "The baseline of the RR states is being learned afresh.", {})
            return
        baseline_beats = math.exp(change.baseline)
        evidence: Evidence = {
            "dwell_beats": round(dwell_beats, 2),
            "baseline_dwell_beats": round(baseline_beats, 2),
            "stay_probability": stay,
            "stay_probability_shuffled": metric.stay_probability_shuffled,
        }
        now = f"RR stays at one level for {dwell_beats:.1f} beats"
        if change.kind == "shifted":
            advice = "Look for a trend in heart rate, or a change of activity, sleep or sedation."
            board.raise_alert(
                _NAME, "low", t, f"{now}, against a usual {baseline_beats:.1f}. {advice}", evidence
            )
        else:
            outcome = "as it did before" if change.kind == "returned" else "which is its new baseline"
            board.clear(_NAME, t, f"{now}, {outcome}.", evidence)
