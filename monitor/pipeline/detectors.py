"""Runs a bed's detectors side by side, and returns what they find in the order that it became known."""

from online.beats.neurokit import NeuroKitDetector
from online.beats.qrs import Qrs, QrsDetector
from online.beats.settings import BeatSettings
from online.core.kernel import Floats
from online.core.slotted import Slotted
from online.pulse.detector import Onset, Pulse
from online.pulse.train import PulseTrain
from streams.protocol.samples import Channel
from streams.protocol.units import is_calibrated

_QRS_DETECTORS = {"cardiostream": QrsDetector, "neurokit": NeuroKitDetector}

# The name of a pressure or pleth channel, or nothing for the ECG; and what was found in it.
Detection = tuple[str, Qrs | Onset | Pulse]


class Detectors(Slotted):
    def __init__(self, settings: BeatSettings, first_tick: int) -> None:
        self.settings = settings
        self.tick = first_tick
        self.qrs: QrsDetector | None = None
        self.lead_names: list[str] = []
        self.trains: dict[str, PulseTrain] = {}

    def add_channel(self, channel: Channel) -> None:
        if channel.role == "ecg":
            self.lead_names.append(channel.name)
            self.qrs = self.qrs or _QRS_DETECTORS[self.settings.detector](self.settings, self.tick)
            self.qrs.add_lead(channel.rate_hz)
        else:
            is_pressure = channel.role == "abp" and is_calibrated(channel)
            self.trains[channel.name] = PulseTrain(self.settings, channel.rate_hz, is_pressure, self.tick)

    def advance(self, blocks: list[Floats], end_tick: int) -> list[Detection]:
        """Take each channel's samples for the ticks before `end_tick`, the leads' first.

        Pulses help to judge complexes.
        """
        found: list[Detection] = []
        self.tick, place = end_tick, len(self.lead_names)
        leads = blocks[:place]
        for name, train in self.trains.items():
            for pulse in train.detector.advance(blocks[place], end_tick):
                found.append((name, pulse))
            place += 1
        if self.qrs:
            if found:
                self._expect_beats(self.qrs, found)
            for qrs in self.qrs.advance(leads, end_tick):
                found.append(("", qrs))
        if len(found) > 1:
            found.sort(key=_known_tick)
        return found

    def finish(self) -> list[Qrs]:
        return self.qrs.finish() if self.qrs else []

    def may_hold_beat(self, tick: int, least_log_odds: float) -> bool:
        return self.qrs is not None and self.qrs.may_hold_beat(tick, least_log_odds)

    def _expect_beats(self, qrs: QrsDetector, pulses: list[Detection]) -> None:
        for name, news in sorted(pulses, key=_known_tick) if len(self.trains) > 1 else pulses:
            if isinstance(news, Onset) and (delay_s := self.trains[name].assessed_delay_s) is not None:
                qrs.expect_beat(news.t - delay_s, news.known_tick, self.trains[name].is_plausible(news))


def _known_tick(detection: Detection) -> int:
    return detection[1].known_tick
