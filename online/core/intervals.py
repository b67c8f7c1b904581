"""95% intervals from blocks of a window. Beats are not separate evidence; blocks nearly are."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from online.core.kernel import Floats, Ints
from online.core.series import significant

_FEWEST_BLOCKS, _MOST_BLOCKS = 5, 12
_DIGITS = 5


class Interval(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, value: float, log_half_width: float) -> "Interval":
        """For a positive value whose error is a factor."""
        factor = math.exp(log_half_width)
        return cls(significant(value / factor, _DIGITS), significant(value * factor, _DIGITS))


@lru_cache(maxsize=1024)
def block_starts(beats: int, block_beats: int) -> Ints:
    """Of equal blocks: as many as are `block_beats` long, within bounds. The array is shared."""
    blocks = min(max(beats // block_beats, _FEWEST_BLOCKS), _MOST_BLOCKS)
    return np.arange(blocks) * beats // blocks


def jackknife_half_width(estimates: Floats | list[float]) -> float:
    """From the estimates with each block left out in turn, by Student's t."""
    values = estimates if isinstance(estimates, list) else estimates.ravel().tolist()
    dof, mean = len(estimates) - 1, sum(values) / len(values)
    variance = sum([(it - mean) * (it - mean) for it in values]) / len(values)
    return student_95(dof) * math.sqrt(dof * variance)


@cache
def student_95(dof: int) -> float:
    return float(stdtrit(dof, 0.975))
