"""Variograms of RR and pressure over a sliding window (Eq. 2.4), and what is read from them."""

import copy
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from online.brs.results import PowerLaw
from online.core.kernel import Bools, Floats, larger, sample_kernel, window_kernel
from online.core.series import rounded, significant
from online.core.slotted import Slotted

# Rows of the window. Beats between the same two gaps share their RUN.
RR, SBP, MAP, RUN, TIME = range(5)


class Variograms(NamedTuple):
    """Half the mean squared difference between beats that lie 1, 2, 3, ... beats apart.

    Attributes
    ----------
    rr_ms2, pressure_mmhg2
        The variograms of RR and of pressure. They are NaN at a lag that has no pair of beats.
    pairs
        The number of pairs at each lag.

    Examples
    --------
    >>> from online import Cycle
    >>> from online.brs import VariogramBrs
    >>> brs = VariogramBrs()
    >>> for beat in range(100):
    ...     brs.update(Cycle(t=0.8 * beat, rr_ms=800.0 + 10 * (beat % 2)))
    >>> brs.variograms().rr_ms2[:3].tolist()
    [50.0, 0.0, 50.0]
    """

    rr_ms2: Floats
    pressure_mmhg2: Floats
    pairs: Floats


class VariogramWindow(Slotted):
    """The last beats, and for every lag the running sums of their squared differences."""

    def __init__(self, window_beats: int) -> None:
        # Oldest first, NaN where a beat lacks a value.
        self.beats = np.full((5, window_beats), np.nan)
        # For RR paired with each of RR, SBP and MAP: Σ ΔRR², Σ Δother² and the pairs, by lag.
        self.sums = np.zeros((3, 3, window_beats - 3))
        self.count = 0
        self.run = 0

    def push(self, t: float, rr_ms: float, sbp_mmhg: float, map_mmhg: float, after_gap: bool) -> None:
        self.count += 1
        self.run += after_gap
        _slide(self.beats, self.sums, self.count, (rr_ms, sbp_mmhg, map_mmhg, float(self.run), t))

    def filled(self) -> Floats:
        return self.beats[:, max(self.beats.shape[1] - self.count, 0) :].copy()

    def without(self, intervals: Bools, pressures: Bools, first: int = 0) -> "VariogramWindow":
        """A copy that starts at beat `first` of `filled`, and lacks the marked beats or their pressures."""
        kept = copy.copy(self)
        kept.beats, kept.sums, kept.count = self.filled(), self.sums.copy(), len(intervals) - first
        marked = intervals.copy()
        marked[:first] = True
        _leave_out(kept.beats, kept.sums, marked, RR)
        _leave_out(kept.beats, kept.sums, pressures, SBP)
        return kept

    def variograms(self, row: int) -> Variograms:
        table = np.empty(self.sums.shape[1:])
        _semivariances(self.sums[row], table)
        return Variograms(table[0], table[1], table[2])


def physical_lags(from_hz: float, to_hz: float, mean_rr_ms: float) -> slice:
    """The lags h with from ≤ 1 / (2·h·RR) < to: a difference responds most where h is half a period."""
    return slice(math.floor(500.0 / (to_hz * mean_rr_ms)), math.floor(500.0 / (from_hz * mean_rr_ms)))


def paper_lags(from_hz: float, to_hz: float, mean_rr_ms: float) -> slice:
    """The lags h with from ≤ h / (RR in ms) < to (Eq. 2.10)."""
    return slice(math.ceil(from_hz * mean_rr_ms) - 1, math.ceil(to_hz * mean_rr_ms) - 1)


@window_kernel
def band_mean(gamma: Floats) -> float:
    """The mean over a band's lags; NaN unless at least half of them have a value."""
    total, count = 0.0, 0
    for value in gamma:
        if not math.isnan(value):
            total += value
            count += 1
    return total / count if 2 * count >= len(gamma) > 0 else math.nan


def fit_power_law(gamma_ms2: Floats) -> PowerLaw | None:
    """A straight line through log γ against log h."""
    if not gamma_ms2.min() > 1e-9:
        return None
    lags, x, x_mean, xx = _log_lags(len(gamma_ms2))
    y = np.log(gamma_ms2)
    y -= (y_mean := float(y.sum()) / len(y))
    xy = float(x.dot(y))
    exponent = xy / xx
    density = exponent * len(lags) ** -exponent * lags ** (exponent - 1.0)
    return PowerLaw(
        scale_ms2=significant(math.exp(y_mean - exponent * x_mean)),
        exponent=significant(exponent),
        hurst=significant(exponent / 2.0),
        fractal_dimension=significant(2.0 - exponent / 2.0),
        r2=round(exponent * xy / max(float(y.dot(y)), 1e-18), 4),
        density=rounded(density, 4) if exponent > 0.0 else None,
    )


@cache
def _log_lags(count: int) -> tuple[Floats, Floats, float, float]:
    """The lags, their logarithms about the mean, that mean, and the sum of squares."""
    lags = np.arange(1.0, count + 1.0)
    x = np.log(lags) - (mean := float(np.log(lags).sum()) / count)
    return lags, x, mean, float(x @ x)


@sample_kernel
def _slide(beats: Floats, sums: Floats, count: int, beat: tuple[float, float, float, float, float]) -> None:
    size, lags = beats.shape[1], sums.shape[2]
    _add_pairs(beats, sums, False)
    for row in range(len(beat)):
        values = beats[row]
        for i in range(size - 1):
            values[i] = values[i + 1]
        values[size - 1] = beat[row]
    _add_pairs(beats, sums, True)
    # One sum a beat is made afresh, in turn, so that rounding cannot build up.
    _recount(beats, sums, count // lags % len(sums), count % lags + 1)


@window_kernel
def _add_pairs(beats: Floats, sums: Floats, newest: bool) -> None:
    """Add every pair that ends in the newest beat, or take away every pair that starts in the oldest."""
    end, sign = (beats.shape[1] - 1, 1.0) if newest else (0, -1.0)
    rr, run = beats[RR], beats[RUN]
    for row in range(len(sums)):
        other, rr_squares, other_squares, pairs = beats[row], sums[row, 0], sums[row, 1], sums[row, 2]
        rr_end, other_end, run_end = rr[end], other[end], run[end]
        if math.isnan(rr_end + other_end):
            continue
        for lag in range(len(pairs)):
            # Unsigned, which spares the check for a negative index and lets the loop be vectorised.
            i = np.uint64(end - 1 - lag if newest else lag + 1)
            rr_change, other_change = rr[i] - rr_end, other[i] - other_end
            counts = (run[i] == run_end) & (not math.isnan(rr_change + other_change))
            rr_squares[lag] += sign * rr_change**2 if counts else 0.0
            other_squares[lag] += sign * other_change**2 if counts else 0.0
            pairs[lag] += sign if counts else 0.0


@window_kernel
def _leave_out(beats: Floats, sums: Floats, marked: Bools, first_row: int) -> None:
    """Take away every pair of the marked beats, and blank them, in the series from `first_row` on."""
    rr, run, lags = beats[RR], beats[RUN], sums.shape[2]
    for beat in range(len(marked)):
        # Pressures first, since their pairs need the interval.
        for row in range(len(sums) - 1, first_row - 1, -1):
            other = beats[row]
            if not marked[beat] or math.isnan(other[beat]):
                continue
            for i in range(max(beat - lags, 0), min(beat + lags + 1, len(rr))):
                rr_change, other_change, lag = rr[i] - rr[beat], other[i] - other[beat], abs(i - beat)
                if lag and run[i] == run[beat] and not math.isnan(rr_change + other_change):
                    sums[row, 0, lag - 1] -= rr_change**2
                    sums[row, 1, lag - 1] -= other_change**2
                    sums[row, 2, lag - 1] -= 1.0
            other[beat] = math.nan


@window_kernel
def _recount(beats: Floats, sums: Floats, row: int, lag: int) -> None:
    rr_squares = other_squares = 0.0
    rr, other, run = beats[RR], beats[row], beats[RUN]
    later_rr, later_other, later_run = rr[lag:], other[lag:], run[lag:]
    for i in range(len(later_rr)):
        rr_change, other_change = later_rr[i] - rr[i], later_other[i] - other[i]
        counts = (run[i] == later_run[i]) & (not math.isnan(rr_change + other_change))
        rr_squares += rr_change**2 if counts else 0.0
        other_squares += other_change**2 if counts else 0.0
    sums[row, 0, lag - 1], sums[row, 1, lag - 1] = rr_squares, other_squares


@sample_kernel
def _semivariances(sums: Floats, table: Floats) -> None:
    for lag in range(sums.shape[1]):
        pairs = table[2, lag] = sums[2, lag]
        for row in range(2):
            table[row, lag] = larger(sums[row, lag], 0.0) / (2.0 * pairs) if pairs > 0 else math.nan
