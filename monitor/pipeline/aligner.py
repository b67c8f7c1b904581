"""Lines up channels that arrive in any chunks, at any rates, with gaps and repeats."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import astuple

from online.core.kernel import Floats
from online.core.slotted import Slotted
from online.core.ticks import samples_before, ticks_covered
from streams.protocol.limits import MAX_SIGNAL_S, check_jump, weight_of
from streams.protocol.samples import Channel, InputError, Segment, shared_channel
from streams.protocol.units import scale_of

# A channel this far behind the start of another's latest chunk is no longer waited for: alarms come first.
MAX_SKEW_S = 2.0
# Samples left over from one chunk join the next, if they are this few, so that steps need no copying.
_JOINED_SAMPLES = 2048


class Track(Slotted):
    """One channel's samples that the detectors have yet to take. Indices count from the bed's start."""

    def __init__(self, channel: Channel, tick_rate_hz: int, origin_s: int, tick: int) -> None:
        self.channel, self.rate_hz = channel, channel.rate_hz
        self.samples_per_tick = channel.rate_hz / tick_rate_hz
        self.index_offset = round(origin_s * channel.rate_hz)
        self.taken = self.received = samples_before(tick, self.samples_per_tick)
        self.is_awaited = True
        # The first index of the latest long gap, and the first after it.
        self._gap = (0, 0)
        self._scale = scale_of(channel)
        # What waits: one unbroken stretch from index `_start` to before `_end`, and any later ones.
        self._front: Floats = np.empty(0)
        self._start = self._end = self.taken
        self._later: deque[tuple[int, Floats]] = deque()

    def import_state(self, state: dict[str, Any]) -> None:
        super().import_state(state | {"channel": shared_channel(*astuple(state["channel"]))})

    @property
    def next_index(self) -> float:
        """Of the next sample that is really there."""
        start = self._start if self.taken < self._end else self._later[0][0] if self._later else math.inf
        return start if start > self.taken else self.taken

    def has_skipped(self, segment: Segment) -> bool:
        first = segment.first_index + self.index_offset
        return self._gap[0] <= first and first + len(segment.samples) <= self._gap[1]

    def has_use_for(self, segment: Segment) -> bool:
        return segment.first_index + self.index_offset + len(segment.samples) > max(self.received, self.taken)

    def add(self, first: int, samples: Floats) -> None:
        if first != self.received or first < self.taken:
            first, samples = self._new_part(first, samples)
        if not (count := len(samples)):
            return
        if self._scale != 1:
            with np.errstate(over="ignore"):
                samples = samples * self._scale
        self.received, self.is_awaited, taken = first + count, True, self.taken
        if first == taken:
            self._front = samples.astype(np.float64, order="C")
        elif first == self._end and self._start <= taken and first - taken < _JOINED_SAMPLES:
            joined = np.empty(self.received - taken)
            joined[: first - taken], joined[first - taken :] = self._front[taken - self._start :], samples
            self._front = joined
        else:
            self._later.append((first, samples.astype(np.float64, order="C")))
            return
        self._start, self._end = taken, self.received

    def _new_part(self, first: int, samples: Floats) -> tuple[int, Floats]:
        """Of samples that do not simply follow on."""
        if self.received < first + len(samples) <= self.taken and len(samples):
            # Too late to use, but the channel is back, and is waited for again if it is not far behind.
            self.received, self.is_awaited = first + len(samples), True
        known = max(self.received, self.taken) - first
        if known > 0:
            first, samples = first + known, samples[known:]
        if len(samples) and first - self.received > MAX_SKEW_S * self.rate_hz:
            self._gap = self.received, first
        return first, samples

    def take(self, end_tick: int) -> Floats:
        """The samples for the ticks before `end_tick`, NaN where they are missing."""
        first, start = self.taken, self._start
        end = self.taken = samples_before(end_tick, self.samples_per_tick)
        if start <= first and end <= self._end:
            return self._front[first - start : end - start]
        block = np.full(end - first, np.nan)
        while True:
            low, high = max(self._start, first), min(self._end, end)
            if high > low:
                block[low - first : high - first] = self._front[low - self._start : high - self._start]
            if self._end >= end or not self._later:
                return block
            self._start, self._front = self._later.popleft()
            self._end = self._start + len(self._front)


class Aligner(Slotted):
    def __init__(self, tick_rate_hz: int, origin_s: int) -> None:
        self.tick_rate_hz = tick_rate_hz
        self.origin_s = origin_s
        self.tick = origin_s * tick_rate_hz
        # The ECG leads come first.
        self.tracks: dict[str, Track] = {}
        self.latest_start_s = 0.0

    def add_channel(self, channel: Channel) -> None:
        self.tracks[channel.name] = Track(channel, self.tick_rate_hz, self.origin_s, self.tick)
        self.tracks = dict(sorted(self.tracks.items(), key=lambda it: it[1].channel.role != "ecg"))

    def follows_on(self, segments: Sequence[Segment]) -> bool:
        """Whether each segment simply continues its known channel, with nothing piled up: the usual case."""
        for segment in segments:
            track = self.tracks.get(segment.channel.name)
            if (
                track is None
                or segment.first_index + track.index_offset != track.received
                or track.received - track.taken > MAX_SKEW_S * track.rate_hz
                or segment.channel != track.channel
                or segment.samples.ndim != 1
            ):
                return False
        return True

    def check(self, segments: Sequence[Segment]) -> None:
        """Refuses indices that must be wrong, and a pile of samples behind a channel that has stalled."""
        filled = [it for it in segments if len(it.samples)]
        if not filled:
            return
        starts_s = [self.origin_s + it.first_index / it.channel.rate_hz for it in filled]
        end_s = self.end_s()
        # A stream may begin at any index: the device may have been running before the monitor.
        check_jump("an index", max(starts_s) - (end_s if self._has_samples() else min(starts_s)))
        known = [(self.tracks[it.channel.name], it) for it in filled if it.channel.name in self.tracks]
        is_useless = len(known) == len(filled) and not any(track.has_use_for(it) for track, it in known)
        if is_useless and any(track.has_skipped(it) for track, it in known):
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
        ends = {name: (it.received / it.rate_hz, it.rate_hz) for name, it in self.tracks.items()}
        awaited = [name for name, it in self.tracks.items() if it.is_awaited]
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

    def add(self, track: Track, segment: Segment) -> None:
        first = segment.first_index + track.index_offset
        track.add(first, segment.samples)
        if (start_s := first / track.rate_hz) > self.latest_start_s and len(segment.samples):
            self.latest_start_s = start_s

    def ready_tick(self) -> int:
        """The ticks before this one have all the samples that they will get."""
        ready, oldest_s = None, self.latest_start_s - MAX_SKEW_S
        for track in self.tracks.values():
            if track.received / track.rate_hz < oldest_s:
                track.is_awaited = False
            elif track.is_awaited:
                covered = ticks_covered(track.received, track.samples_per_tick)
                ready = covered if ready is None or covered < ready else ready
        return self.tick if ready is None else ready

    def last_tick(self) -> int:
        """The end of the longest channel."""
        ends = (ticks_covered(track.received, track.samples_per_tick) for track in self.tracks.values())
        return max(ends, default=self.tick)

    def end_s(self) -> float:
        return max((track.received / track.rate_hz for track in self.tracks.values()), default=self.origin_s)

    def next_sample_tick(self) -> float:
        soonest = math.inf
        for track in self.tracks.values():
            if (index := track.next_index) == track.taken:
                return self.tick
            soonest = min(soonest, index / track.samples_per_tick)
        return soonest

    def take(self, end_tick: int) -> list[Floats]:
        self.tick = end_tick
        blocks = []
        for track in self.tracks.values():
            blocks.append(track.take(end_tick))
        return blocks

    def skip_to(self, tick: int) -> None:
        self.tick = tick
        for track in self.tracks.values():
            track.taken = samples_before(tick, track.samples_per_tick)
