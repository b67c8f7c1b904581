"""The `state_change` advisory."""

import math
from typing import ClassVar

from online.advisories.baseline import BaselineWatch
from online.advisories.settings import AdvisorySettings
from online.alerts.conditions import Conditions, Evidence
from online.core.slotted import Slotted
from online.markov import MarkovSettings, States

_ADVICE = "Look for a trend in heart rate, or a change of activity, sleep or sedation."
_PC1_ODDS_RATIO = 1.2


class StateChange(Slotted):
    """The mean stay in a Markov state, 1 / (1 - stay probability), has left the patient's own baseline.

    Where two components hold nearly equal variance they swap places by chance, and the stay jumps with no
    change in the heart. So the first component's share of the variance must have shifted too.
    """

    name: ClassVar[str] = "state_change"

    def __init__(self, settings: AdvisorySettings, estimator: MarkovSettings) -> None:
        self.window_beats = estimator.window_beats
        self.is_embedded = estimator.embedding_beats > 1
        self.dwell = BaselineWatch(math.log(settings.state_change_ratio), settle_windows=3, learn_windows=3)
        self.pc1 = BaselineWatch(math.log(_PC1_ODDS_RATIO), settle_windows=3, learn_windows=3)

    def review(self, metric: States, conditions: Conditions) -> None:
        t, stay, steps, pc1 = metric.t, metric.stay_probability, metric.transitions, metric.pc1_variance
        if metric.status != "ok" or stay is None or not steps or not pc1 or not metric.profile:
            self.dwell.update(t, None)
            self.pc1.update(t, None)
            return
        dwell_beats = 1 / max(1 - stay, 1 / steps)
        window_s = self.window_beats * sum(it.probability * it.mean_rr_ms for it in metric.profile) / 1000
        change = self.dwell.update(t, math.log(dwell_beats), window_s)
        # As odds, because a share that is near 1 has little room to rise.
        self.pc1.update(t, math.log(pc1 / max(1 - pc1, 1e-6)), window_s)
        evidence: Evidence = {
            "dwell_beats": round(dwell_beats, 2),
            "stay_probability": stay,
            "stay_probability_shuffled": metric.stay_probability_shuffled,
            "stay_probability_same_spectrum": metric.stay_probability_same_spectrum,
            "pc1_variance": pc1,
        }
        now = f"RR stays at one level for {dwell_beats:.1f} beats"
        if self.dwell.shifted_from is None:
            outcome = "as it did before" if change and change.kind == "returned" else "its new baseline"
            conditions.clear(self.name, t, f"{now}, {outcome}.", evidence)
        elif self.pc1.shifted_from is not None or not self.is_embedded:
            evidence["baseline_dwell_beats"] = usual = round(math.exp(self.dwell.shifted_from), 2)
            conditions.raise_alert(
                self.name, "low", t, f"{now}, against a usual {usual:.1f}. {_ADVICE}", evidence
            )
