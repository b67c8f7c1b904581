"""Sorts beats by the shape of their QRS, and keeps a running average of each shape in every lead.

Averages are of the rise over each step of the grid, so a beat's offset does not matter, and a beat that the
next one cuts short leaves no step behind.
"""

import math

import numpy as np

from online.core.kernel import Floats, Records, kernel, larger, sample_kernel, smaller, window_kernel
from online.waves.boundaries import GRID_MS, QRS_FIRST, QRS_STOP, STEP_MS
from online.waves.conditioning import remove_mains, valid_span

STEPS = len(GRID_MS)
R_STEP = int(np.searchsorted(GRID_MS, 0))
# Each beat of a shape leaves the earlier ones this share of their weight.
_KEPT_SHARE = 1 - 1 / 10
# A beat has a known shape if their complexes differ by less than this share of their energy.
_MOST_MISMATCH = 0.06
# Leads have a say in that by how closely their complexes usually repeat, down to this.
_LEAST_MISMATCH = 0.02
# A beat that departs from its average by more than this many times the usual power weighs that much less.
_OUTLIER_TIMES = 2.0
# How far the usual mismatch and departure move towards each beat's.
_USUAL_SHARE = 0.2

# One lead of the latest beat, which is known from step `first` to before `stop`.
LATEST = np.dtype(
    [("slopes", np.float64, STEPS), ("first", np.int64), ("stop", np.int64), ("usual_mismatch", np.float64)]
)
# One lead of one shape.
AVERAGE = np.dtype(
    [("slopes", np.float32, STEPS), ("weights", np.float32, STEPS), ("usual_departure", np.float64)]
)


@kernel
def put_on_grid(
    samples: Floats,
    r: float,
    ms: float,
    last_ms: float,
    grid_hz: float,
    mains: Floats,
    leads: Records,
    lead: int,
) -> None:
    """Take one lead of a beat, up to `last_ms` after its R peak. It is left empty if its QRS is not whole."""
    latest, step = leads[lead], STEP_MS * ms
    latest["first"] = latest["stop"] = 0
    start, end = valid_span(samples, int(r))
    # Step i runs from level i to level i + 1, and each level is the mean over one step.
    origin = r - (R_STEP + 0.5) * step
    first = max(0, math.ceil((start - origin) / step + 0.5))
    stop = min(STEPS, math.floor((end - 1 - origin) / step - 0.5), R_STEP + int(last_ms / STEP_MS))
    if first > QRS_FIRST or stop < QRS_STOP:
        return
    parts, work = math.ceil(step), np.empty((2, stop - first + 1))
    levels = work[0]
    levels.fill(0.0)
    for part in range(parts):
        within = (part + 0.5) / parts
        for i in range(len(levels)):
            place = origin + step * (first + i + within - 0.5)
            before = int(place)
            earlier, later = samples[np.uint64(before)], samples[np.uint64(before + 1)]
            levels[i] += earlier + (place - before) * (later - earlier)
    for i in range(len(levels)):
        levels[i] /= parts
    remove_mains(levels, grid_hz, mains, work[1])
    is_flat = True
    for i in range(first, stop):
        latest["slopes"][i] = work[1, i - first + 1] - work[1, i - first]
        is_flat &= latest["slopes"][i] == 0 or not QRS_FIRST <= i < QRS_STOP
    if not is_flat:
        latest["first"], latest["stop"] = first, stop


@sample_kernel
def closest_shape(leads: Records, shapes: Records) -> int:
    """The row of `shapes` that the latest beat belongs to, or -1."""
    closest, least = -1, math.inf
    for shape in range(len(shapes)):
        total = says = 0.0
        for lead in range(len(leads)):
            if leads[lead]["stop"] and shapes[shape, lead]["weights"][R_STEP] > 0:
                say = 1 / larger(leads[lead]["usual_mismatch"], _LEAST_MISMATCH) ** 2
                total += say * _mismatch(leads[lead]["slopes"], shapes[shape, lead]["slopes"])
                says += say
        if says and total / says < least:
            closest, least = shape, total / says
    for lead in range(len(leads) if closest >= 0 else 0):
        latest, average = leads[lead], shapes[closest, lead]
        if latest["stop"] and average["weights"][R_STEP] > 0:
            mismatch = _mismatch(latest["slopes"], average["slopes"])
            latest["usual_mismatch"] += _USUAL_SHARE * (mismatch - latest["usual_mismatch"])
    return closest if least < _MOST_MISMATCH else -1


@sample_kernel
def _mismatch(one: Floats, other: Floats) -> float:
    """Of two complexes: 0 if they are the same but for an offset, and 1 if they are unrelated."""
    a = b = sum_a = sum_b = both = each = 0.0
    for i in range(QRS_FIRST, QRS_STOP):
        a, b = a + one[i], b + other[i]
        sum_a, sum_b, both, each = sum_a + a, sum_b + b, both + a * b, each + (a * a + b * b)
    count = QRS_STOP - QRS_FIRST
    each -= (sum_a * sum_a + sum_b * sum_b) / count
    return 1 - 2 * (both - sum_a * sum_b / count) / each if each > 0 else 1.0


@window_kernel
def add_to_shape(leads: Records, averages: Records) -> None:
    for lead in range(len(leads)):
        latest, average = leads[lead], averages[lead]
        weights = average["weights"]
        is_known = weights[R_STEP] > 0
        for i in range(STEPS):
            # A lead that is off starts afresh when it is back.
            weights[i] *= _KEPT_SHARE if latest["stop"] and weights[i] > 1e-6 else 0.0
        span = slice(latest["first"], latest["stop"])
        new, slopes, weights = latest["slopes"][span], average["slopes"][span], weights[span]
        weight, usual = 1.0, average["usual_departure"]
        if len(new) and is_known:
            departure = _departure(new, slopes)
            if departure > _OUTLIER_TIMES * usual > 0:
                weight = larger(_OUTLIER_TIMES * usual / departure, 1e-3)
            # It rises fast enough that a lasting change has its full weight within ten beats or so.
            capped = smaller(departure, 3 * _OUTLIER_TIMES * usual)
            average["usual_departure"] = usual + _USUAL_SHARE * (capped - usual) if usual else departure
        for i in range(len(new)):
            weights[i] += weight
            slopes[i] += weight / weights[i] * (new[i] - slopes[i])


@sample_kernel
def _departure(one: Floats, other: Floats) -> float:
    """The variance of the difference between two beats' levels."""
    level = total = squares = 0.0
    for i in range(len(one)):
        level += one[i] - other[i]
        total, squares = total + level, squares + level * level
    return larger(squares / len(one) - (total / len(one)) ** 2, 0.0)
