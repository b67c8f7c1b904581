"""The slope of the reflex's sigmoid (Eq. 3) at the loop's equilibrium.

Wide swings of pressure reach the plateaus, so a straight line understates the slope. On a limit cycle it
understates it by just enough to give a gain margin of one, however unstable the equilibrium is.
"""

from typing import NamedTuple

import numpy as np

from online.kernel import Floats
from online.loop.reflex import Reflex, ReflexFit
from online.series import NO_SPREAD

_PARTS = 3
_STEPS = 6
# The sigmoid replaces the line if it lowers the deviance by this much.
_LEAST_EVIDENCE = 20.0
# Bounds on its centre and steepness, in standard deviations of pressure.
_LOWEST, _HIGHEST = np.array([-2.5, 0.1]), np.array([2.5, 3.0])


class Sigmoid(NamedTuple):
    gain_s_per_mmhg: float
    # Of the squared error that a straight line leaves, the share that the bend explains.
    bend_share: float


def fit_sigmoid(fit: ReflexFit, reflex: Reflex) -> Sigmoid | None:
    """None unless the curve is clearly bent.

    The fit is to the heart rate: that too is a sigmoid of pressure, and a beat averages it exactly.
    """
    sensed_mmhg = fit.course.sensed_mmhg(reflex.delay_s, _PARTS)
    rr_s, fitted_mmhg = fit.rr_s[fit.beats], sensed_mmhg[:, fit.beats]
    mean_mmhg, spread_mmhg = fitted_mmhg.mean(axis=0) @ rr_s / rr_s.sum(), fitted_mmhg.std()
    if not spread_mmhg > NO_SPREAD:
        return None
    scores = (sensed_mmhg - mean_mmhg) / spread_mmhg
    rate_hz = fit.whitened(1 / fit.rr_s, reflex.whitener)

    # Gauss-Newton for rate = level + height · tanh(steepness · (score - centre)).
    shape = np.array([0.0, 0.5])
    for step in range(_STEPS + 1):
        centre, steepness = shape
        curve = np.tanh(steepness * (scores - centre))
        slope = 1 - curve**2
        terms = np.array([curve, -steepness * slope, (scores - centre) * slope]).mean(axis=1)
        white = fit.whitened(terms, reflex.whitener)
        if not white[0] @ rate_hz < 0:
            return None
        height_hz = white[0] @ rate_hz / (white[0] @ white[0])
        if step < _STEPS:
            change = np.linalg.lstsq(white @ white.T, white @ rate_hz)[0][1:] / height_hz
            shape = np.clip(shape + np.clip(change, -0.5, 0.5), _LOWEST, _HIGHEST)

    line = fit.whitened(scores.mean(axis=0), reflex.whitener)
    bent, straight = _squares_left(rate_hz, white[0]), _squares_left(rate_hz, line)
    if not straight > max(bent, 0.0) * np.exp(_LEAST_EVIDENCE / len(rr_s)):
        return None

    # At the equilibrium, pressure stands to heart rate as their means do (Eqs. 1 and 2).
    grid = np.linspace(-2.0, 2.0, 201)
    curve = np.tanh(steepness * (grid - centre))
    rates_hz = np.mean(1 / rr_s) + height_hz * (curve - terms[0, fit.beats].mean())
    at = np.abs(rates_hz * fit.mean_rr_s - 1 - grid * spread_mmhg / mean_mmhg).argmin()
    gain = float(-height_hz * steepness * (1 - curve[at] ** 2) / spread_mmhg / rates_hz[at] ** 2)
    return Sigmoid(gain, 1 - bent / straight)


def _squares_left(values: Floats, term: Floats) -> float:
    return float(values @ values - (values @ term) ** 2 / (term @ term))
