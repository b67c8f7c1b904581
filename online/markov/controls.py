"""What the analysis gives for series that share something with RR, but have no states."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from online.core.kernel import Floats
from online.markov.chain import Chain, standardise
from online.markov.clusters import Partition, normal_centres
from online.markov.embedding import project


class ControlShares(NamedTuple):
    stay_probability: float
    non_adjacent_share: float


def shuffled(generator: np.random.Generator, rr_ms: Floats, count: int) -> Iterable[Floats]:
    """The same values, with no memory."""
    return [generator.permutation(rr_ms) for _ in range(count)]


def same_spectrum(generator: np.random.Generator, rr_ms: Floats, count: int) -> Iterable[Floats]:
    """Each cosine with a random sign. Random Fourier phases would turn a trend's two ends into noise."""
    signs = np.copysign(1.0, generator.random((count, len(rr_ms))) - 0.5)
    surrogates: Floats = idct(dct(rr_ms) * signs)
    return surrogates


def chain_of(rr_ms: Floats, weights: Floats, states: int) -> Chain:
    component = project(rr_ms, weights)
    standardise(component)
    return Chain(component, Partition(component, normal_centres(states)))


def control(
    rr_ms: Floats, weights: Floats, states: int, surrogates: Callable[[Floats], Iterable[Floats]]
) -> ControlShares:
    """The mean over surrogates of the usable beats, with the same weights and the same holes."""
    usable, series, stays, jumps = ~np.isnan(rr_ms), rr_ms.copy(), [], []
    for surrogate in surrogates(rr_ms[usable]):
        series[usable] = surrogate
        chain = chain_of(series, weights, states)
        stays.append(chain.stay_probability())
        jumps.append(chain.non_adjacent_share())
    return ControlShares(round(sum(stays) / len(stays), 4), round(sum(jumps) / len(jumps), 4))
