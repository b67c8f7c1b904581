"""Histograms of RR now against RR τ beats later, over a sliding window."""

import math

import numpy as np
from numpy.typing import NDArray

from online.core.kernel import Floats, Ints, kernel, sample_kernel
from online.core.slotted import Slotted
from online.langevin.settings import LangevinSettings

Shorts = NDArray[np.int16]
Counts = NDArray[np.int32]

# In place of a box.
EXCLUDED, OUT_OF_RANGE = -1, -2
# Rows of the window: each beat's box, and how many beats before it follow the same gap (up to a ceiling).
BOX, REACH = 0, 1
_LONGEST_REACH = 32_767


class RrBoxes(Slotted):
    """Equal boxes along RR. For quantised RR each holds as many steps, or they would make a comb."""

    def __init__(self, settings: LangevinSettings, step_ms: float) -> None:
        self.step_ms = step_ms
        self.width_ms = step_ms * max(1, round(settings.box_ms / step_ms)) if step_ms > 0 else settings.box_ms
        self.start_ms = math.floor(settings.min_rr_ms / self.width_ms) * self.width_ms - step_ms / 2.0
        self.count = math.ceil((settings.max_rr_ms - self.start_ms) / self.width_ms)
        self.dither = np.random.default_rng(settings.seed)

    def find(self, rr_ms: float, step_ms: float) -> int:
        if step_ms != self.step_ms:
            # The source has changed to another grid: spread each value evenly over its step.
            rr_ms += (self.dither.random() - 0.5) * step_ms
        box = math.floor((rr_ms - self.start_ms) / self.width_ms + 1e-6)
        return box if 0 <= box < self.count else OUT_OF_RANGE

    def to_ms(self, boxes: Floats) -> Floats:
        """Whole numbers are the boxes' centres."""
        return self.start_ms + (boxes + 0.5) * self.width_ms


class PairHistograms(Slotted):
    """For each delay, counts[box now, box later]. Each beat brings one pair and takes one away."""

    def __init__(self, window_beats: int, delays_beats: tuple[int, ...]) -> None:
        self.ring = np.full((2, window_beats), EXCLUDED, np.int16)
        self.delays_beats = np.array(delays_beats, np.int64)
        self.counts = np.zeros((len(delays_beats), 0, 0), np.int32)
        self.beats = 0
        self.reach = -1

    def allocate(self, boxes: int) -> None:
        self.counts = np.zeros((len(self.delays_beats), boxes, boxes), np.int32)

    def push(self, box: int, after_gap: bool) -> None:
        self.reach = 0 if after_gap else min(self.reach + 1, _LONGEST_REACH)
        _slide(self.ring, self.counts, self.delays_beats, self.beats, box, self.reach)
        self.beats += 1

    def window(self) -> Shorts:
        """Oldest beat first."""
        slot = self.beats % self.ring.shape[1]
        end = min(self.beats, self.ring.shape[1])
        return np.concatenate((self.ring[:, slot:end], self.ring[:, :slot]), axis=1)


def shuffled_counts(
    boxes: Shorts, box_count: int, delay_beats: int, block_beats: int, generator: np.random.Generator
) -> Counts:
    """The histogram of the window cut into blocks and put together in random order."""
    blocks = len(boxes) // block_beats
    whole = boxes[len(boxes) - blocks * block_beats :].reshape(blocks, block_beats)
    return _count_pairs(whole[generator.permutation(blocks)].ravel(), box_count, delay_beats)


@sample_kernel
def _slide(ring: Shorts, counts: Counts, delays: Ints, beats: int, box: int, reach: int) -> None:
    size = ring.shape[1]
    slot = beats % size
    leaving = ring[BOX, slot]
    for k in range(len(delays)):
        later, earlier = (slot + delays[k]) % size, (slot - delays[k]) % size
        if leaving >= 0 and ring[BOX, later] >= 0 and ring[REACH, later] >= delays[k]:
            counts[k, leaving, ring[BOX, later]] -= 1
        if box >= 0 and ring[BOX, earlier] >= 0 and reach >= delays[k]:
            counts[k, ring[BOX, earlier], box] += 1
    ring[BOX, slot], ring[REACH, slot] = box, reach


@kernel
def _count_pairs(boxes: Shorts, box_count: int, delay: int) -> Counts:
    counts = np.zeros((box_count, box_count), np.int32)
    later = boxes[delay:]
    for i in range(len(later)):
        if boxes[i] >= 0 and later[i] >= 0:
            counts[np.uint64(boxes[i]), np.uint64(later[i])] += 1
    return counts
