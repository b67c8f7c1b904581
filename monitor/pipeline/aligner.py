"""Lines up channels that arrive in any chunks, at any rates, with gaps and repeats."""

import math
from collections import deque

import numpy as np

from monitor.pipeline.units import scale_of
from online.kernel import Floats
from online.state import Stateful
from online.ticks import samples_before, ticks_covered
from streams.samples import Channel, Segment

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
        self._scale = scale_of(channel)
        self._waiting: deque[tuple[int, Floats]] = deque()

    @property
    def channel(self) -> Channel:
        return Channel(self.name, self.role, self.rate_hz, self.unit)

    @property
    def next_index(self) -> float:
        """Of the next sample that is really there."""
        return max(self._waiting[0][0], self.taken) if self._waiting else math.inf

    def add(self, segment: Segment) -> None:
        first = segment.first_index + self.index_offset
        known = max(self.received, self.taken) - first
        if len(segment.samples) > max(known, 0):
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
