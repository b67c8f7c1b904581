"""The common clock of a bed's channels.

Detectors work on ticks, 125 a second for an adult and more for a faster heart, whatever each channel's own
rate. A constant counted in ticks therefore scales with the species, and every channel advances in step.
"""

import math

ADULT_TICK_RATE_HZ = 125
# The most ticks that a detector takes in one step, and the period of signal-quality checks.
STEP_TICKS = 125


def tick_rate_hz(time_scale: float) -> int:
    """A whole number, so that every second falls on a tick."""
    return round(ADULT_TICK_RATE_HZ / time_scale)


def samples_before(tick: int, samples_per_tick: float) -> int:
    """How many samples the ticks before `tick` use: those at or before the last of them."""
    return int((tick - 1) * samples_per_tick) + 1 if tick > 0 else 0


def ticks_covered(sample_count: int, samples_per_tick: float) -> int:
    """How many ticks have all their samples among the first `sample_count`."""
    tick = math.ceil(sample_count / samples_per_tick)
    # The division may have rounded the other way than `samples_before` does.
    if tick * samples_per_tick < sample_count:
        return tick + 1
    return tick if (tick - 1) * samples_per_tick < sample_count else tick - 1
