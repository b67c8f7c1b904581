"""The reflex's delay and mean gain, identified inside the closed loop.

RR = gain · (pressure, delayed) + noise, with autoregressive noise, by maximum likelihood. Modelling the noise
is what separates the reflex from the way back: RR also drives pressure, but then pressure tells nothing
about the next RR that the earlier ones did not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from online.core.intervals import block_starts
from online.core.kernel import Bools, Floats, Ints, kernel, sample_kernel
from online.loop.course import LENGTH_S, Course
from online.loop.products import TERMS, lagged_products
from online.loop.sums import apply_filter, centred_products, mean_and_sd, partial_out, regress

_DELAY_STEPS = 28
_BLOCK_BEATS = 64
# Columns of a table of fits, one row to a delay. The whitener takes up the rest of the row.
_GAIN, _EVIDENCE, _WHITENER = range(3)
_ROUNDS = 6
# RR is not measured to better than a microsecond.
_LEAST_NOISE_S2 = 1e-12
# A delay is a rival if its evidence falls short of the best by less than the larger of these.
_RIVAL_EVIDENCE = 6.0
_RIVAL_SHARE = 0.1


class Reflex(NamedTuple):
    delay_s: float
    gain_s_per_mmhg: float
    # Twice the log of the likelihood's ratio to that of no reflex.
    evidence: float
    explained_share: float
    # The filter that whitens the noise, from lag 0.
    whitener: Floats
    # The likelihood still rises where the search ends.
    on_edge: bool = False


class Scans(NamedTuple):
    """Fits at evenly spaced delays (columns), to several choices of the window's blocks (rows)."""

    delays_s: Floats
    gains_s_per_mmhg: Floats
    evidence: Floats


class ReflexFit:
    """Fits at any delay, all to the same beats so that they can be compared."""

    def __init__(self, course: Course, beats: Ints, run_off_mmhg_per_s: float, max_delay_s: float) -> None:
        self.course = course
        self.beats = beats
        self.rr_s = course.table[LENGTH_S]
        self.mean_rr_s, sd_s = mean_and_sd(self.rr_s, beats)
        self.rr_spread_share = sd_s / self.mean_rr_s
        self._run_off_mmhg_per_s = run_off_mmhg_per_s
        self._step_s = max_delay_s / _DELAY_STEPS
        self._delays_s = np.arange(-1.0, _DELAY_STEPS + 1) * self._step_s
        self._starts = block_starts(len(beats), _BLOCK_BEATS)
        self.blocks = len(self._starts)
        self._block_beats = np.concatenate((self._starts[1:], [len(beats)])) - self._starts
        self._by_block = lagged_products(course.table, course.reachable, beats, self._starts, self._delays_s)
        self._weights = _block_weights(self._by_block[:, 0], self._block_beats)
        self._scan = _weighted(self._by_block, self._weights)

    def predictable_share(self) -> float:
        """How much of RR's change from beat to beat its own past predicts."""
        products = self._scan[0]
        changes = float(products[0, 0] - 2 * products[0, 1] + products[1, 1])
        return (
            1 - _whiten(products, 0.0, np.empty((TERMS, TERMS)), np.empty(TERMS)) / changes
            if changes > 0
            else 0.0
        )

    def by_likelihood(self) -> list[Reflex]:
        """The best delay and its rivals, best first."""
        return self._peaks(self._with_noise_model)

    def by_phase(self) -> list[Reflex]:
        """The same by plain least squares, for a limit cycle, which a noise model would take for noise."""
        return self._peaks(self._without_noise_model)

    def confirmed_evidence(self, reflex: Reflex) -> float:
        """The evidence that is left once RR may look as far back as the delayed pressure does.

        Old pressure carries old intervals, which the noise model has forgotten, and that is no reflex.
        """
        if reflex.delay_s <= self.mean_rr_s:
            return reflex.evidence
        lags = TERMS + math.ceil(reflex.delay_s / self.mean_rr_s)
        sensed_mmhg = self.course.sensed_mmhg(reflex.delay_s)[0]
        scales = np.repeat(np.sqrt(self._weights), self._block_beats)
        partial = _partial_evidence(self.rr_s, sensed_mmhg, self.beats, scales, reflex.whitener, lags)
        return min(reflex.evidence, partial)

    def steps_around(self, delay_s: float, steps: int) -> slice:
        """The searched delays that lie within so many steps of this one."""
        at = round(delay_s / self._step_s) + 1
        return slice(max(at - steps, 0), at + steps + 1)

    def scans(self, choices: Bools, steps: slice, *, by_phase: bool = False) -> Scans:
        """Each row of `choices` marks the blocks that one scan is fitted to."""
        fit = self._without_noise_model if by_phase else self._with_noise_model
        delays_s, products = (
            self._delays_s[steps],
            _weighted(self._by_block[:, steps], self._weights * choices),
        )
        fits = fit(np.tile(delays_s, len(choices)), products).reshape(len(choices), len(delays_s), -1)
        return Scans(
            delays_s, fits[..., _GAIN], fits[..., _EVIDENCE] * (choices @ self._block_beats)[:, None]
        )

    def _products(self, delays_s: Floats) -> Floats:
        course = self.course
        by_block = lagged_products(course.table, course.reachable, self.beats, self._starts, delays_s)
        return _weighted(by_block, self._weights)

    def _with_noise_model(self, delays_s: Floats, products: Floats) -> Floats:
        fits = np.empty((len(delays_s), _WHITENER + TERMS))
        _fit_each(products, delays_s, self._run_off_mmhg_per_s, self.mean_rr_s, fits)
        return fits

    def _without_noise_model(self, delays_s: Floats, products: Floats) -> Floats:
        rr, shared, pressure = products[:, 0, 0], products[:, 0, TERMS], products[:, TERMS, TERMS]
        fits = np.zeros((len(delays_s), _WHITENER + TERMS))
        np.divide(shared, pressure, out=fits[:, _GAIN], where=(shared > 0) & (pressure > 0))
        fits[:, _EVIDENCE], fits[:, _WHITENER] = (
            -np.log1p(-np.minimum(fits[:, _GAIN] * shared / rr, 0.999)),
            1.0,
        )
        return fits

    def _reflex(self, delay_s: float, fit: Floats, on_edge: bool = False) -> Reflex:
        gain, per_beat = fit[:_WHITENER].tolist()
        return Reflex(
            delay_s, gain, len(self.beats) * per_beat, -math.expm1(-per_beat), fit[_WHITENER:], on_edge
        )

    def _peaks(self, fit: Callable[[Floats, Floats], Floats]) -> list[Reflex]:
        scan = fit(self._delays_s, self._scan)
        delays_s, evidence = self._delays_s.tolist(), scan[:, _EVIDENCE].tolist()
        peaks = [
            self._reflex(delays_s[edge], scan[edge], on_edge=True)
            for edge, inner in ((0, 1), (-1, -2))
            if evidence[edge] >= evidence[inner]
        ]
        hopeless = (max(evidence) - _RIVAL_EVIDENCE / len(self.beats)) / 2
        for i in range(1, len(evidence) - 1):
            if max(evidence[i - 1], hopeless) < evidence[i] >= evidence[i + 1]:
                rise, fall = evidence[i] - evidence[i - 1], evidence[i] - evidence[i + 1]
                delay_s = delays_s[i] + self._step_s / 2 * (rise - fall) / (rise + fall)
                between_s = np.array([delay_s])
                refined = fit(between_s, self._products(between_s))[0]
                is_better = refined[_EVIDENCE] > evidence[i]
                peaks.append(
                    self._reflex(delay_s, refined) if is_better else self._reflex(delays_s[i], scan[i])
                )
        peaks.sort(key=lambda peak: -peak.evidence)
        least = peaks[0].evidence - max(_RIVAL_EVIDENCE, _RIVAL_SHARE * peaks[0].evidence)
        return [peak for peak in peaks if peak.evidence >= least]


def _weighted(by_block: Floats, weights: Floats) -> Floats:
    """The sum over the blocks at each delay, for one row of weights after another."""
    sums: Floats = weights @ by_block.reshape(len(by_block), -1)
    return sums.reshape(-1, 2 * TERMS, 2 * TERMS)


def _block_weights(products: Floats, block_beats: Ints) -> Floats:
    """A restless block counts for less, by how much worse than usual RR's own past predicts it."""
    whitener = np.empty(TERMS)
    _whiten(products.sum(axis=0), 0.0, np.empty((TERMS, TERMS)), whitener)
    noise = products[:, :TERMS, :TERMS] @ whitener @ whitener / block_beats
    usual = max(sorted(noise.tolist())[len(noise) // 2], _LEAST_NOISE_S2)
    weights: Floats = usual / np.fmax(noise, usual)
    return weights


@kernel
def _partial_evidence(
    rr_s: Floats, sensed_mmhg: Floats, beats: Ints, scales: Floats, whitener: Floats, lags: int
) -> float:
    """From the correlation of whitened pressure with RR, given RR at all other `lags`."""
    whole, own_scales, count = np.empty(len(beats), np.int64), np.empty(len(beats)), 0
    for i, beat in enumerate(beats):
        total = 0.0 if beat >= lags - 1 else math.nan
        for lag in range(min(lags, beat + 1)):
            total += rr_s[np.uint64(beat - lag)]
        whole[count], own_scales[count] = beat, scales[i]
        count += not math.isnan(total)
    if count <= 2 * lags:
        return 0.0
    rows, left = np.empty((lags + 1, count)), np.empty((lags + 1, lags + 1))
    apply_filter(sensed_mmhg, whitener, whole[:count], rows[0])
    for lag in range(lags):
        for i in range(count):
            rows[lag + 1, i] = rr_s[np.uint64(whole[i] - lag)]
    for row in rows:
        total = 0.0
        for i in range(count):
            total += row[i]
        mean = total / count
        for i in range(count):
            row[i] = (row[i] - mean) * own_scales[i]
    centred_products(rows, left)
    for i in range(2, lags + 1):
        left[i, i] += 1e-12 * left[1, 1]  # a pure tone leaves the matrix singular
    partial_out(left, 2)
    if not (left[0, 0] > 0 and left[0, 1] > 0 and left[1, 1] > 0):
        return 0.0
    return -count * math.log1p(-min(left[0, 1] ** 2 / (left[0, 0] * left[1, 1]), 0.999))


@kernel
def _fit_each(
    products: Floats, delays_s: Floats, run_off_mmhg_per_s: float, mean_rr_s: float, fits: Floats
) -> None:
    noise = np.empty((TERMS, TERMS))
    for n in range(len(fits)):
        # A long interval lowers its own pressure, part of which a delay under one beat takes for its cause.
        feedthrough = run_off_mmhg_per_s / 2 * max(1 - delays_s[n] / mean_rr_s, 0.0) ** 2
        fits[n, _GAIN], fits[n, _EVIDENCE] = _fit(products[n], feedthrough, noise, fits[n][_WHITENER:])


@sample_kernel
def _fit(products: Floats, feedthrough: float, noise: Floats, whitener: Floats) -> tuple[float, float]:
    """The gain and the noise model in turn. Returns the gain, never negative, and the evidence per beat."""
    alone = _whiten(products, 0.0, noise, whitener)
    gain, left = max(products[0, TERMS] / products[TERMS, TERMS], 0.0), alone
    for _ in range(_ROUNDS):
        left = _whiten(products, gain, noise, whitener)
        shared = power = 0.0
        for i in range(TERMS):
            for j in range(TERMS):
                shared += whitener[i] * whitener[j] * products[i, TERMS + j]
                power += whitener[i] * whitener[j] * products[TERMS + i, TERMS + j]
        last, gain = gain, max((shared + left * feedthrough / (1 + gain * feedthrough)) / power, 0.0)
        if gain == last:
            break
    # RR is on both sides of the equation, so the likelihood has a Jacobian.
    evidence = math.log(alone / _whiten(products, gain, noise, whitener) * (1 + gain * feedthrough) ** 2)
    return (gain, evidence) if 0 < evidence < math.inf else (0.0, 0.0)


@sample_kernel
def _whiten(products: Floats, gain: float, noise: Floats, whitener: Floats) -> float:
    """Fill in the filter that best whitens RR - gain · pressure, and return the sum of squares left."""
    for i in range(TERMS):
        for j in range(TERMS):
            shared = products[i, TERMS + j] + products[j, TERMS + i]
            noise[i, j] = products[i, j] - gain * shared + gain * gain * products[TERMS + i, TERMS + j]
        noise[i, i] += 1e-9 * products[0, 0]  # a pure tone leaves the matrix singular
    return regress(noise, whitener)
