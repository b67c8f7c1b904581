"""From a partition to a Markov chain: labels, transitions and their statistics."""

import math

import numpy as np
from scipy.special import chdtrc

from online.core.intervals import Interval, block_starts, jackknife_half_width
from online.core.kernel import Floats, Ints, kernel, window_kernel
from online.core.series import NO_SPREAD, significant
from online.markov.clusters import Partition
from online.markov.results import StateProfile

# Longer than most stays in a state.
_BLOCK_STEPS = 200


class Chain:
    """The states that a series visits. A NaN in the series has no state, and no step crosses it.

    Every value is labelled by the same centres, so centres that drift cannot make a transition.
    """

    def __init__(self, series: Floats, partition: Partition) -> None:
        self.series = series
        self.labels, self.counts = _label(series, partition.lower_bounds())
        self.steps: list[list[int]] = self.counts.tolist()
        self.transitions = sum(map(sum, self.steps))

    def stay_probability(self) -> float:
        return sum([row[state] for state, row in enumerate(self.steps)]) / self.transitions

    def stay_interval(self) -> Interval:
        """By leaving out each block of steps, which changes both the exits and the states' width."""
        steps = np.flatnonzero((self.labels[:-1] >= 0) & (self.labels[1:] >= 0))
        values, is_exit = self.series[steps], self.labels[steps] != self.labels[steps + 1]
        by_step = np.array([np.ones(len(steps)), is_exit, values, values**2])
        blocks = np.add.reduceat(by_step, block_starts(len(steps), _BLOCK_STEPS), axis=1)
        count, exits, total, squares = blocks.sum(axis=1, keepdims=True) - blocks
        # Wider states are left less often. Half an exit keeps the logarithms finite.
        spread = np.sqrt(np.maximum(squares / count - (total / count) ** 2, NO_SPREAD**2))
        half_width = jackknife_half_width(np.log((exits + 0.5) / count / spread))
        stay = self.stay_probability()
        leaving = Interval.around(max(1.0 - stay, 0.5 / len(steps)), half_width)
        low = math.floor(1e4 * max(1.0 - leaving.high, 0.0)) / 1e4
        return Interval(low, math.ceil(1e4 * max(1.0 - leaving.low, stay)) / 1e4)

    def non_adjacent_share(self) -> float:
        near = sum([sum(row[max(state - 1, 0) : state + 2]) for state, row in enumerate(self.steps)])
        return (self.transitions - near) / self.transitions

    def matrix(self) -> list[list[float | None]]:
        return [
            [round(1e10 * (count / starts)) / 1e10 if starts else None for count in row]
            for row, starts in zip(self.steps, map(sum, self.steps), strict=True)
        ]

    def chi_square(self) -> tuple[float, int, float] | tuple[None, None, None]:
        """Pearson's statistic against independent draws, its degrees of freedom and its p."""
        statistic, dof = _chi_square(self.counts)
        if dof < 1:
            return None, None, None
        return significant(statistic), dof, significant(chdtrc(dof, statistic), 4)

    def profile(self, mean_rr_ms: Floats) -> list[StateProfile]:
        """`mean_rr_ms` is the mean RR of the vector behind each value of the series."""
        sums = _state_sums(self.labels, self.series, mean_rr_ms, len(self.counts)).tolist()
        labelled = sum(row[0] for row in sums)
        profile = []
        for state, steps in enumerate(self.steps):
            beats, total, squares, total_rr_ms = sums[state]
            centre, rr_ms, exits = total / beats, total_rr_ms / beats, sum(steps) - steps[state]
            profile.append(
                StateProfile(
                    beats=int(beats),
                    probability=round(beats / labelled * 1e6) / 1e6,
                    centre_sd=round(centre * 1e4) / 1e4,
                    spread_sd=round(math.sqrt(max(squares / beats - centre**2, 0.0)) * 1e4) / 1e4,
                    mean_rr_ms=round(rr_ms * 1e2) / 1e2,
                    dwell_beats=round(sum(steps) / exits * 1e2) / 1e2 if exits else None,
                    dwell_s=round(sum(steps) / exits * rr_ms / 1000.0 * 1e2) / 1e2 if exits else None,
                )
            )
        return profile


@window_kernel
def count_steps(series: Floats) -> int:
    """How many neighbouring values are both present."""
    steps = 0
    for i in range(len(series) - 1):
        steps += not math.isnan(series[i] + series[i + 1])
    return steps


@window_kernel
def standardise(series: Floats) -> None:
    """In place, to mean 0 and SD 1. NaN stays, and a constant series becomes 0."""
    count, total, squares = 0, 0.0, 0.0
    for i in range(len(series)):
        count += not math.isnan(series[i])
        total += 0.0 if math.isnan(series[i]) else series[i]
    mean = total / count
    for i in range(len(series)):
        squares += 0.0 if math.isnan(series[i]) else (series[i] - mean) ** 2
    scale = math.sqrt(count / squares) if squares > 1e-12 * count else 0.0
    for i in range(len(series)):
        series[i] = (series[i] - mean) * scale


@kernel
def _label(series: Floats, lower_bounds: Floats) -> tuple[Ints, Ints]:
    labels = np.empty(len(series), np.int64)
    counts = np.zeros((len(lower_bounds) + 1, len(lower_bounds) + 1), np.int64)
    for i in range(len(series)):
        labels[i] = -1 if math.isnan(series[i]) else 0
    for bound in lower_bounds:
        for i in range(len(series)):
            labels[i] += series[i] >= bound
    for i in range(len(series) - 1):
        if labels[i] >= 0 and labels[i + 1] >= 0:
            counts[np.uint64(labels[i]), np.uint64(labels[i + 1])] += 1
    return labels, counts


@kernel
def _state_sums(labels: Ints, series: Floats, mean_rr_ms: Floats, states: int) -> Floats:
    sums = np.zeros((states, 4))
    for i in range(len(labels)):
        if labels[i] >= 0:
            sums[labels[i], 0] += 1.0
            sums[labels[i], 1] += series[i]
            sums[labels[i], 2] += series[i] ** 2
            sums[labels[i], 3] += mean_rr_ms[i]
    return sums


@kernel
def _chi_square(counts: Ints) -> tuple[float, int]:
    states = len(counts)
    starts, ends, total = np.zeros(states), np.zeros(states), 0.0
    for i in range(states):
        for j in range(states):
            starts[i] += counts[i, j]
            ends[j] += counts[i, j]
            total += counts[i, j]
    statistic, rows, columns = 0.0, 0, 0
    for i in range(states):
        rows += starts[i] > 0
        columns += ends[i] > 0
        for j in range(states):
            expected = starts[i] * ends[j] / total
            if expected > 0.0:
                statistic += (counts[i, j] - expected) ** 2 / expected
    return statistic, (rows - 1) * (columns - 1)
