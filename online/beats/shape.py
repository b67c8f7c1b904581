"""Whether a beat is ventricular, from its shape and timing against this patient's own."""

import math

import numpy as np
from msgspec import Struct

from online.beats.envelope import TINY, median_in_place
from online.beats.evidence import is_live, log_ratio
from online.beats.families import (
    FAMILIES,
    LENGTH,
    P_WAVE,
    QRS,
    SHAPES,
    ST_T,
    best_likeness,
    join_family,
    part_likeness,
    take_window,
    widths,
)
from online.beats.lead import WRAP
from online.beats.network import SCRATCH_SIZE, Singles, shipped_weights, vote
from online.beats.sinus import (
    DEPARTURES,
    P_USUAL,
    QRS_LIKENESS,
    QRS_USUAL,
    SINUS,
    SINUS_FEATURES,
    describe,
    learn,
    stretched,
)
from online.beats.template import wave_height
from online.core.kernel import Fields, Floats, Record, Records, kernel, window_kernel, with_more_rows
from online.core.slotted import Slotted

# A lead's features: timing, likeness to the families, departures from the sinus beat, the other leads.
LIKENESS_TO_NORMAL = 9
_SINUS_FROM = 48
_OTHERS_FROM = _SINUS_FROM + SINUS_FEATURES
FEATURE_COUNT = _OTHERS_FROM + 3
# Those that repeat the network's own earlier verdicts.
VERDICT_FEATURES = (38, 39, 40, 42)
# What the rhythm network is told: the leads' departures, pooled, and the log odds of being ventricular.
OUTLINE_SIZE = SINUS_FEATURES + 1
_QRS_DEPARTURE = _SINUS_FROM + DEPARTURES + QRS_LIKENESS
_TIMING_COUNT = 8
_SAME_BEAT = 0.95
_INTERVALS = 12
_SPIKE_LEAD_TICKS = 16
# Even a ventricular shape gains this much standing a beat, so that a lasting change becomes the normal.
_VENTRICULAR_STANDING = 0.15
# How fast a family's share of ventricular verdicts follows each new one.
_VERDICT_RATE = 0.15
# A pacing spike is this share of its QRS's height, and spikes of a smaller share of that elsewhere are noise.
_TALL_SPIKE, _STRAY_SPIKE, _MOST_STRAY_SPIKES = 0.5, 0.3, 2
# A lead is paced once this share of its beats, in a running mean of this rate, has had a spike.
_PACED_SHARE, _PACED_RATE = 0.3, 0.2


class Shape(Struct, gc=False):
    ventricular_log_odds: float
    paced: bool
    outline: Singles


class ShapeJudge(Slotted):
    """Learns each lead's families of beats, and lets the leads vote on each new beat."""

    def __init__(self) -> None:
        self.shapes = np.zeros(0, SHAPES)
        self._sinus = np.zeros(0, SINUS)
        self._intervals = np.zeros(_INTERVALS)
        self.features = np.zeros((0, FEATURE_COUNT), np.float32)

    def make_room(self, lead_count: int) -> None:
        if (more := lead_count - len(self.shapes)) > 0:
            self.shapes = with_more_rows(self.shapes, more)
            self._sinus = with_more_rows(self._sinus, more)
            self.features = np.zeros((lead_count, FEATURE_COUNT), np.float32)

    def recall_sinus(self, which: int, beat: Floats) -> None:
        """Start a lead's picture of the sinus beat afresh from a remembered one, unless it fits that."""
        if best_likeness(beat, self._sinus[which]["mean"])[0] > _SAME_BEAT and self._sinus[which]["beats"]:
            return
        self._sinus[which] = 0
        describe(self._sinus[which], beat, np.empty(SINUS_FEATURES, np.float32), np.empty(LENGTH))
        learn(self._sinus[which], beat, 0.0, 0.0)

    def judge(
        self, leads: Records, centre_tick: int, now: int, before_ticks: float, after_ticks: float
    ) -> Shape:
        """The intervals either side of the beat are 0 where they are unknown."""
        self.make_room(len(leads))
        memory = self.shapes, self._sinus, self._intervals, self._weights(), self.features
        outline = np.zeros(OUTLINE_SIZE, np.float32)
        log_odds, paced = _judge(leads, memory, centre_tick, now, before_ticks, after_ticks, outline)
        return Shape(log_odds, paced, outline)

    def _weights(self) -> Singles:
        return shipped_weights("shape_weights")


@kernel
def _judge(
    leads: Records, memory: Fields, centre: int, now: int, before: float, after: float, outline: Singles
) -> tuple[float, bool]:
    all_shapes, all_sinus, intervals, weights, features = memory
    scratch = np.empty(LENGTH)
    _timing(intervals, before, after, features[0], scratch)
    earliness, pause = float(features[0, 1]) / 3, float(features[0, 2]) / 3
    paced = False
    for which in range(len(leads) - 1, -1, -1):
        lead, shapes, row = leads[which], all_shapes[which], features[which]
        for slot in range(_TIMING_COUNT):
            row[slot] = features[0, slot]
        if not is_live(lead, centre):
            row[0] = math.nan
            continue
        take_window(shapes, lead, centre, now)
        row[_TIMING_COUNT] = stretched(join_family(shapes, earliness, pause))
        _describe(shapes, row[LIKENESS_TO_NORMAL:])
        describe(all_sinus[which], shapes.beat[:], row[_SINUS_FROM:], scratch)
        paced |= _is_paced(lead, shapes, centre)
    _add_other_leads(features)
    log_odds = vote(weights, features, np.empty(SCRATCH_SIZE, np.float32))
    ventricular = log_odds > 0
    for which in range(len(leads)):
        if not math.isnan(features[which, 0]):
            shapes = all_shapes[which]
            shapes.standing[shapes.family] += _VENTRICULAR_STANDING if ventricular else 1.0
            shapes.earlier_verdict = shapes.previous_verdict
            shapes.previous_verdict = math.tanh(log_odds / 2)
            shapes.ventricular[shapes.family] += _VERDICT_RATE * (
                ventricular - shapes.ventricular[shapes.family]
            )
            # Whatever the verdict: a wrong one must not keep itself going.
            learn(all_sinus[which], shapes.beat[:], earliness, pause)
    _outline(features, log_odds, outline)
    return log_odds, paced


@window_kernel
def _outline(features: Singles, log_odds: float, out: Singles) -> None:
    """A lead counts for more the better its P wave and its QRS usually repeat."""
    total = 0.0
    for row in features:
        if not math.isnan(row[0]):
            say = math.exp(1.5 * row[_SINUS_FROM + P_USUAL] + 0.5 * row[_SINUS_FROM + QRS_USUAL])
            total += say
            for slot in range(SINUS_FEATURES):
                out[slot] += say / total * (row[_SINUS_FROM + slot] - out[slot])
    out[SINUS_FEATURES] = 2 * math.tanh(log_odds / 6)


@window_kernel
def _add_other_leads(features: Singles) -> None:
    """Noise seldom changes every lead at once, and a ventricular beat does."""
    for row in features:
        count, likeness, departure = 0, 0.0, 0.0
        for other in features:
            if not math.isnan(other[0]):
                count += 1
                likeness += other[LIKENESS_TO_NORMAL] - row[LIKENESS_TO_NORMAL]
                departure += other[_QRS_DEPARTURE] - row[_QRS_DEPARTURE]
        row[_OTHERS_FROM] = count > 1
        row[_OTHERS_FROM + 1] = likeness / max(count - 1, 1)
        row[_OTHERS_FROM + 2] = departure / max(count - 1, 1)


@window_kernel
def _is_paced(lead: Record, shapes: Record, centre: int) -> bool:
    """A tall spike just before the QRS, in a lead where that has happened lately: noise has spikes too."""
    tall = _TALL_SPIKE * wave_height(lead, centre - 10, centre + 10)
    before = elsewhere = 0
    for tick in range(centre - 4 * _SPIKE_LEAD_TICKS, centre + _SPIKE_LEAD_TICKS):
        if lead.spike[tick & WRAP] > tall and centre - _SPIKE_LEAD_TICKS <= tick < centre:
            before += 1
        elif lead.spike[tick & WRAP] > _STRAY_SPIKE * tall:
            elsewhere += 1
    spiked = before > 0 and elsewhere <= _MOST_STRAY_SPIKES
    shapes.spiked += _PACED_RATE * (spiked - shapes.spiked)
    return bool(spiked and shapes.spiked > _PACED_SHARE)


@window_kernel
def _timing(intervals: Floats, before: float, after: float, out: Singles, scratch: Floats) -> None:
    previous, count, total = intervals[0], 0, 0.0
    if before > 0:
        for slot in range(_INTERVALS - 1, 0, -1):
            intervals[slot] = intervals[slot - 1]
        intervals[0] = before
    while count < _INTERVALS and intervals[count] > 0:
        total += intervals[count]
        count += 1
    usual = total / count if count else max(after, 100.0)
    scratch[0] = 0.0
    for slot in range(1, count):
        scratch[slot - 1] = abs(math.log(intervals[slot] / intervals[slot - 1]))
    before, after = before or usual, after or usual
    out[0] = min(8 * median_in_place(scratch, max(count - 1, 1), _INTERVALS - 1), 3.0)
    out[1] = 3 * min(max(math.log(before / usual), -1.0), 1.0)
    out[2] = 3 * min(max(math.log(after / usual), -1.0), 1.0)
    out[3] = 3 * min(max(math.log(before / (previous or usual)), -1.0), 1.0)
    out[4] = min(6 * abs(math.log((before + after) / (2 * usual))), 3.0)
    out[5] = 2 * min(math.log(before / 100), 1.0)
    out[6] = 2 * min(math.log(usual / 100), 1.0)
    out[7] = count / _INTERVALS


@window_kernel
def _compare(window: Floats, normal: Floats, out: Singles) -> None:
    alike, size, shift = best_likeness(window, normal)
    qrs, qrs_rms, normal_rms = part_likeness(window, normal, shift, QRS)
    p_wave, p_rms, normal_p_rms = part_likeness(window, normal, shift, P_WAVE)
    t_wave, t_rms, normal_t_rms = part_likeness(window, normal, shift, ST_T)
    length, bluntness = widths(window)
    normal_length, normal_bluntness = widths(normal)
    out[0] = stretched(alike)
    out[1] = stretched(qrs)
    out[2] = 2 * log_ratio(size, 1.0)
    out[3] = 2 * log_ratio(qrs_rms, normal_rms)
    out[4] = 1.5 * p_wave
    out[5] = log_ratio(p_rms, normal_p_rms)
    out[6] = 1.5 * t_wave
    out[7] = log_ratio(t_rms + 0.1 * normal_rms, normal_t_rms + 0.1 * normal_rms)
    out[8] = 3 * log_ratio(length, normal_length)
    out[9] = 3 * log_ratio(bluntness, normal_bluntness)


@window_kernel
def _describe(shapes: Record, out: Singles) -> None:
    """Compare the beat, then its family's mean, with the normal family."""
    normal, family = shapes.mean[shapes.normal], shapes.family
    _compare(shapes.beat[:], normal, out)
    _compare(shapes.mean[family], normal, out[10:])
    normal_length, normal_bluntness = widths(normal)
    everyone = TINY
    for other in range(FAMILIES):
        everyone += shapes.members[other]
    out[20] = 2 * log_ratio(normal_length, 10.0)
    out[21] = 2 * log_ratio(normal_bluntness, 1.5)
    out[22] = family == shapes.normal
    out[23] = 0.5 * log_ratio(shapes.members[family], everyone)
    out[24] = 0.5 * log_ratio(shapes.members[family], 5.0)
    out[25] = 4 * (shapes.earliness[family] - shapes.earliness[shapes.normal])
    out[26] = 4 * (shapes.pause[family] - shapes.pause[shapes.normal])
    out[27] = stretched(shapes.fit)
    like_previous = best_likeness(shapes.beat[:], shapes.previous[:])[0]
    out[28] = stretched(like_previous)
    out[29] = shapes.previous_verdict
    out[30] = shapes.previous_verdict * min(max(5 * like_previous - 3.5, 0.0), 1.0)
    out[31] = 2 * shapes.ventricular[family] - 1
    like_earlier = best_likeness(shapes.beat[:], shapes.earlier[:])[0]
    out[32] = stretched(like_earlier)
    out[33] = shapes.earlier_verdict * min(max(5 * like_earlier - 3.5, 0.0), 1.0)
    out[34], out[35], roughness = _build(shapes.beat[:])
    out[36], out[37], normal_roughness = _build(normal)
    out[38] = log_ratio(roughness, normal_roughness)


@window_kernel
def _build(window: Floats) -> tuple[float, float, float]:
    """How far the T wave opposes the QRS, how late the QRS is steepest, and how rough the rest is."""
    level = 0.5 * (window[QRS[0] - 1] + window[QRS[0] - 2])
    area = t_area = 0.0
    extent = slopes = TINY
    cubes = TINY**3
    by_slope = by_cube = roughness = 0.0
    for slot in range(QRS[0], QRS[1]):
        area += window[slot] - level
        extent += abs(window[slot] - level)
        slope = abs(window[slot + 1] - window[slot])
        slopes, by_slope = slopes + slope, by_slope + slope * slot
        cubes, by_cube = cubes + slope**3, by_cube + slope**3 * slot
    for slot in range(ST_T[0], ST_T[1]):
        t_area += window[slot] - level
        roughness += abs(window[slot + 1] - 2 * window[slot] + window[slot - 1])
    for slot in range(1, QRS[0] - 2):
        roughness += abs(window[slot + 1] - 2 * window[slot] + window[slot - 1])
    opposition = -2 * math.tanh(area * t_area / extent**2)
    return opposition, min(max(0.5 * (by_cube / cubes - by_slope / slopes), -3.0), 3.0), roughness
