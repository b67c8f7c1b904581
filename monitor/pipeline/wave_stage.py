"""Cuts each beat's stretch of raw ECG from every lead, and has its waves fitted."""

import logging
import math

from monitor.pipeline.findings import BeatSampled, FittedLead
from online.beats.qrs import QrsDetector
from online.core.slotted import Slotted
from online.results import Cycle
from online.waves import WaveFitter, Waves, WaveSettings
from streams.protocol.samples import Channel
from streams.protocol.units import is_calibrated

log = logging.getLogger(__name__)

_LEAD_II = ("ii", "mlii", "ecgii", "leadii")


class BeatSampler(Slotted):
    def __init__(self, settings: WaveSettings, first_s: float) -> None:
        self.settings = settings
        self._first_s = first_s
        self._is_first = True
        self._lead: FittedLead | None = None
        self._rank = 0
        self._rates_hz: list[float] = []

    def add_lead(self, channel: Channel) -> None:
        if self.settings.lead:
            rank = 3 * (channel.name.casefold() == self.settings.lead.casefold())
        else:
            rank = 1 + ("".join(filter(str.isalnum, channel.name.casefold())) in _LEAD_II)
        if rank > self._rank:
            self._lead = FittedLead(len(self._rates_hz), channel.name, is_calibrated(channel))
            self._rank = rank
        self._rates_hz.append(channel.rate_hz)

    def cut(
        self, detector: QrsDetector, cycle: Cycle, next_rr_ms: float | None, now_s: float, at: float
    ) -> BeatSampled:
        leads, is_first, self._is_first = [], self._is_first, False
        from_s = max(cycle.t - self.settings.before_s, self._first_s)
        to_s = min(cycle.t + self.settings.after_s, now_s)
        for position, rate_hz in enumerate(self._rates_hz):
            first, end = math.ceil(from_s * rate_hz), math.floor(to_s * rate_hz)
            leads.append((detector.raw_samples(position, first, end), first / rate_hz, rate_hz))
        return BeatSampled(at, cycle, next_rr_ms, self._lead, leads, is_first)


class WaveStage(Slotted):
    def __init__(self, settings: WaveSettings) -> None:
        self.settings = settings
        self._fitter = WaveFitter(settings)

    def fit(self, beat: BeatSampled) -> Waves:
        cycle, lead, leads = beat.cycle, beat.lead, beat.leads
        if beat.is_first:
            self._fitter = WaveFitter(self.settings)
        if lead is None:
            return Waves(t=cycle.t, status="unreliable", reason=f"the bed has no lead {self.settings.lead!r}")
        samples, start_s, rate_hz = leads.pop(lead.position)
        try:
            return self._fitter.fit(
                samples,
                start_s,
                rate_hz,
                cycle,
                beat.next_rr_ms,
                lead=lead.name,
                calibrated=lead.is_calibrated,
                other_leads=leads,
            )
        except Exception as error:
            log.exception("the wave fit of the beat at %.3f s failed", cycle.t)
            self._fitter = WaveFitter(self.settings)
            return Waves(t=cycle.t, status="unreliable", reason=f"the fit failed ({type(error).__name__})")
