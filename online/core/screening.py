"""What a window of beats is searched for before it is trusted: stray values, and abrupt changes of level."""

import math

import numpy as np

from online.core.kernel import Bools, Floats, Ints, kernel, larger, sample_kernel, smaller

# A median of this many beats follows breathing closely, and ignores up to three values in a row.
_NEAR_BEATS = 7
# One of this many ignores the six pieces that three false beats in a row leave.
_WIDE_BEATS = 21
# In robust SDs. Gaussian variation gets this far from its neighbours less than once in 10,000 beats.
_SPIKE_SDS, _MISCOUNT_SDS = 5.0, 4.0
# A false beat leaves a piece of half an interval or less, and a missed one doubles it.
_LEAST_MISCOUNT_SHARE = 0.25
# Slow waves move the level too, but not by this many SDs of the beats around it.
_CHANGE_SDS = 4.0
# The robust SD is read from this quantile of the sizes, where a Gaussian has this many SDs. The median
# would be 0 on a coarse grid, and too low in a window that is quiet for half its length.
_QUANTILE, _QUANTILE_SDS = 0.8, 1.2816
# Devices and tables often give pressure in whole mmHg.
PRESSURE_STEP_MMHG = 1.0


@kernel
def spikes(values: Floats, step: float) -> Bools:
    """Values much further from their neighbours than is usual in this series. `step` is its resolution."""
    found, (kept, places) = np.zeros(len(values), np.bool_), _present(values)
    if len(kept) >= _WIDE_BEATS:
        # A smooth series changes little in one beat, and one that alternates changes little in two.
        change = larger(_robust_sd(kept[1:], kept), _robust_sd(kept[2:], kept))
        limit = _SPIKE_SDS * larger(change / math.sqrt(2), step / 2)
        around = _mirrored(kept, _NEAR_BEATS // 2)
        for i in range(len(kept)):
            # A value is that far from its neighbours' median if it is from most of them, on one side.
            below = above = 0
            for near in range(_NEAR_BEATS):
                excess = kept[i] - around[np.uint64(i + near)]
                below, above = below + (excess > limit), above + (-excess > limit)
            found[places[i]] = 2 * max(below, above) > _NEAR_BEATS
    return found


def stray_intervals(rr_ms: Floats, step_ms: float) -> Bools:
    """Intervals that a false, missed, mistimed or ectopic beat has made, though they came as usable."""
    found = spikes(rr_ms, float(step_ms))
    _mark_miscounts(rr_ms, found)
    return found


@kernel
def _mark_miscounts(rr_ms: Floats, found: Bools) -> None:
    kept, places = _present(rr_ms)
    if len(kept) < _WIDE_BEATS:
        return
    level_ms, half = running_median(kept, _WIDE_BEATS), _WIDE_BEATS // 2
    for i in range(half):
        level_ms[i], level_ms[-1 - i] = level_ms[half], level_ms[-1 - half]
    least_ms = _MISCOUNT_SDS * _robust_sd(kept, level_ms)
    for i in range(len(kept)):
        excess_ms, limit_ms = kept[i] - level_ms[i], larger(_LEAST_MISCOUNT_SHARE * level_ms[i], least_ms)
        piece = places[i]
        found[piece] |= abs(excess_ms) > limit_ms
        if excess_ms < -limit_ms:
            # The other piece of a split interval may be nearly whole. It is the shorter neighbour.
            before = rr_ms[piece - 1] if piece > 0 else math.nan
            after = rr_ms[piece + 1] if piece + 1 < len(rr_ms) else math.nan
            if before > 0 or after > 0:
                found[piece - 1 if before > 0 and not after < before else piece + 1] = True


@kernel
def last_level_changes(values: Floats, span_beats: int, least_share: float, size: float) -> tuple[int, int]:
    """The middle beat of the last change, and of the last that is over `size` times the limit; -1 for none.

    In a change the level moves by `least_share` within `span_beats`, and by more than its usual waves.
    """
    kept, places = _present(values)
    if len(kept) <= 2 * span_beats:
        return -1, -1
    level = running_median(kept, span_beats | 1)
    waves, sure, possible = _CHANGE_SDS * _robust_sd(kept, level), -1, -1
    for start in range(len(kept) - span_beats):
        before, after = level[start], level[start + span_beats]
        own = abs(after - before) / larger(least_share * larger(before, after), waves)
        sure, possible = start if own > 1 else sure, start if own > size else possible
    return _halfway(level, places, sure, span_beats), _halfway(level, places, possible, span_beats)


@sample_kernel
def _halfway(level: Floats, places: Ints, start: int, span_beats: int) -> int:
    if start < 0:
        return -1
    at, half = start, abs(level[start + span_beats] - level[start]) / 2
    while abs(level[at] - level[start]) <= half:
        at += 1
    return int(places[at])


@kernel
def _present(values: Floats) -> tuple[Floats, Ints]:
    """Those that are not NaN, and their places."""
    kept, places, count = np.empty(len(values)), np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        kept[count], places[count] = values[i], i
        count += not math.isnan(values[i])
    return kept[:count], places[:count]


@kernel
def _mirrored(values: Floats, beats: int) -> Floats:
    """With so many more at each end."""
    longer, last = np.empty(len(values) + 2 * beats), len(values) - 1
    for i in range(len(longer)):
        longer[i] = values[last - abs(last - abs(i - beats))]
    return longer


@kernel
def _robust_sd(values: Floats, references: Floats) -> float:
    """Of each value's departure from its reference. It is a quickselect with no branch to guess."""
    sizes, rank = np.empty(len(values)), int(_QUANTILE * len(values))
    for i in range(len(values)):
        sizes[i] = abs(values[i] - references[i])
    first, end = 0, len(sizes)
    while True:
        pivot, split, equal = sizes[rank], first, 0
        for i in range(first, end):
            size = sizes[np.uint64(i)]
            sizes[np.uint64(i)], sizes[np.uint64(split)] = sizes[np.uint64(split)], size
            split, equal = split + (size < pivot), equal + (size == pivot)
        if rank < split:
            end = split
        elif rank < split + equal or not equal:
            return float(pivot) / _QUANTILE_SDS
        else:
            # Those that equal the pivot go, or a series with few different values would never shrink.
            first = end
            for i in range(end - 1, split - 1, -1):
                size = sizes[first - 1] = sizes[i]
                first -= size != pivot


@kernel
def running_median(values: Floats, beats: int) -> Floats:
    """Of an odd number of beats around each, mirrored at both ends. The series must be longer than that."""
    around, medians = _mirrored(values, beats // 2), np.empty(len(values))
    # The window in order, between two infinities. Each step writes it into the other row.
    rows = np.empty((2, beats + 2))
    rows.fill(math.inf)
    rows[0, 0] = rows[1, 0] = -math.inf
    for newest in range(len(around)):
        entering, leaving = around[newest], around[newest - beats] if newest >= beats else math.inf
        old, new = rows[newest & 1], rows[1 - (newest & 1)]
        for at in range(beats):
            lower, own, upper = old[at], old[at + 1], old[at + 2]
            below, above = lower if lower < leaving else own, own if own < leaving else upper
            new[at + 1] = larger(below, smaller(above, entering))
        medians[max(newest - beats + 1, 0)] = new[1 + beats // 2]
    return medians
