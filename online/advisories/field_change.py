"""The `field_change` advisory."""

import math
from typing import ClassVar

import numpy as np

from online.advisories.baseline import BaselineWatch
from online.advisories.settings import AdvisorySettings
from online.alerts.conditions import Conditions, Evidence
from online.core.slotted import Slotted
from online.langevin import Field, LangevinSettings

_ADVICE = "Compare the heart-rate trend with sleep, activity and treatment."


class FieldChange(Slotted):
    """The Langevin field's diffusion, or its number of wells, has left the patient's own baseline."""

    name: ClassVar[str] = "field_change"

    def __init__(self, settings: AdvisorySettings, estimator: LangevinSettings) -> None:
        self.window_beats = estimator.window_beats
        self.diffusion = BaselineWatch(math.log(settings.field_change_ratio), settle_windows=2)
        # One well more or fewer is a shift once it has lasted for a quarter of a window.
        self.wells = BaselineWatch(0.3, settle_windows=2)

    def review(self, metric: Field, conditions: Conditions) -> None:
        t = metric.t
        if metric.status != "ok" or not metric.rr_ms or not metric.diffusion_ms:
            self.diffusion.update(t, None)
            self.wells.update(t, None)
            return
        window_s = self.window_beats * float(np.average(metric.rr_ms, weights=metric.box_pairs)) / 1000
        diffusion_ms = float(np.average(metric.diffusion_ms, weights=metric.box_pairs))
        wells = len(metric.wells_rr_ms or ())
        changes = (
            self.diffusion.update(t, math.log(diffusion_ms), window_s),
            # No confident well means too little data, and is no finding.
            self.wells.update(t, wells or None, window_s),
        )
        evidence: Evidence = {"diffusion_ms": round(diffusion_ms, 2), "wells": wells}
        findings = []
        if self.diffusion.shifted_from is not None:
            evidence["baseline_diffusion_ms"] = usual_ms = round(math.exp(self.diffusion.shifted_from), 2)
            findings.append(f"RR scatters by {diffusion_ms:.1f} ms, against a usual {usual_ms:.1f}.")
        if self.wells.shifted_from is not None:
            evidence["baseline_wells"] = usual = round(self.wells.shifted_from)
            findings.append(f"The field's established wells have gone from {usual} to {wells}.")
        if findings:
            conditions.raise_alert(self.name, "low", t, " ".join([*findings, _ADVICE]), evidence)
        elif any(change and change.kind == "settled" for change in changes):
            conditions.clear(
                self.name, t, "The RR field keeps its new shape, which is now the baseline.", evidence
            )
        else:
            conditions.clear(self.name, t, "The RR field is back at its baseline.", evidence)
