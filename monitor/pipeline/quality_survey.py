"""Surveys the quality of a bed's channels, and chooses the line that gives the pressures."""

import math

from monitor.pipeline.detectors import Detectors
from monitor.pipeline.strip_watch import StripWatch
from online.alerts.evidence import Survey
from online.beats.qrs import EcgSurvey
from online.core.quality import READABLE, Quality
from online.core.slotted import Slotted


class QualitySurvey(Slotted):
    def __init__(self) -> None:
        # As of the last survey.
        self.quality: dict[str, Quality] = {}
        # Empty if no channel is a calibrated pressure.
        self.pressure_name = ""
        self.watch = StripWatch()

    def add_pressure(self, name: str) -> None:
        self.pressure_name = self.pressure_name or name

    def take(self, detectors: Detectors, t: float, *, knows_patient: bool) -> Survey:
        ecg = detectors.qrs.survey() if detectors.qrs else EcgSurvey([], 0, False)
        if detectors.qrs:
            self.watch.survey(detectors.qrs, ecg)
        leads = dict(zip(detectors.lead_names, ecg.quality, strict=True))
        lines = {
            name: train.assess(ecg_is_clear="good" in ecg.quality) for name, train in detectors.trains.items()
        }
        self.quality = leads | lines
        if lines.get(self.pressure_name, "good") not in READABLE:
            good = (
                name
                for name, train in detectors.trains.items()
                if train.detector.is_pressure and lines[name] == "good"
            )
            self.pressure_name = next(good, self.pressure_name)
        return Survey(
            t=t,
            leads=leads,
            lines=lines,
            pressure=self.pressure_name,
            doubts=ecg.doubts,
            strips=self.watch.strips,
            rhythm=self.watch.rhythm,
            silent_surveys=self.watch.silent_surveys,
            knows_patient=knows_patient,
        )

    def flat_mmhg(self, detectors: Detectors) -> float | None:
        """The mean of a pressure line that has no pulses."""
        pressure = detectors.trains.get(self.pressure_name)
        if pressure is None or pressure.quality != "flat" or math.isnan(pressure.mean):
            return None
        return round(max(pressure.mean, 0.0), 1)
