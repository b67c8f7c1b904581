"""A bed whose source gives waveforms. Its clock is the tick that all channels have reached."""

import math
from collections.abc import Collection, Iterator, Sequence

from monitor.pipeline.aligner import Aligner
from monitor.pipeline.findings import Finding, Resumed, SecondPassed
from monitor.pipeline.memory import PatientMemory
from monitor.pipeline.resp_track import RespTrack
from monitor.pipeline.waveform_stages import WaveformStages
from monitor.settings import Settings
from online.beats import settings as ecg
from online.core.slotted import Slotted
from online.core.ticks import STEP_TICKS, tick_rate_hz
from online.pulse import detector as pulse
from streams.protocol.limits import BRIDGED_S, LATEST_S, MAX_CHANNELS
from streams.protocol.samples import Channel, InputError, Segment
from streams.protocol.units import scale_of

_LEAST_RESP_HZ, _MOST_RESP_HZ = 0.001, 100_000.0


class Waveforms(Slotted):
    def __init__(
        self, settings: Settings, origin_s: int, kinds: tuple[str, ...], memory: PatientMemory
    ) -> None:
        self.settings = settings
        self._kinds = kinds
        self._aligner = Aligner(tick_rate_hz(settings.beats.time_scale), origin_s)
        self._stages = WaveformStages(settings, self._aligner.tick, kinds, memory)
        self._last_sample_tick = -math.inf
        self._resp_channels: dict[str, Channel] = {}
        # The first of them, if the breathing rate is wanted.
        self._resp: RespTrack | None = None

    @property
    def memory(self) -> PatientMemory:
        return self._stages.memory

    @property
    def now_s(self) -> float:
        """No finding so far is later than this, and none to come is earlier."""
        return min(self._aligner.tick / self._aligner.tick_rate_hz, self._aligner.end_s())

    def check(self, segments: Sequence[Segment]) -> None:
        aligned = segments
        if self._resp_channels:
            aligned = [it for it in segments if not self._is_known_resp(it)]
        if self._aligner.follows_on(aligned):
            return
        new: dict[str, Channel] = {}
        for segment in segments:
            channel = segment.channel
            track = self._aligner.tracks.get(channel.name)
            known = track.channel if track else self._resp_channels.get(channel.name)
            if known is None:
                _check_channel(channel)
                known = new.setdefault(channel.name, channel)
            if channel != known:
                raise InputError(
                    f"channel {channel.name!r} changed from {known.role} at {known.rate_hz:g} Hz in "
                    f"{known.unit!r}; start a new stream to change a channel"
                )
            if not 0 <= segment.first_index < LATEST_S * channel.rate_hz:
                raise InputError(f"channel {channel.name!r}: index {segment.first_index} is out of range")
            if segment.samples.ndim != 1:
                raise InputError(f"channel {channel.name!r}: samples must be one-dimensional")
        if len(self._aligner.tracks) + len(self._resp_channels) + len(new) > MAX_CHANNELS:
            raise InputError(f"a bed takes at most {MAX_CHANNELS} channels")
        self._aligner.check([it for it in segments if it.channel.role != "resp"])

    def add(self, segments: Sequence[Segment], standing: Collection[str]) -> Iterator[list[Finding]]:
        """The findings of one step at a time. They speak of the detectors as they stand until the next.

        `standing` names the alerts that stand, once the findings so far have been judged.
        """
        aligner = self._aligner
        for segment in segments:
            if track := aligner.tracks.get(segment.channel.name):
                aligner.add(track, segment)
            elif segment.channel.role == "resp":
                self._add_resp(segment)
            else:
                aligner.add_channel(segment.channel)
                self._stages.add_channel(segment.channel)
                aligner.add(aligner.tracks[segment.channel.name], segment)
        end_tick = aligner.ready_tick()
        if self._resp:
            end_tick = int(min(end_tick, self._resp.ready_s(aligner.latest_start_s) * aligner.tick_rate_hz))
        return self._advance(end_tick, standing)

    def flush(self, standing: Collection[str]) -> Iterator[list[Finding]]:
        yield from self._advance(self._aligner.last_tick(), standing)
        yield self._stages.finish(self._aligner.end_s())

    def end(self) -> SecondPassed:
        second = self._stages.second(self._aligner.end_s())
        second.resp = self._resp.excerpt(second.t) if self._resp else None
        return second

    def _is_known_resp(self, segment: Segment) -> bool:
        channel = segment.channel
        return (
            channel.role == "resp"
            and self._resp_channels.get(channel.name) == channel
            and 0 <= segment.first_index < LATEST_S * channel.rate_hz
            and segment.samples.ndim == 1
        )

    def _add_resp(self, segment: Segment) -> None:
        channel = segment.channel
        if not self._resp_channels and "breathing" in self._kinds:
            self._resp = RespTrack(channel, self.settings.breathing, self._aligner.origin_s)
        self._resp_channels[channel.name] = channel
        if self._resp and self._resp.channel.name == channel.name:
            self._resp.add(segment)

    def _advance(self, end_tick: int, standing: Collection[str]) -> Iterator[list[Finding]]:
        aligner = self._aligner
        while aligner.tick < end_tick:
            next_sample_tick = aligner.next_sample_tick()
            if aligner.tick - self._last_sample_tick > BRIDGED_S * aligner.tick_rate_hz:
                yield self._skip_gap(int(min(next_sample_tick, end_tick - 1)))
            stop = end_tick if end_tick < self._stages.next_stop else self._stages.next_stop
            if next_sample_tick < stop:
                self._last_sample_tick = stop
            found = self._stages.advance(aligner.take(stop), stop)
            if self._resp and found and isinstance(second := found[-1], SecondPassed):
                is_due = second.t % self.settings.breathing.publish_every_s == 0
                second.resp = self._resp.excerpt(second.t) if is_due else None
            yield found
            if stop % STEP_TICKS == 1:
                self._stages.after_survey(standing)

    def _skip_gap(self, resume_tick: int) -> list[Finding]:
        """Start new detectors where the samples resume, so that no gap costs more than a minute's work."""
        aligner = self._aligner
        resume_s = resume_tick // aligner.tick_rate_hz
        if resume_s * aligner.tick_rate_hz <= aligner.tick:
            return []
        found = self._stages.finish(aligner.tick / aligner.tick_rate_hz)
        aligner.skip_to(resume_s * aligner.tick_rate_hz)
        self._stages = WaveformStages(self.settings, aligner.tick, self._kinds, self.memory)
        for track in aligner.tracks.values():
            self._stages.add_channel(track.channel)
        return [*found, Resumed(resume_s)]


def _check_channel(channel: Channel) -> None:
    if channel.role == "resp":
        # One that is too slow costs only its own rate, and the `breathing` event says so.
        if not _LEAST_RESP_HZ <= channel.rate_hz <= _MOST_RESP_HZ:
            raise InputError(f"channel {channel.name!r} is sampled at {channel.rate_hz:g} Hz: check the rate")
        return
    limits = ecg if channel.role == "ecg" else pulse
    if not limits.MIN_RATE_HZ <= channel.rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"channel {channel.name!r} is sampled at {channel.rate_hz:g} Hz, but {channel.role} needs "
            f"{limits.MIN_RATE_HZ:g} to {limits.MAX_RATE_HZ:g} Hz; check the rate, or resample"
        )
    scale_of(channel)
