"""The boundaries of each beat, as those of the average of recent beats like it."""

import math
from collections.abc import Sequence

import numpy as np

from online.core.kernel import Bools, Floats, Record, Records, kernel, sample_kernel
from online.core.slotted import Slotted
from online.waves.boundaries import STEP_MS, Boundaries, Singles, boundary_chances, place_boundaries
from online.waves.conditioning import mains_waves
from online.waves.shapes import AVERAGE, LATEST, R_STEP, STEPS, add_to_shape, closest_shape, put_on_grid

_SHAPE_COUNT = 4
# An average is measured whenever its beats have doubled, and then once in this many of them.
_MEASURE_EVERY_BEATS = 16
# A rare shape is measured sooner, once this many beats of any shape have passed.
_STALE_AFTER_BEATS = 96
# An average of fewer beats is still noisy. It is tried again at once if it gives no end of T, and later
# measurements need not agree with it.
_YOUNG_BEATS = 8
# In noise every beat is of a new shape. So young averages may be measured this many times running, and
# after that once in `_MEASURE_EVERY_BEATS` between them.
_YOUNG_MEASUREMENTS = 12.0
# A shape that has not come for this many beats may have had another QT, and is forgotten.
_FORGET_AFTER_BEATS = 128
# A beat is left off this long before the next R peak, in an adult's milliseconds.
_BEFORE_NEXT_R_MS = 70.0
# A place counts if it was in view for this share of the beats.
_LEAST_SEEN_SHARE = 0.4
# A lead whose complexes repeat worse than this shows noise.
_MOST_USUAL_MISMATCH = 0.5

# A raw lead around one beat: its samples in any unit, the time of the first, and its rate in Hz.
LeadSamples = tuple[Floats, float, float]

_TALLIES = np.dtype(
    [
        # Of each shape. `due` counts its own beats, and the other times count beats of any shape.
        *((name, np.int64, _SHAPE_COUNT) for name in ("beats", "due", "last_seen", "last_measured")),
        ("now", np.int64),
        ("allowance", np.float64),
    ]
)


class AveragedBeats(Slotted):
    def __init__(self, time_scale: float) -> None:
        self._time_scale = time_scale
        self._begin(0)

    def _begin(self, lead_count: int) -> None:
        self._latest = np.zeros(lead_count, LATEST)
        self._shapes = np.zeros((_SHAPE_COUNT, lead_count), AVERAGE)
        self._tallies = np.zeros(1, _TALLIES)
        self._tallies["allowance"] = _YOUNG_MEASUREMENTS
        # Of each shape, as last measured.
        self._boundaries = [Boundaries()] * _SHAPE_COUNT
        self._chances: list[Singles | None] = [None] * _SHAPE_COUNT

    def add(self, leads: Sequence[LeadSamples], t: float, next_rr_ms: float | None) -> Boundaries:
        """Take the beat whose R peak is at `t`."""
        if len(leads) != len(self._latest):
            self._begin(len(leads))
        scale, latest = self._time_scale, self._latest
        last_ms = next_rr_ms / scale - _BEFORE_NEXT_R_MS if next_rr_ms else STEPS * STEP_MS
        grid_hz = 1000 / (STEP_MS * scale)
        mains = mains_waves(grid_hz, STEPS + 1)
        for lead, (samples, start_s, rate_hz) in enumerate(leads):
            r, ms = float((t - start_s) * rate_hz), rate_hz * scale / 1000
            put_on_grid(samples, r, ms, last_ms, grid_hz, mains, latest, lead)
        shape, beats, is_due = _file_beat(latest, self._shapes, self._tallies)
        if not beats:
            return Boundaries()
        if beats == 1:
            self._boundaries[shape], self._chances[shape] = Boundaries(), None
        if is_due:
            self._measure(shape, beats)
            may_clear_up = beats < _YOUNG_BEATS and self._boundaries[shape].t_end_ms is None
            self._tallies["due"][0, shape] = beats + (1 if may_clear_up else min(beats, _MEASURE_EVERY_BEATS))
        return self._boundaries[shape]

    def _measure(self, shape: int, beats: int) -> None:
        slopes, seen = _clear_leads(self._latest, self._shapes[shape])
        if not len(slopes):
            self._boundaries[shape] = Boundaries()
            return
        chances, earlier = boundary_chances(slopes, seen), self._chances[shape]
        is_settled = beats > _MEASURE_EVERY_BEATS
        self._boundaries[shape] = place_boundaries(
            chances, chances if earlier is None else earlier, is_settled
        )
        self._chances[shape] = None if beats < _YOUNG_BEATS else chances


@sample_kernel
def _file_beat(latest: Records, shapes: Records, all_tallies: Records) -> tuple[int, int, bool]:
    """Returns the latest beat's shape, how many beats that now has, and whether to measure it.

    A beat that no lead shows has no shape, and so 0 beats.
    """
    tallies, is_shown = all_tallies[0], False
    tallies.now += 1
    tallies.allowance = min(tallies.allowance + 1 / _MEASURE_EVERY_BEATS, _YOUNG_MEASUREMENTS)
    shape = closest_shape(latest, shapes)
    for lead in range(len(latest)):
        is_shown |= latest[lead].stop > 0
    if not is_shown:
        return 0, 0, False
    if shape < 0 or tallies.now - tallies.last_seen[shape] > _FORGET_AFTER_BEATS:
        shape = shape if shape >= 0 else _least_used(tallies)
        tallies.beats[shape] = tallies.due[shape] = tallies.last_measured[shape] = 0
        for lead in range(len(latest)):
            average = shapes[shape, lead]
            average.usual_departure = 0.0
            for i in range(STEPS):
                average.slopes[i] = average.weights[i] = 0.0
    beats = tallies.beats[shape] = tallies.beats[shape] + 1
    tallies.last_seen[shape] = tallies.now
    add_to_shape(latest, shapes[shape])
    is_young = beats < _YOUNG_BEATS
    is_due = beats >= tallies.due[shape] or tallies.now - tallies.last_measured[shape] > _STALE_AFTER_BEATS
    if not is_due or (is_young and tallies.allowance < 1):
        return shape, beats, False
    tallies.allowance -= is_young
    tallies.last_measured[shape] = tallies.now
    return shape, beats, True


@sample_kernel
def _least_used(tallies: Record) -> int:
    least, least_worth = 0, math.inf
    for shape in range(_SHAPE_COUNT):
        age = (tallies.now - tallies.last_seen[shape]) / _MEASURE_EVERY_BEATS
        worth = min(tallies.beats[shape], _MEASURE_EVERY_BEATS) * math.exp(-age)
        if worth < least_worth:
            least, least_worth = shape, worth
    return least


@kernel
def _clear_leads(latest: Records, averages: Records) -> tuple[Floats, Bools]:
    """For each lead that shows no noise: its average's slopes, and where those were in view."""
    slopes, seen, count = np.empty((len(latest), STEPS)), np.empty((len(latest), STEPS), np.bool_), 0
    for lead in range(len(latest)):
        if latest[lead].stop > 0 and latest[lead].usual_mismatch < _MOST_USUAL_MISMATCH:
            average = averages[lead]
            least_weight = np.float32(_LEAST_SEEN_SHARE) * average.weights[R_STEP]
            for i in range(STEPS):
                slopes[count, i], seen[count, i] = average.slopes[i], average.weights[i] > least_weight
            count += 1
    return slopes[:count], seen[:count]
