"""Whether RR follows pressure: the cross-variogram (Eqs. 3.3 and 3.4) against time-shifted surrogates."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from online.brs.variogram import RR, RUN, SBP
from online.kernel import Floats, kernel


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
    spectra = np.fft.rfft(_changes(beats, lags, max_delay_beats, padded))
    sums = np.fft.irfft(spectra[:2] * spectra[2:].conj(), padded)
    products, pairs = np.concatenate((sums[..., :reach], sums[..., -reach:]), axis=2)
    p, delay_beats, p_by_lag = _rank(products / np.maximum(pairs, 1.0), tested_lags, max_delay_beats)
    return CouplingTest(p, (max_delay_beats + 1) / (4 * reach), delay_beats, p_by_lag)


def cross_variogram(beats: Floats, lags: int, delay_beats: int) -> CrossVariogram:
    """For lags from 1, with RR taken `delay_beats` cycles after pressure."""
    table = _cross_variogram(beats, lags, delay_beats)
    return CrossVariogram(table[0], table[1], table[2:])


@kernel
def _changes(beats: Floats, lags: int, max_delay: int, padded: int) -> Floats:
    """By lag: changes of RR, 1 where they exist, and the same for pressure. Zero where they do not."""
    size, run = beats.shape[1], beats[RUN]
    changes = np.zeros((4, lags, padded))
    for lag in range(lags):
        for row in (RR, SBP):
            # No delay may match a change of RR after a gap with a change of pressure before it.
            reach = max_delay if row == RR else 0
            values, change, exists = beats[row], changes[2 * row, lag], changes[2 * row + 1, lag]
            total, count = 0.0, 0
            for i in range(size - lag - 1):
                step = values[i + lag + 1] - values[i]
                if run[max(i - reach, 0)] == run[i + lag + 1] and not math.isnan(step):
                    change[i], exists[i] = step, 1.0
                    total += step
                    count += 1
            mean = total / max(count, 1)
            for i in range(size):
                change[i] -= mean * exists[i]
    return changes


@kernel
def _rank(gammas: Floats, tested_lags: int, max_delay: int) -> tuple[float, int, Floats]:
    lags, shifts = gammas.shape
    best_lag, p_by_lag = np.zeros(shifts), np.empty(lags)
    for lag in range(lags):
        score, squares = gammas[lag], 0.0
        for shift in range(shifts):
            squares += score[shift] ** 2
        p_by_lag[lag] = _mid_p(score, max_delay) if squares > 0.0 else math.nan
        if lag < tested_lags and squares > 0.0:
            scale = 1.0 / math.sqrt(squares)
            for shift in range(shifts):
                best_lag[shift] = max(best_lag[shift], score[shift] * scale)
    delay = 0
    for shift in range(max_delay + 1):
        if best_lag[shift] > best_lag[delay]:
            delay = shift
    return _mid_p(best_lag, max_delay), delay, p_by_lag


@kernel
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


@kernel
def _cross_variogram(beats: Floats, lags: int, delay: int) -> Floats:
    table = np.zeros((6, lags))
    rr, sbp, run = beats[RR, delay:], beats[SBP], beats[RUN]
    for lag in range(lags):
        products = rr_squares = sbp_squares = pairs = 0.0
        both_up = both_down = rr_up = sbp_up = 0.0
        for i in range(len(rr) - lag - 1):
            rr_change, sbp_change = rr[i + lag + 1] - rr[i], sbp[i + lag + 1] - sbp[i]
            if run[i] == run[i + lag + 1 + delay] and not math.isnan(rr_change + sbp_change):
                products += rr_change * sbp_change
                rr_squares += rr_change**2
                sbp_squares += sbp_change**2
                pairs += 1.0
                both_up += (rr_change > 0.0) & (sbp_change > 0.0)
                both_down += (rr_change < 0.0) & (sbp_change < 0.0)
                rr_up += (rr_change > 0.0) & (sbp_change < 0.0)
                sbp_up += (rr_change < 0.0) & (sbp_change > 0.0)
        signed = both_up + both_down + rr_up + sbp_up
        table[0, lag] = products / (2.0 * pairs)
        table[1, lag] = products / math.sqrt(rr_squares * sbp_squares)
        table[2, lag], table[3, lag] = both_up / signed, both_down / signed
        table[4, lag], table[5, lag] = rr_up / signed, sbp_up / signed
    return table
