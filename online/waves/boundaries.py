"""Where an averaged beat's QRS begins and ends, and where its T ends, judged on all of its leads at once.

A small convolutional network gives each boundary a probability at every place, so it also tells when no one
place is the answer. `benchmarks.training.boundaries` fits it.
"""

import functools
import math
from importlib import resources

import numpy as np

from online.core.kernel import Bools, Floats, kernel, largest, sample_kernel, window_kernel
from online.core.state import SmallRecord
from online.core.vectors import Singles as Singles
from online.core.vectors import weigh_rows

# Every lead is put on this grid, in an adult's milliseconds from the R peak.
STEP_MS = 4.0
GRID_MS = STEP_MS * np.arange(-64, 192)
# The network takes the grid two steps at a time.
PLACES_MS = GRID_MS.reshape(-1, 2).mean(axis=1)
_PLACES = len(PLACES_MS)
# The part of the grid that holds the bulk of any QRS.
QRS_FIRST, QRS_STOP = np.searchsorted(GRID_MS, (-80, 100)).tolist()
# How far apart each layer's three taps are: first in every lead alone, then in the leads pooled.
LEAD_DILATIONS = (1, 2, 4)
POOLED_DILATIONS = (1, 3, 9, 27, 14, 5, 2)
LEAD_WIDTH, POOLED_WIDTH = 16, 24
_BOUNDARIES = 3
# Levels, and slopes for each step, are compressed above these shares of the QRS's height.
_LEVEL_KNEE, _SLOPE_KNEE = 0.1, 0.01
_CLOCK = np.tanh(GRID_MS / 300)

# A boundary is well defined if it lies this close to one place with this probability.
_QRS_REACH_MS, _T_REACH_MS = 20.0, 40.0
_LEAST_QRS_CHANCE, _LEAST_T_CHANCE = 0.7, 0.75
# Once averaging has removed the noise, what doubt is left is about which wave is T, and errors are large.
_LEAST_SETTLED_T_CHANCE = 0.8
# The weight of the measurement before. It is enough to withhold a boundary that jumps between two places.
_EARLIER_SHARE = 1 / 3


class Boundaries(SmallRecord, frozen=True):
    """In an adult's milliseconds from the R peak; None where ill-defined."""

    qrs_onset_ms: float | None = None
    qrs_end_ms: float | None = None
    t_end_ms: float | None = None


def boundary_chances(slopes: Floats, seen: Bools) -> Singles:
    """`slopes` has a row for each lead: its rise over each step of the grid, wherever that was `seen`."""
    return run_network(network_inputs(slopes, seen), _shipped_weights())


def place_boundaries(chances: Singles, earlier: Singles, is_settled: bool) -> Boundaries:
    """Each is the mean of its likeliest stretch, if that is likely enough, and was so `earlier` too."""
    places_ms: list[float | None] = []
    of_qrs = (_QRS_REACH_MS, _LEAST_QRS_CHANCE)
    of_t = (_T_REACH_MS, _LEAST_SETTLED_T_CHANCE if is_settled else _LEAST_T_CHANCE)
    for row, (reach_ms, least_chance) in enumerate((of_qrs, of_qrs, of_t)):
        place_ms, chance, earlier_chance = _likeliest(chances[row], earlier[row], reach_ms)
        chance -= _EARLIER_SHARE * max(chance - earlier_chance, 0.0)
        places_ms.append(place_ms if chance >= least_chance else None)
    return Boundaries(*places_ms)


@sample_kernel
def _likeliest(chance: Singles, earlier: Singles, reach_ms: float) -> tuple[float, float, float]:
    """The mean place of the likeliest stretch, and the stretch's chance now and earlier."""
    best, reach = (0.0, 0.0, 0.0), reach_ms / (2 * STEP_MS)
    for centre in range(_PLACES):
        moment = now = before = 0.0
        for i in range(max(0, centre - int(reach + 0.5)), min(_PLACES, centre + int(reach + 0.5) + 1)):
            share = min(reach - abs(i - centre) + 0.5, 1.0)
            moment += share * chance[i] * PLACES_MS[i]
            now, before = now + share * chance[i], before + share * earlier[i]
        if now > best[1]:
            best = (moment / now, now, before)
    return best


@kernel
def network_inputs(slopes: Floats, seen: Bools) -> Singles:
    """By lead, feature and place. A lead's gain and offset do not show in them."""
    inputs, levels = np.zeros((len(slopes), 6, _PLACES), np.float32), np.empty(2 * _PLACES)
    for lead in range(len(slopes)):
        level, low, high, base = 0.0, math.inf, -math.inf, 0.0
        for i in range(len(levels)):
            level += slopes[lead, i] if seen[lead, i] else 0.0
            levels[i] = level
            if i < QRS_FIRST:
                base += level / QRS_FIRST
            elif i < QRS_STOP:
                low, high = min(low, level), max(high, level)
        scale, features = 1 / (high - low) if high > low else 0.0, inputs[lead]
        for place in range(_PLACES):
            i = 2 * place
            features[0, place] = _compressed(slopes[lead, i] * seen[lead, i] * scale / _SLOPE_KNEE)
            features[1, place] = _compressed(slopes[lead, i + 1] * seen[lead, i + 1] * scale / _SLOPE_KNEE)
            features[2, place] = _compressed((levels[i] - base) * scale / _LEVEL_KNEE)
            if 2 <= place < _PLACES - 2:
                # A slow wave's slope stands out of the noise only over several steps.
                features[3, place] = _compressed((levels[i + 4] - levels[i - 4]) * scale / (2 * _SLOPE_KNEE))
            features[4, place], features[5, place] = seen[lead, i], _CLOCK[i]
    return inputs


@sample_kernel
def _compressed(value: float) -> float:
    """Half of arsinh, in a quicker form."""
    return math.copysign(math.log(abs(value) + math.sqrt(value * value + 1)), value) / 2


@kernel
def run_network(inputs: Singles, weights: Singles) -> Singles:
    """The chance of each boundary at each place. The weights go layer by layer, and output by output."""
    gathered = np.zeros((2 * LEAD_WIDTH, _PLACES), np.float32)
    taps = np.empty((3 * POOLED_WIDTH + 1, _PLACES), np.float32)
    pooled, more = (
        np.empty((POOLED_WIDTH, _PLACES), np.float32),
        np.empty((POOLED_WIDTH, _PLACES), np.float32),
    )
    each, used = more[:LEAD_WIDTH], 0
    for lead in range(len(inputs)):
        used = _apply(weights, inputs[lead], LEAD_DILATIONS[0], -math.inf, taps, each)
        for layer in range(1, len(LEAD_DILATIONS)):
            used += _apply(weights[used:], each, LEAD_DILATIONS[layer], 0.0, taps, each)
        _gather(each, len(inputs), gathered)
    used += _apply(weights[used:], gathered, 0, 0.0, taps, pooled)
    for layer in range(len(POOLED_DILATIONS)):
        used += _apply(weights[used:], pooled, POOLED_DILATIONS[layer], 0.0, taps, more)
        for row in range(POOLED_WIDTH):
            for place in range(_PLACES):
                pooled[row, place] += more[row, place]
    scores = np.empty((_BOUNDARIES, _PLACES), np.float32)
    _apply(weights[used:], pooled, 0, 0.0, taps, scores)
    _to_chances(scores)
    return scores


@window_kernel
def _apply(
    weights: Singles, features: Singles, dilation: int, floor: float, taps: Singles, out: Singles
) -> int:
    """A convolution of `features`, raised to `floor`, with three taps, or one if `dilation` is 0.

    Returns how many weights it took.
    """
    count = (3 if dilation else 1) * len(features) + 1
    _fill_taps(features, dilation, floor, taps[:count])
    for row in range(len(out)):
        weigh_rows(taps, weights[row * count : (row + 1) * count], out[row], _PLACES)
    return len(out) * count


@sample_kernel
def _fill_taps(features: Singles, dilation: int, floor: float, taps: Singles) -> None:
    count, least = len(features), np.float32(floor)
    taps.fill(0.0)
    for row in range(len(taps) - 1):
        shift = (row // count - 1) * dilation
        source, target = features[row % count, max(shift, 0) :], taps[row, max(-shift, 0) :]
        for place in range(_PLACES - abs(shift)):
            target[place] = source[place] if source[place] > least else least
    taps[-1].fill(1.0)


@sample_kernel
def _gather(features: Singles, leads: int, gathered: Singles) -> None:
    """Add one lead to each feature's mean over the leads, and then to its largest."""
    for row in range(len(features)):
        own, mean, top = features[row], gathered[row], gathered[len(features) + row]
        for place in range(_PLACES):
            mean[place] += max(own[place], 0) / leads
            top[place] = max(top[place], own[place])


@sample_kernel
def _to_chances(scores: Singles) -> None:
    for row in range(len(scores)):
        highest, total = largest(scores[row]), 0.0
        for place in range(_PLACES):
            scores[row, place] = math.exp(scores[row, place] - highest)
            total += scores[row, place]
        for place in range(_PLACES):
            scores[row, place] /= total


@functools.cache
def _shipped_weights() -> Singles:
    with (resources.files(__package__) / "boundary_weights.npz").open("rb") as file:
        return np.concatenate([layer.ravel() for layer in np.load(file, allow_pickle=False).values()])
