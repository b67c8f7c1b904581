"""A bed's `resp` channel. It is kept apart from the aligner, so that it moves no clock and delays no beat."""

import math
from collections import deque

import numpy as np

from monitor.pipeline.aligner import MAX_SKEW_S
from online.breathing import BreathingSettings
from online.breathing.from_resp import RespExcerpt, shift_in_means
from online.core.kernel import Floats
from online.core.slotted import Slotted
from streams.protocol.samples import Channel, Segment

# It is read this far behind the other channels, so it is waited for only within a long chunk of theirs.
_LAG_S = MAX_SKEW_S + 1.0
# One that is later still, such as another device's, is read as far as it has come, up to this much behind.
_LATEST_S = 8.0
_MEANS_PER_FASTEST_BREATH = 5
# While the other channels stand still, only so much is kept of the start and of the end of what waits.
_KEPT_START_S, _KEPT_END_S = 120.0, 30.0
_MOST_PARTS = 4096


class RespTrack(Slotted):
    """Samples wait as they came, and become a few means a breath when a result is due."""

    def __init__(self, channel: Channel, settings: BreathingSettings, origin_s: int) -> None:
        self.channel = channel
        self._origin_s, self._every_s = origin_s, settings.publish_every_s
        wanted_hz = _MEANS_PER_FASTEST_BREATH * settings.max_per_min / 60
        self._per_mean = max(int(channel.rate_hz / wanted_hz), 1)
        self._means_hz = channel.rate_hz / self._per_mean
        self._means = np.full(math.ceil(settings.window_s * self._means_hz), np.nan)
        # Both count samples from the stream's start. `_taken` is where `_means` ends.
        self._received = self._taken = 0
        self._waiting: deque[tuple[int, Floats]] = deque(maxlen=_MOST_PARTS)

    def add(self, segment: Segment) -> None:
        first, samples, rate_hz = segment.first_index, segment.samples, self.channel.rate_hz
        if (known := self._received - first) > 0:
            first, samples = self._received, samples[known:]
        if not len(samples):
            return
        early, late = self._taken + _KEPT_START_S * rate_hz, first - _KEPT_END_S * rate_hz
        if early < late:
            kept = (it for it in self._waiting if it[0] < early or it[0] + len(it[1]) > late)
            self._waiting = deque(kept, _MOST_PARTS)
        self._waiting.append((first, np.array(samples, np.float64)))
        self._received = first + len(samples)

    def ready_s(self, latest_start_s: float) -> float:
        """How far the bed may go, given where the latest chunk of another channel starts.

        That is up to the first result whose samples have yet to come, unless they are no longer awaited.
        """
        received_s = self._origin_s + self._received / self.channel.rate_hz
        if received_s < latest_start_s - MAX_SKEW_S:
            return math.inf
        return ((received_s + _LAG_S) // self._every_s + 1) * self._every_s

    def excerpt(self, now_s: float) -> RespExcerpt:
        latest, earliest = (
            (now_s - self._origin_s - it) * self.channel.rate_hz for it in (_LAG_S, _LATEST_S)
        )
        end = int(max(min(latest, self._received), earliest)) // self._per_mean * self._per_mean
        if end > self._taken:
            first = max(self._taken, end - len(self._means) * self._per_mean)
            shift_in_means(self._means, self._take(first, end), self._per_mean)
            self._taken = end
        return RespExcerpt(self._means.copy(), self._means_hz)

    def _take(self, first: int, end: int) -> Floats:
        block, waiting = np.full(end - first, np.nan), self._waiting
        while waiting and waiting[0][0] < end:
            start, samples = waiting[0]
            low, high = max(start, first), min(start + len(samples), end)
            if high > low:
                block[low - first : high - first] = samples[low - start : high - start]
            if start + len(samples) > end:
                waiting[0] = end, samples[end - start :]
                break
            waiting.popleft()
        return block
