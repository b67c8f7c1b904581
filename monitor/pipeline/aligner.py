"""Lines up channels that arrive in any chunks, at any rates, with gaps and repeats."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from monitor.pipeline.units import scale_of
from online.kernel import Floats
from online.state import Stateful
from online.ticks import samples_before, ticks_covered
from streams.limits import BRIDGED_S, MAX_SIGNAL_S, check_jump, weight_of
from streams.samples import Channel, InputError, Segment

# A channel this far behind the start of another's latest chunk is no longer waited for: alarms come first.
MAX_SKEW_S = 2.0
# Larger values are no signal, and their squares would overflow in the filters.
_LARGEST_SAMPLE = 1e12


class Track(Stateful):
    """One channel's samples that the detectors have yet to take. Indices count from the bed's start."""

    def __init__(self, channel: Channel, tick_rate_hz: int, origin_s: int, tick: int) -> None:
        self.name, self.role, self.rate_hz, self.unit = (
            channel.name,
            channel.role,
            channel.rate_hz,
            channel.unit,
        )
        self.samples_per_tick = channel.rate_hz / tick_rate_hz
        self.index_offset = round(origin_s * channel.rate_hz)
        self.taken = self.received = samples_before(tick, self.samples_per_tick)
        self.is_awaited = True
        # The first index of the latest long gap, and the first after it.
        self._gap = (0, 0)
        self._scale = scale_of(channel)
        self._waiting: deque[tuple[int, Floats]] = deque()

    @property
    def channel(self) -> Channel:
        return Channel(self.name, self.role, self.rate_hz, self.unit)

    @property
    def next_index(self) -> float:
        """Of the next sample that is really there."""
        return max(self._waiting[0][0], self.taken) if self._waiting else math.inf

    def has_skipped(self, segment: Segment) -> bool:
        first = segment.first_index + self.index_offset
        return self._gap[0] <= first and first + len(segment.samples) <= self._gap[1]

    def add(self, segment: Segment) -> None:
        first = segment.first_index + self.index_offset
        known = max(self.received, self.taken) - first
        if len(segment.samples) > max(known, 0):
            if first - self.received > BRIDGED_S * self.rate_hz:
                self._gap = self.received, first
            fresh = segment.samples[max(known, 0) :]
            samples = np.where(np.abs(fresh) < _LARGEST_SAMPLE, fresh, np.nan).astype(np.float64, copy=False)
            samples *= self._scale
            self._waiting.append((first + max(known, 0), samples))
            self.received = first + len(segment.samples)
            self.is_awaited = True

    def take(self, end_tick: int) -> Floats:
        """The samples for the ticks before `end_tick`, NaN where they are missing."""
        first, end = self.taken, samples_before(end_tick, self.samples_per_tick)
        self.taken = end
        block = np.full(end - first, np.nan)
        while self._waiting and self._waiting[0][0] < end:
            start, samples = self._waiting[0]
            low, high = max(start, first), min(start + len(samples), end)
            if high > low:
                block[low - first : high - first] = samples[low - start : high - start]
            if start + len(samples) > end:
                break
            self._waiting.popleft()
        return block


class Aligner(Stateful):
    def __init__(self, tick_rate_hz: int, origin_s: int) -> None:
        self.tick_rate_hz = tick_rate_hz
        self.origin_s = origin_s
        self.tick = origin_s * tick_rate_hz
        self.tracks: dict[str, Track] = {}
        self._latest_start_s = 0.0

    def add_channel(self, channel: Channel) -> None:
        self.tracks[channel.name] = Track(channel, self.tick_rate_hz, self.origin_s, self.tick)

    def check(self, segments: Sequence[Segment]) -> None:
        """Refuses indices that must be wrong, and a pile of samples behind a channel that has stalled."""
        filled = [it for it in segments if len(it.samples)]
        if not filled:
            return
        starts_s = [self.origin_s + it.first_index / it.channel.rate_hz for it in filled]
        end_s = self.end_s()
        # A stream may begin at any index: the device may have been running before the monitor.
        check_jump("an index", max(starts_s) - (end_s if self._has_samples() else min(starts_s)))
        if all((track := self.tracks.get(it.channel.name)) and track.has_skipped(it) for it in filled):
            # After one corrupt index, dropping these as repeats would blind the bed with nobody told.
            raise InputError(
                f"an earlier index jumped past these samples, to {end_s - self.origin_s:.0f} s: "
                "if that one was wrong, start a new stream"
            )
        tick_s = self.tick / self.tick_rate_hz
        if end_s - tick_s > MAX_SKEW_S:
            self._check_backlog(filled, starts_s)

    def _has_samples(self) -> bool:
        return any(track.received > track.index_offset + 1 for track in self.tracks.values())

    def _check_backlog(self, segments: Sequence[Segment], starts_s: Sequence[float]) -> None:
        """What waits is worked through at one go, and other beds wait for that."""
        ends = {it.name: (it.received / it.rate_hz, it.rate_hz) for it in self.tracks.values()}
        awaited = [it.name for it in self.tracks.values() if it.is_awaited]
        slowest = min(awaited or ends, key=ends.__getitem__)

        def backlog_s() -> float:
            return sum(max(end_s - ends[slowest][0], 0) * weight_of(hz) for end_s, hz in ends.values())

        before_s = backlog_s()
        for segment, start_s in zip(segments, starts_s, strict=True):
            name, rate_hz = segment.channel.name, segment.channel.rate_hz
            ends[name] = max(ends.get(name, (0, 0)), (start_s + len(segment.samples) / rate_hz, rate_hz))
        if ends[slowest][0] >= max(starts_s) - MAX_SKEW_S and MAX_SIGNAL_S < before_s < backlog_s():
            raise InputError(
                f"{before_s:.0f} s of signal wait for channel {slowest!r}, and the limit is {MAX_SIGNAL_S}: "
                "send the channels side by side, in shorter stretches"
            )

    def add(self, segment: Segment) -> None:
        track = self.tracks[segment.channel.name]
        track.add(segment)
        if len(segment.samples):
            start_s = (segment.first_index + track.index_offset) / track.rate_hz
            self._latest_start_s = max(self._latest_start_s, start_s)

    def ready_tick(self) -> int:
        """The ticks before this one have all the samples that they will get."""
        ready = None
        for track in self.tracks.values():
            if track.received / track.rate_hz < self._latest_start_s - MAX_SKEW_S:
                track.is_awaited = False
            if track.is_awaited:
                covered = ticks_covered(track.received, track.samples_per_tick)
                ready = covered if ready is None else min(ready, covered)
        return self.tick if ready is None else ready

    def last_tick(self) -> int:
        """The end of the longest channel."""
        ends = (ticks_covered(track.received, track.samples_per_tick) for track in self.tracks.values())
        return max(ends, default=self.tick)

    def end_s(self) -> float:
        return max((track.received / track.rate_hz for track in self.tracks.values()), default=self.origin_s)

    def next_sample_tick(self) -> float:
        return min(track.next_index / track.samples_per_tick for track in self.tracks.values())

    def take(self, end_tick: int) -> list[Floats]:
        self.tick = end_tick
        return [track.take(end_tick) for track in self.tracks.values()]

    def skip_to(self, tick: int) -> None:
        self.tick = tick
        for track in self.tracks.values():
            track.taken = samples_before(tick, track.samples_per_tick)
