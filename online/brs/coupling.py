"""Whether RR follows pressure: the cross-variogram (Eqs. 3.3 and 3.4) against time-shifted surrogates."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from online.brs.variogram import RR, RUN, SBP
from online.core.kernel import Floats, Ints, dot, kernel, larger, sample_kernel, window_kernel


class CouplingTest(NamedTuple):
    p: float
    # Even a perfect reflex ties with the shifts whose delays reach the same peak.
    least_p: float
    delay_beats: int
    p_by_lag: Floats


class CrossVariogram(NamedTuple):
    gamma_ms_mmhg: Floats
    strength: Floats
    # Rows: both up, both down, only RR up, only pressure up.
    regimes: Floats


def shift_test(beats: Floats, lags: int, tested_lags: int, max_delay_beats: int) -> CouplingTest:
    """Rank the cross-variogram among those with pressure shifted by up to a third of the series, either way.

    A shift keeps both spectra and loses only the alignment. It does not wrap around: the seam would break a
    steady rhythm in every surrogate, and two unrelated series with the same rhythm would seem coupled. Each
    surrogate may choose its best lag (of the first `tested_lags`) and delay, as the data do.
    """
    paired = np.flatnonzero(~np.isnan(beats[SBP]))
    beats = np.ascontiguousarray(beats[:, paired[0] : paired[-1] + 1])
    reach = max(beats.shape[1] // 3, max_delay_beats + 1)
    padded = next_fast_len(beats.shape[1] + reach, real=True)
    changes, pairs = _changes(beats, lags, max_delay_beats, padded, reach)
    spectra = rfft(changes)
    sums = irfft(spectra[RR] * spectra[SBP].conj(), padded)
    p, delay_beats, p_by_lag = _rank(sums, pairs, tested_lags, max_delay_beats)
    return CouplingTest(p, (max_delay_beats + 1) / (4 * reach), delay_beats, p_by_lag)


def cross_variogram(beats: Floats, lags: int, delay_beats: int) -> CrossVariogram:
    """For lags from 1, with RR taken `delay_beats` cycles after pressure."""
    table = np.empty((6, lags))
    _cross_variogram(beats, delay_beats, table)
    return CrossVariogram(table[0], table[1], table[2:])


@kernel
def _changes(beats: Floats, lags: int, max_delay: int, padded: int, reach: int) -> tuple[Floats, Floats]:
    """By lag: the changes of RR and of pressure, zero where there is none; and their pairs at each shift."""
    changes, pairs = np.zeros((2, lags, padded)), np.empty((lags, 2 * reach))
    edges, bends = np.empty((2, beats.shape[1] + 1), np.int64), np.empty(2 * beats.shape[1] + 1, np.int64)
    listed = np.empty(2, np.int64)
    for lag in range(lags):
        for row in (RR, SBP):
            # No delay may match a change of RR after a gap with a change of pressure before it.
            lead = max_delay if row == RR else 0
            listed[row] = _centred_changes(
                beats[row], beats[RUN], lag + 1, lead, changes[row, lag], edges[row]
            )
        _count_pairs(edges[RR][: listed[RR]], edges[SBP][: listed[SBP]], bends, pairs[lag])
    return changes, pairs


@window_kernel
def _centred_changes(values: Floats, run: Floats, lag: int, lead: int, change: Floats, edges: Ints) -> int:
    """Also lists where each stretch of changes starts and stops, and returns the length of that list."""
    later, later_run, total, count = values[lag:], run[lag:], 0.0, 0
    for i in range(len(later)):
        change[i] = later[i] - values[i]
    if run[0] != run[-1]:
        for i in range(len(later)):
            if run[max(i - lead, 0)] != later_run[i]:
                change[i] = math.nan
    for i in range(len(later)):
        total += 0.0 if math.isnan(change[i]) else change[i]
        count += not math.isnan(change[i])
    edges[0], listed = 0, 1
    if count < len(later):
        for i in range(len(later)):
            if math.isnan(change[i]) == listed % 2:
                edges[listed] = i
                listed += 1
    edges[listed] = len(later)
    mean = total / max(count, 1)
    for i in range(len(later)):
        change[i] = 0.0 if math.isnan(change[i]) else change[i] - mean
    return listed + listed % 2


@sample_kernel
def _count_pairs(rr_edges: Ints, sbp_edges: Ints, bends: Ints, pairs: Floats) -> None:
    """At least 1, with negative shifts last. Against the shift, the count bends only where two edges meet."""
    middle, reach = len(bends) // 2, len(pairs) // 2
    bends.fill(0)
    for i in range(len(rr_edges)):
        for j in range(len(sbp_edges)):
            bends[middle + rr_edges[i] - sbp_edges[j]] += 1 if (i + j) % 2 else -1
    count = slope = 0
    for shift in range(-middle, reach):
        if shift >= -reach:
            pairs[shift] = max(count, 1)
        slope += bends[np.uint64(middle + shift)]
        count += slope


@kernel
def _rank(sums: Floats, pairs: Floats, tested_lags: int, max_delay: int) -> tuple[float, int, Floats]:
    """Both have a row for each lag, with the negative shifts last."""
    lags, shifts = pairs.shape
    best_lag, p_by_lag, score, reach = np.zeros(shifts), np.empty(lags), np.empty(shifts), shifts // 2
    for lag in range(lags):
        later, earlier, counts = sums[lag], sums[lag, -shifts:], pairs[lag]
        for shift in range(shifts):
            score[shift] = (later[shift] if shift < reach else earlier[shift]) / counts[shift]
        squares = dot(score, score)
        p_by_lag[lag] = _mid_p(score, max_delay) if squares > 0.0 else math.nan
        if lag < tested_lags and squares > 0.0:
            scale = 1.0 / math.sqrt(squares)
            for shift in range(shifts):
                best_lag[shift] = larger(score[shift] * scale, best_lag[shift])
    delay = 0
    for shift in range(max_delay + 1):
        if best_lag[shift] > best_lag[delay]:
            delay = shift
    return _mid_p(best_lag, max_delay), delay, p_by_lag


@sample_kernel
def _mid_p(score: Floats, max_delay: int) -> float:
    """The share of shifts whose best delay scores above the true alignment's, with ties as halves."""
    observed = score[0]
    for delay in range(max_delay + 1):
        observed = max(observed, score[delay])
    since_above = since_reached = max_delay + 1
    total = 0
    for shift in range(-max_delay, len(score)):
        since_above = 0 if score[shift] > observed else since_above + 1
        since_reached = 0 if score[shift] >= observed else since_reached + 1
        if shift >= 0:
            total += (since_above <= max_delay) + (since_reached <= max_delay)
    return total / (2.0 * len(score))


@window_kernel
def _cross_variogram(beats: Floats, delay: int, table: Floats) -> None:
    rr, sbp, run = beats[RR][delay:], beats[SBP], beats[RUN]
    for lag in range(table.shape[1]):
        later_rr, later_sbp, later_run = rr[lag + 1 :], sbp[lag + 1 :], run[lag + 1 + delay :]
        products = rr_squares = sbp_squares = pairs = 0.0
        both_up = both_down = rr_up = sbp_up = 0
        for i in range(len(later_rr)):
            rr_change, sbp_change = later_rr[i] - rr[i], later_sbp[i] - sbp[i]
            counts = (run[i] == later_run[i]) & (not math.isnan(rr_change + sbp_change))
            rr_change, sbp_change = rr_change if counts else 0.0, sbp_change if counts else 0.0
            products += rr_change * sbp_change
            rr_squares += rr_change**2
            sbp_squares += sbp_change**2
            pairs += counts
            both_up += (rr_change > 0.0) & (sbp_change > 0.0)
            both_down += (rr_change < 0.0) & (sbp_change < 0.0)
            rr_up += (rr_change > 0.0) & (sbp_change < 0.0)
            sbp_up += (rr_change < 0.0) & (sbp_change > 0.0)
        signed = both_up + both_down + rr_up + sbp_up
        table[0, lag] = products / (2.0 * pairs)
        table[1, lag] = products / math.sqrt(rr_squares * sbp_squares)
        table[2, lag], table[3, lag] = both_up / signed, both_down / signed
        table[4, lag], table[5, lag] = rr_up / signed, sbp_up / signed
