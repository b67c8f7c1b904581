"""The Hopf point of the linearised loop.

About the equilibrium, Eqs. 1-4 have the open-loop response K·exp(-sτ)·(z + (1 - z) / (1 + sθ)), with θ = RC,
z = r / (R + r) and the loop gain K = P·(T'/T - V'/V).
"""

import cmath
import math
from typing import NamedTuple

# Table I's z. Pressure alone cannot give it.
IMPEDANCE_SHARE = 52 / 1252


class HopfPoint(NamedTuple):
    """The loop gain at which the equilibrium gives way to an oscillation, and that oscillation's frequency."""

    loop_gain: float
    frequency_hz: float


def hopf_point(delay_s: float, time_constant_s: float) -> HopfPoint:
    """Where the delay and the Windkessel together lag by half a turn."""

    def windkessel(radians_per_s: float) -> complex:
        return IMPEDANCE_SHARE + (1 - IMPEDANCE_SHARE) / (1 + 1j * radians_per_s * time_constant_s)

    # The Windkessel lags by less than a quarter turn.
    low, high = math.pi / 2 / delay_s, math.pi / delay_s
    for _ in range(30):
        middle = (low + high) / 2
        short = middle * delay_s - cmath.phase(windkessel(middle)) < math.pi
        low, high = (middle, high) if short else (low, middle)
    return HopfPoint(1 / abs(windkessel(low)), low / (2 * math.pi))
