"""A small recurrent network that follows the rhythm from beat to beat.

It reads each beat's timing and, where there is an ECG, how the beat departs from the patient's sinus beat.
Its memory holds the patient's habits: how deeply they breathe, how early their ectopic beats come, whether
a run is under way. `benchmarks.training.rhythm` fits it.
"""

import functools
import math
from importlib import resources

import numpy as np
from msgspec import Struct

from online.beats.network import Singles
from online.beats.shape import OUTLINE_SIZE
from online.core.kernel import Record, Records, kernel, window_kernel
from online.core.slotted import Slotted
from online.core.vectors import on_cache_line, weigh_rows
from online.cycles.timing import TIMING, TIMING_FEATURES, describe_timing

# After the timing: whether the beat is known to be ventricular, whether there is an ECG, and its outline.
INPUTS = TIMING_FEATURES + 2 + OUTLINE_SIZE
WIDTH = 48
WEIGHTS_PATH = resources.files(__package__) / "rhythm_weights.npy"
NO_OUTLINE = np.zeros(0, np.float32)


class RhythmOdds(Struct, gc=False):
    """Log odds."""

    # With an ECG, that the beat is supraventricular. Without, that it is ectopic of either kind.
    premature: float
    # That the interval before it does not run from one normal beat to the next.
    broken: float
    fibrillation: float


OUTPUTS = len(RhythmOdds.__struct_fields__)


@functools.cache
def _shipped_weights() -> Singles:
    with WEIGHTS_PATH.open("rb") as file:
        return on_cache_line(np.load(file, allow_pickle=False))


class RhythmNetwork(Slotted):
    def __init__(self, gain: float = 1.0) -> None:
        """Changes of RR count for `gain` times as much as they would in an adult human."""
        self._gain = gain
        self._timing = np.zeros(1, TIMING)
        self._memory = np.zeros(WIDTH, np.float32)

    def judge(
        self, rr_ms: float | None, next_rr_ms: float | None, is_ventricular: bool, outline: Singles
    ) -> RhythmOdds:
        intervals_ms = float(rr_ms or 0), float(next_rr_ms or 0)
        return RhythmOdds(
            *_judge(
                _shipped_weights(),
                self._timing,
                self._memory,
                intervals_ms,
                self._gain,
                is_ventricular,
                outline,
            )
        )


@window_kernel
def describe_beat(
    timing: Record,
    intervals_ms: tuple[float, float],
    gain: float,
    is_ventricular: bool,
    outline: Singles,
    out: Singles,
) -> None:
    describe_timing(timing, intervals_ms[0], intervals_ms[1], gain, out)
    out[TIMING_FEATURES], out[TIMING_FEATURES + 1] = 2 * is_ventricular, len(outline) > 0
    for slot in range(OUTLINE_SIZE):
        out[TIMING_FEATURES + 2 + slot] = outline[slot] if len(outline) else 0.0


@window_kernel
def _affine(weights: Singles, inputs: Singles, outputs: Singles) -> int:
    """Apply the layer whose weights, by input, and biases come first, and return how many those are."""
    width, biases = len(outputs), weights[len(inputs) * len(outputs) :]
    weigh_rows(weights, inputs, outputs, width)
    for unit in range(width):
        outputs[unit] += biases[unit]
    return (len(inputs) + 1) * width


@window_kernel
def _logistic(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@kernel
def _judge(
    weights: Singles,
    timings: Records,
    memory: Singles,
    intervals_ms: tuple[float, float],
    gain: float,
    is_ventricular: bool,
    outline: Singles,
) -> tuple[float, float, float]:
    """A rectified layer, a gated recurrent unit (Cho et al. 2014), and a linear layer."""
    inputs, work = np.empty(INPUTS, np.float32), np.empty((3, 3 * WIDTH), np.float32)
    seen, new, old = work[0, :WIDTH], work[1], work[2]
    describe_beat(timings[0], intervals_ms, gain, is_ventricular, outline, inputs)
    taken = _affine(weights, inputs, seen)
    for unit in range(WIDTH):
        seen[unit] = max(seen[unit], 0)
    taken += _affine(weights[taken:], seen, new)
    taken += _affine(weights[taken:], memory, old)
    for unit in range(WIDTH):
        recalled = _logistic(new[unit] + old[unit])
        kept = _logistic(new[WIDTH + unit] + old[WIDTH + unit])
        fresh = 2 * _logistic(2 * (new[2 * WIDTH + unit] + recalled * old[2 * WIDTH + unit])) - 1
        memory[unit] = fresh + kept * (memory[unit] - fresh)
    last = weights[taken:]
    for output in range(OUTPUTS):
        total = last[WIDTH * OUTPUTS + output]
        for unit in range(WIDTH):
            total += memory[unit] * last[unit * OUTPUTS + output]
        seen[output] = total
    return float(seen[0]), float(seen[1]), float(seen[2])
