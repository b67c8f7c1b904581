"""Each sample's value is its true index, so a wrong placement shows at once."""

import numpy as np
import pytest

from streams.devices.clock import Burst, Clock, runs

RATE = 500


def errors_s(stamp, *, burst=250, lost=(), order=None, count=400, jitter_s=0.02):
    """How far from its true time each burst is placed. `stamp(k, t)` is the device's time for burst k."""
    clock = Clock(RATE, jitter_s=jitter_s)
    numbers = [k for k in order or range(count) if k not in lost]
    for k in numbers:
        clock.add(Burst(1.7e9 + stamp(k, k * burst / RATE), np.arange(k * burst, (k + 1) * burst, 1.0)))
    clock.settle()
    assert sum(len(samples) for _, samples in clock.placed) == len(numbers) * burst
    return np.array([(index - samples[0]) / RATE for index, samples in clock.placed])


NOISE = np.random.default_rng(0).uniform(-1, 1, 400)
CLOCKS = {
    "exact": lambda k, t: t,
    "fast": lambda k, t: t * 1.005,
    "slow": lambda k, t: t * 0.995,
    "jitter": lambda k, t: t + 0.1 * NOISE[k],
    "coarse ticks": lambda k, t: t * 1.0001 // 0.0156 * 0.0156,
    "set back an hour": lambda k, t: t - 3600 * (k >= 90),
    "set back a little": lambda k, t: t - 0.3 * (k >= 90),
    "one early": lambda k, t: t - 7 * (k == 90),
    "one late": lambda k, t: t + 7 * (k == 90),
    "one absurd": lambda k, t: t + 1e11 * (k == 90),
    "a stall": lambda k, t: 50 + k * 1e-3 if 88 <= k < 100 else t,
    "a slow catch-up": lambda k, t: max(t, 48 + (t - 45) / 2) if k >= 90 else t,
    "everything": lambda k, t: t * 1.0005 + 0.05 * NOISE[k] - 5 * (k >= 90) + 2 * (k == 150),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_a_bad_clock_fakes_no_gap(name):
    assert not errors_s(CLOCKS[name]).any()


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("lost", [[2], [200], [200, 202], range(200, 260), [398]])
def test_a_gap_keeps_its_place_and_length(name, lost):
    errors = errors_s(CLOCKS[name], lost=lost)
    assert not errors[: lost[0]].any()
    assert np.abs(errors).max() < 0.2
    assert np.count_nonzero(np.diff(errors)) <= 2


def test_a_gap_just_after_the_clock_was_set_back():
    assert not errors_s(CLOCKS["set back an hour"], lost=[91]).any()


def test_swapped_bursts_are_put_in_order():
    assert not errors_s(CLOCKS["exact"], order=[*range(50), 51, 50, *range(52, 99)]).any()


def test_a_silence_marks_the_gap_of_a_device_that_came_back_with_an_earlier_clock():
    clock = Clock(RATE)
    for k in range(20):
        clock.add(Burst(k - 1000 * (k >= 10), np.zeros(RATE), 31 if k == 10 else 1))
    assert [index / RATE for index, _ in clock.placed] == [*range(10), *range(40, 50)]


@pytest.mark.parametrize("seed", range(20))
def test_whole_seconds_on_rows_that_come_in_packets(seed):
    rng = np.random.default_rng(seed)
    index = np.arange(120 * 300)
    packets_s = (index // 60 + 1) * 0.2 * 1.0003 + rng.uniform(0, 0.05, 600).repeat(60)
    kept = (index < 18_000) | (index >= 19_200)
    stamps_s, index = np.floor(packets_s + rng.uniform())[kept], index[kept]
    clock = Clock(300, jitter_s=1.02)
    for run in runs(stamps_s, 300):
        clock.add(Burst(stamps_s[run.start], index[run]))
    clock.settle()
    shifts = np.concatenate([first + np.arange(len(true)) - true for first, true in clock.placed])
    assert not shifts[:18_000].any()
    assert len(set(shifts[18_000:])) == 1 and abs(shifts[-1]) <= 300


def test_a_short_gap_between_stamped_rows():
    index = np.delete(np.arange(10_000), np.s_[5003:5023])
    clock = Clock(RATE)
    for run in runs(index / RATE, RATE):
        clock.add(Burst(index[run.start] / RATE, index[run]))
    assert all(first == true[0] and true[-1] - first == len(true) - 1 for first, true in clock.placed)
    assert not clock.in_doubt
