"""The reflex's delay and mean gain, identified inside the closed loop.

RR = gain · (pressure, delayed) + noise, with autoregressive noise, by maximum likelihood. Modelling the noise
is what separates the reflex from the way back: RR also drives pressure, but then pressure tells nothing
about the next RR that the earlier ones did not.
"""

import math
from typing import NamedTuple

import numpy as np

from online.kernel import Floats, Ints, kernel
from online.loop.course import LENGTH_S, Course

NOISE_ORDER = 4
DELAY_STEPS = 32
_TERMS = NOISE_ORDER + 1
_ROUNDS = 6
# A delay is a rival if its evidence falls short of the best by less than the larger of these.
_RIVAL_EVIDENCE = 6.0
_RIVAL_SHARE = 0.1


class Reflex(NamedTuple):
    delay_s: float
    gain_s_per_mmhg: float
    # Twice the log of the likelihood's ratio to that of no reflex.
    evidence: float
    # The filter that whitens the noise, from lag 0.
    whitener: Floats


class ReflexFit:
    """Fits at any delay, all to the same beats so that they can be compared."""

    def __init__(self, course: Course, run_off_mmhg_per_s: float) -> None:
        self.course = course
        self.rr_s = course.table[LENGTH_S]
        reachable = course.reachable
        self.beats = reachable[NOISE_ORDER:][
            reachable[NOISE_ORDER:] - reachable[:-NOISE_ORDER] == NOISE_ORDER
        ]
        self._run_off_mmhg_per_s = run_off_mmhg_per_s
        self.mean_rr_s = float(self.rr_s[self.beats].mean()) if len(self.beats) else math.nan

    def at(self, delay_s: float) -> Reflex:
        # A long interval lowers its own pressure, part of which a delay under one beat takes for its cause.
        feedthrough = self._run_off_mmhg_per_s / 2 * max(1 - delay_s / self.mean_rr_s, 0.0) ** 2
        whitener = np.empty(_TERMS)
        products = _lagged_products(self.rr_s, self.course.sensed_mmhg(delay_s)[0], self.beats)
        gain, evidence_per_beat = _fit(products, feedthrough, whitener)
        return Reflex(delay_s, gain, len(self.beats) * evidence_per_beat, whitener)

    def best(self, max_delay_s: float) -> list[Reflex]:
        """The peak of the likelihood over delays, and its rivals, best first. A peak may lie on an edge."""
        step_s = max_delay_s / DELAY_STEPS
        scan = [self.at(step * step_s) for step in range(-1, DELAY_STEPS + 1)]
        peaks = [
            scan[edge] for edge, inner in ((0, 1), (-1, -2)) if scan[edge].evidence >= scan[inner].evidence
        ]
        for before, here, after in zip(scan, scan[1:], scan[2:], strict=False):
            rise, fall = here.evidence - before.evidence, here.evidence - after.evidence
            if rise > 0 and fall >= 0:
                refined = self.at(here.delay_s + step_s / 2 * (rise - fall) / (rise + fall))
                peaks.append(refined if refined.evidence > here.evidence else here)
        peaks.sort(key=lambda peak: -peak.evidence)
        least = peaks[0].evidence - max(_RIVAL_EVIDENCE, _RIVAL_SHARE * peaks[0].evidence)
        return [peak for peak in peaks if peak.evidence >= least]

    def whitened(self, series: Floats, whitener: Floats) -> Floats:
        """Each row of `series` through the filter, at the fitted beats, less its mean."""
        white: Floats = series[..., self.beats[:, None] - np.arange(_TERMS)] @ whitener
        white -= white.mean(axis=-1, keepdims=True)
        return white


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
