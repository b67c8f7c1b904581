"""The reflex's delay and mean gain, identified inside the closed loop.

RR = gain · (pressure, delayed) + noise, with autoregressive noise, by maximum likelihood. Modelling the noise
is what separates the reflex from the way back: RR also drives pressure, but then pressure tells nothing
about the next RR that the earlier ones did not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from online.kernel import Floats, Ints, kernel
from online.loop.course import LENGTH_S, NOISE_ORDER, Course

_DELAY_STEPS = 28
_TERMS = NOISE_ORDER + 1
_NO_FILTER = np.eye(_TERMS)[0]
_ROUNDS = 6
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


class ReflexFit:
    """Fits at any delay, all to the same beats so that they can be compared."""

    def __init__(self, course: Course, beats: Ints, run_off_mmhg_per_s: float, max_delay_s: float) -> None:
        self.course = course
        self.beats = beats
        self.rr_s = course.table[LENGTH_S]
        self.mean_rr_s = float(self.rr_s[beats].mean())
        self.rr_spread_share = float(self.rr_s[beats].std()) / self.mean_rr_s
        self._run_off_mmhg_per_s = run_off_mmhg_per_s
        self._step_s = max_delay_s / _DELAY_STEPS
        delays_s = [step * self._step_s for step in range(-1, _DELAY_STEPS + 1)]
        self._scan = [(delay_s, self._products(delay_s)) for delay_s in delays_s]

    def predictable_share(self) -> float:
        """How much of RR's change from beat to beat its own past predicts."""
        products = self._scan[0][1]
        changes = float(products[0, 0] - 2 * products[0, 1] + products[1, 1])
        return 1 - _whiten(products, 0.0, np.empty(_TERMS)) / changes if changes > 0 else 0.0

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
        lags = np.arange(_TERMS + math.ceil(reflex.delay_s / self.mean_rr_s))
        rr_s = np.append(self.rr_s, np.full(len(lags), np.nan))[self.beats[:, None] - lags]
        pressure = self.whitened(self.course.sensed_mmhg(reflex.delay_s)[0], reflex.whitener)
        table = np.column_stack((pressure, rr_s))[np.isfinite(rr_s).all(axis=1)]
        if len(table) <= 2 * len(lags):
            return 0.0
        table -= table.mean(axis=0)
        products = table.T @ table
        left = products[:2, :2] - products[:2, 2:] @ np.linalg.lstsq(products[2:, 2:], products[2:, :2])[0]
        if not (left > 0).all():
            return 0.0
        share = min(left[0, 1] ** 2 / (left[0, 0] * left[1, 1]), 0.999)
        return min(reflex.evidence, -len(table) * math.log1p(-share))

    def whitened(self, series: Floats, whitener: Floats) -> Floats:
        """Each row of `series` through the filter, at the fitted beats, less its mean."""
        white: Floats = series[..., self.beats[:, None] - np.arange(_TERMS)] @ whitener
        white -= white.mean(axis=-1, keepdims=True)
        return white

    def _products(self, delay_s: float) -> Floats:
        return _lagged_products(self.rr_s, self.course.sensed_mmhg(delay_s)[0], self.beats)

    def _with_noise_model(self, delay_s: float, products: Floats) -> Reflex:
        # A long interval lowers its own pressure, part of which a delay under one beat takes for its cause.
        feedthrough = self._run_off_mmhg_per_s / 2 * max(1 - delay_s / self.mean_rr_s, 0.0) ** 2
        whitener = np.empty(_TERMS)
        gain, evidence = _fit(products, feedthrough, whitener)
        return Reflex(delay_s, gain, len(self.beats) * evidence, -math.expm1(-evidence), whitener)

    def _without_noise_model(self, delay_s: float, products: Floats) -> Reflex:
        rr, shared, pressure = (float(products[at]) for at in ((0, 0), (0, _TERMS), (_TERMS, _TERMS)))
        gain = shared / pressure if shared > 0 and pressure > 0 else 0.0
        share = min(gain * shared / rr, 0.999)
        return Reflex(delay_s, gain, -len(self.beats) * math.log1p(-share), share, _NO_FILTER)

    def _peaks(self, fit: Callable[[float, Floats], Reflex]) -> list[Reflex]:
        scan = [fit(*point) for point in self._scan]
        peaks = [
            edge._replace(on_edge=True)
            for edge, inner in (scan[:2], scan[:-3:-1])
            if edge.evidence >= inner.evidence
        ]
        for before, here, after in zip(scan, scan[1:], scan[2:], strict=False):
            rise, fall = here.evidence - before.evidence, here.evidence - after.evidence
            if rise > 0 and fall >= 0:
                delay_s = here.delay_s + self._step_s / 2 * (rise - fall) / (rise + fall)
                refined = fit(delay_s, self._products(delay_s))
                peaks.append(refined if refined.evidence > here.evidence else here)
        peaks.sort(key=lambda peak: -peak.evidence)
        least = peaks[0].evidence - max(_RIVAL_EVIDENCE, _RIVAL_SHARE * peaks[0].evidence)
        return [peak for peak in peaks if peak.evidence >= least]


@kernel
def _lagged_products(rr_s: Floats, sensed_mmhg: Floats, beats: Ints) -> Floats:
    """Sums of products about the means, of RR at each lag and then of pressure at each lag."""
    size = 2 * _TERMS
    products, sums, values = np.zeros((size, size)), np.zeros(size), np.empty(size)
    for beat in beats:
        for lag in range(_TERMS):
            values[lag] = rr_s[beat - lag] - rr_s[beats[0]]
            values[_TERMS + lag] = sensed_mmhg[beat - lag] - sensed_mmhg[beats[0]]
        for i in range(size):
            sums[i] += values[i]
            for j in range(size):
                products[i, j] += values[i] * values[j]
    for i in range(size):
        for j in range(size):
            products[i, j] -= sums[i] * sums[j] / len(beats)
    return products


@kernel
def _fit(products: Floats, feedthrough: float, whitener: Floats) -> tuple[float, float]:
    """The gain and the noise model in turn. Returns the gain, never negative, and the evidence per beat."""
    alone = _whiten(products, 0.0, whitener)
    gain, left = max(products[0, _TERMS] / products[_TERMS, _TERMS], 0.0), alone
    for _ in range(_ROUNDS):
        left = _whiten(products, gain, whitener)
        shared = power = 0.0
        for i in range(_TERMS):
            for j in range(_TERMS):
                shared += whitener[i] * whitener[j] * products[i, _TERMS + j]
                power += whitener[i] * whitener[j] * products[_TERMS + i, _TERMS + j]
        gain = max((shared + left * feedthrough / (1 + gain * feedthrough)) / power, 0.0)
    # RR is on both sides of the equation, so the likelihood has a Jacobian.
    evidence = math.log(alone / _whiten(products, gain, whitener) * (1 + gain * feedthrough) ** 2)
    return (gain, evidence) if 0 < evidence < math.inf else (0.0, 0.0)


@kernel
def _whiten(products: Floats, gain: float, whitener: Floats) -> float:
    """Fill in the filter that best whitens RR - gain · pressure, and return the sum of squares left."""
    noise = np.empty((_TERMS, _TERMS))
    for i in range(_TERMS):
        for j in range(_TERMS):
            shared = products[i, _TERMS + j] + products[j, _TERMS + i]
            noise[i, j] = products[i, j] - gain * shared + gain * gain * products[_TERMS + i, _TERMS + j]
        noise[i, i] += 1e-9 * products[0, 0]  # a pure tone leaves the matrix singular
    for pivot in range(NOISE_ORDER, 0, -1):
        for i in range(pivot):
            for j in range(pivot):
                noise[i, j] -= noise[i, pivot] * noise[pivot, j] / noise[pivot, pivot]
    whitener[0] = 1.0
    for i in range(1, _TERMS):
        whitener[i] = 0.0
        for j in range(i):
            whitener[i] -= noise[i, j] * whitener[j] / noise[i, i]
    return float(noise[0, 0])
