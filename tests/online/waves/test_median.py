import statistics

import numpy as np
import pytest

from online.waves.median import RunningMedians


@pytest.mark.parametrize("beats", [1, 2, 7, 31])
def test_each_median_is_that_of_the_last_beats_if_most_had_a_value(beats):
    random, medians, rows = np.random.default_rng(beats), RunningMedians(2, beats), []
    for _ in range(200):
        rows.append(
            [None if random.random() < lost else float(random.integers(-4, 5)) for lost in (0.1, 0.5)]
        )
        recent = rows[-beats:]
        given = [[it for it in column if it is not None] for column in zip(*recent, strict=True)]
        expected = [statistics.median(it) if 2 * len(it) > len(recent) else None for it in given]
        assert medians.update(*rows[-1]) == expected
