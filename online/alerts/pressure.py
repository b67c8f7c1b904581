"""The `hypotension` and `hypertension` alarms."""

from online.alerts.alarm import Alarm
from online.alerts.conditions import HYSTERESIS, Conditions, Evidence
from online.alerts.evidence import SignalEvidence
from online.cycles.vitals import Vitals

# Under this a pressure cannot get worse, and ratios stay finite.
_LEAST_MMHG = 20.0


class PressureLimits(Alarm):
    names = ("hypotension", "hypertension")

    def on_vitals(self, vitals: Vitals, signals: SignalEvidence, conditions: Conditions) -> None:
        """Vitals hold clean pressures only, so neither an artefact nor a lost line raises or clears these."""
        settings, sbp, mean = self.settings, vitals.sbp_mmhg, vitals.map_mmhg
        is_unknown = sbp is None and mean is None
        if conditions.has_lasted("pressure is unknown", is_unknown, vitals.t, settings.pressure_delay_s):
            for name in self.names:
                conditions.has_lasted(name, False, vitals.t, 0.0)
        if is_unknown:
            return
        low = self._lowness(sbp, mean)
        # A fair mean says nothing of a low systolic.
        raised = conditions.raised.get("hypotension")
        if sbp is not None or low > 1 or raised is None or raised.evidence.get("sbp_mmhg") is None:
            self._check("hypotension", vitals, low, conditions)
        if sbp is not None:
            self._check("hypertension", vitals, sbp / settings.systolic_high_mmhg, conditions)

    def _lowness(self, sbp_mmhg: float | None, map_mmhg: float | None) -> float:
        by_systolic = 0.0 if sbp_mmhg is None else _times_too_low(sbp_mmhg, self.settings.systolic_low_mmhg)
        return max(
            by_systolic, 0.0 if map_mmhg is None else _times_too_low(map_mmhg, self.settings.mean_low_mmhg)
        )

    def _check(self, name: str, vitals: Vitals, ratio: float, conditions: Conditions) -> None:
        """`ratio` is over 1 where the limit is passed."""
        t, delay_s = vitals.t, self.settings.pressure_delay_s
        lasted = conditions.has_lasted(name, ratio > 1, t, delay_s)
        if not lasted and name not in conditions.raised:
            return
        sbp, mean = vitals.sbp_mmhg, vitals.map_mmhg
        evidence: Evidence = {"sbp_mmhg": sbp, "dbp_mmhg": vitals.dbp_mmhg, "map_mmhg": mean}
        if lasted and conditions.is_news(name, ratio, t, delay_s / 2):
            is_low = name == "hypotension"
            readings = [
                f"{it} {value:.0f}" for it, value in (("systolic", sbp), ("mean", mean)) if value is not None
            ]
            if sbp is None and vitals.quality:
                readings.insert(0, "no clean pulse")
            side = "low" if is_low else "high"
            message = (
                f"Arterial pressure is {side}: {', '.join(readings)} mmHg. Check the patient and the line."
            )
            conditions.raise_alert(name, "high" if is_low else "medium", t, message, evidence, ratio)
        elif ratio < 1 - HYSTERESIS:
            conditions.clear(name, t, "Arterial pressure is back within its limits.", evidence)


def _times_too_low(value_mmhg: float, limit_mmhg: float) -> float:
    return limit_mmhg / max(value_mmhg, min(_LEAST_MMHG, limit_mmhg / 2), 1)
