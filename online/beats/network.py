"""A small network by which each lead votes, and says how much its vote should count."""

import functools
import math
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from online.kernel import Floats, kernel

Singles = NDArray[np.float32]
FIRST_WIDTH = 64
SECOND_WIDTH = 32
SCRATCH_SIZE = FIRST_WIDTH + SECOND_WIDTH + 8


@functools.cache
def shipped_weights(name: str) -> Singles:
    """Each layer's weights by input, then its biases, in one flat array. `benchmarks.training` writes it."""
    with (resources.files(__package__) / f"{name}.npy").open("rb") as file:
        weights: Singles = np.load(file, allow_pickle=False)
    return weights


@kernel
def _layer(weights: Singles, inputs: Singles, outputs: Singles, least: float) -> Singles:
    """Apply one layer, and return the weights that follow it."""
    width = len(outputs)
    biases = weights[len(inputs) * width :]
    for unit in range(width):
        outputs[unit] = biases[unit]
    for source in range(len(inputs)):
        value = inputs[source]
        if value != 0:
            row = weights[source * width :]
            for unit in range(width):
                outputs[unit] += value * row[unit]
    for unit in range(width):
        outputs[unit] = max(outputs[unit], least)
    return biases[width:]


@kernel
def vote(weights: Singles, features: Singles, scratch: Singles, log_odds: Floats) -> None:
    """Pool the votes of the leads, a row of `features` each, into `log_odds`. A row starting NaN abstains.

    Dividing by the root of the summed squared weights lets leads that agree add to each other's certainty.
    """
    first = scratch[:FIRST_WIDTH]
    second = scratch[FIRST_WIDTH : FIRST_WIDTH + SECOND_WIDTH]
    ballot = scratch[FIRST_WIDTH + SECOND_WIDTH : FIRST_WIDTH + SECOND_WIDTH + len(log_odds) + 1]
    for choice in range(len(log_odds)):
        log_odds[choice] = 0.0
    squared_say = 0.0
    for lead in range(len(features)):
        if math.isnan(features[lead, 0]):
            continue
        _layer(_layer(_layer(weights, features[lead], first, 0.0), first, second, 0.0), second, ballot, -1e9)
        say = math.exp(min(max(ballot[-1], -8.0), 8.0))
        squared_say += say * say
        for choice in range(len(log_odds)):
            log_odds[choice] += say * ballot[choice]
    if squared_say > 0:
        for choice in range(len(log_odds)):
            log_odds[choice] /= math.sqrt(squared_say)
