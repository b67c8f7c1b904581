"""One ECG lead: its state, and the filters that bring its samples onto the ticks."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from online.core.filters import low_pass_sections
from online.core.kernel import Floats, Record, kernel, larger, sample_kernel
from online.core.quality import LARGEST_SAMPLE
from online.core.vectors import multiply_add

RING = 1024  # ticks of history
WRAP = RING - 1
BLOCK = 32  # ticks summarised by one envelope maximum and mean
BLOCKS = 32
SNIPPET = 24  # ticks compared between QRS complexes
REACH = 16  # ticks either side of it that comparisons can touch
MEMORY = 32  # candidates remembered
SLOPE, CURVATURE = 0, 1
BANDS = 2
_PEAK_TAPS = 64

_LOW_PASS_PER_TICK = 0.28  # 35 Hz for an adult
_NOTCH_WIDTH_HZ = 4.0
_BASELINE_RATE = 0.04  # per tick: a 0.8 Hz high-pass for an adult
_SPIKE_HALF_WIDTH_TICKS = 0.75
_SPIKE_STEEPNESS = 5.0
_BRIDGED_TICKS = 5  # invalid runs up to this long are clipped peaks, not a new electrode offset
# One exact value for this long fills a dropout, if the lead never paused in the time before.
_FILLED_TICKS, _PAUSE_TICKS, _NOISY_TICKS = 30, 10, 250
# A wave without noise dies away: its last step is under this share of its mean step.
_ABRUPT_STEP = 0.01
_PEAK_SMOOTHING_TICKS = 0.45

LEAD = np.dtype(
    [
        ("samples_per_tick", "f8"),
        ("delay_ticks", "f8"),  # of `wave` behind the samples
        ("spike_reach", "i8"),  # samples either side of a pacing spike; 0 where the rate is too low to tell
        ("sections", "f8", (4, 5)),  # two mains notches, then the low-pass
        ("carried", "f8", 8),
        ("peak_taps", "f8", _PEAK_TAPS),
        ("peak_reach", "i8"),
        ("sample_count", "i8"),
        ("invalid_run", "i8"),
        ("still_run", "i8"),  # samples that have repeated the one before
        ("is_filled", "u1"),  # they fill a dropout
        ("offset", "f8"),
        ("low", "f8", 2),
        ("baseline", "f8"),
        # By tick.
        ("wave", "f8", RING),
        ("invalid", "u1", RING),
        ("moving", "u1", RING),
        ("spike", "f4", RING),
        ("mains", "f4", RING),
        ("fast", "f4", RING),  # what the low-pass took out: muscle noise, and spikes too wide to remove
        ("envelope", "f8", (BANDS, RING)),
        ("straight", "f8", (3, BLOCK + 16)),  # working space
        ("steps", "f8", 2 * REACH),  # around the candidate or beat in hand
        # By block.
        ("block_top", "f8", (BANDS, BLOCKS)),
        ("stretch_top", "f8", (BANDS, BLOCKS)),  # of the few blocks that end with each
        ("block_mean", "f8", (BANDS, BLOCKS)),
        ("floor", "f8", BANDS),
        ("top_recent", "f8", BANDS),
        ("top_longer", "f8", BANDS),
        ("top_typical", "f8", BANDS),
        ("weight", "f8", BANDS),
        # Learned from accepted beats.
        ("level", "f8", BANDS),
        ("height", "f8"),
        ("template", "f8", SNIPPET),
        ("template_beats", "i8"),
        ("template_match", "f8"),
        ("template_misses", "i8"),
        ("landmark", "i8"),
        ("polarity", "f8"),
        # Recent candidates, beats or not.
        ("memory", "f4", SNIPPET * MEMORY),  # a row of candidates for each step
        ("memory_size", "f8", MEMORY),
    ],
    align=True,
)
# Rows of a lead's sample history.
RAW, BRIDGED, CLEAN = 0, 1, 2
_WORK_ROWS = 6
_BRIDGED, _STATE, _SPIKE, _DESPIKED, _CLEAN, _LOW = range(_WORK_ROWS)
_STILL, _MOVING, _INVALID = 0.0, 1.0, 2.0


@functools.lru_cache(maxsize=16)
def new_lead(rate_hz: float, tick_rate_hz: int) -> NDArray[np.uint8]:
    """The bytes of a `LEAD` row with its filters designed. They are shared: do not change them."""
    lead = (leads := np.zeros(1, LEAD))[0]
    samples_per_tick = rate_hz / tick_rate_hz
    cutoff_hz = min(_LOW_PASS_PER_TICK * tick_rate_hz, 0.45 * rate_hz)
    low_pass = low_pass_sections(4, cutoff_hz, rate_hz)
    lead["sections"] = [_notch(50.0, rate_hz), _notch(60.0, rate_hz), *low_pass]
    reach = max(1, round(_SPIKE_HALF_WIDTH_TICKS * samples_per_tick)) if samples_per_tick > 0.95 else 0
    low_pass_delay = 1.307 / math.tan(math.pi * cutoff_hz / rate_hz)
    lead["samples_per_tick"] = samples_per_tick
    lead["spike_reach"] = reach
    lead["delay_ticks"] = (2 * reach + 1 + low_pass_delay) / samples_per_tick
    lead["invalid_run"] = 1 << 40
    lead["invalid"] = 1

    width = min(_PEAK_SMOOTHING_TICKS * samples_per_tick, (_PEAK_TAPS - 1) / 3)
    lead["peak_reach"] = math.ceil(3 * width)
    lead["peak_taps"] = np.exp(-0.5 * np.minimum(np.arange(_PEAK_TAPS) / width, 10) ** 2)
    return leads.view(np.uint8)


def _notch(mains_hz: float, rate_hz: float) -> list[float]:
    """By poles and zeros, which also holds where mains aliases or falls on the Nyquist frequency."""
    cosine = math.cos(2 * math.pi * mains_hz / rate_hz)
    radius = 1 - math.pi * _NOTCH_WIDTH_HZ / rate_hz
    gain = (1 - 2 * radius * cosine + radius**2) / (2 - 2 * cosine)
    return [gain, -2 * gain * cosine, gain, -2 * radius * cosine, radius**2]


@kernel
def condition(
    leads: Record, which: int, history: Floats, samples: Floats, first_tick: int, end_tick: int
) -> None:
    """Bridge invalid samples, remove pacing spikes, mains and baseline, and resample onto the ticks."""
    lead = leads[which]
    # Straight copies, with what each pass needs of the past in front, so that the passes vectorise.
    past = 4 * max(lead.spike_reach, 1)
    work = np.empty((_WORK_ROWS, past + len(samples)))
    _bridge(lead, history[which], samples, work, past)
    _remove_spikes(work, past, lead.spike_reach)
    _filter(lead, history[which, CLEAN], work, past)
    _resample(lead, work, past, first_tick, end_tick)
    lead.sample_count += len(samples)


@sample_kernel
def _bridge(lead: Record, history: Floats, samples: Floats, work: Floats, past: int) -> None:
    wrap, first = history.shape[1] - 1, lead.sample_count
    bridged, state = work[_BRIDGED], work[_STATE]
    for slot in range(past):
        bridged[slot] = history[BRIDGED, (first - past + slot) & wrap]
    value, previous_raw = bridged[past - 1], history[RAW, (first - 1) & wrap]
    offset, invalid_run = lead.offset, lead.invalid_run
    still_run, is_filled = lead.still_run, lead.is_filled > 0
    filled_run = int(_FILLED_TICKS * lead.samples_per_tick)
    state[past - 1] = _INVALID if invalid_run else _STILL
    for slot in range(len(samples)):
        raw = samples[slot]
        still_run = still_run + 1 if raw == previous_raw else 0
        is_filled &= still_run > 0
        if still_run == filled_run:
            is_filled = _stopped_dead(history[RAW], first + slot - still_run, lead.samples_per_tick)
        if is_filled or not abs(raw) < LARGEST_SAMPLE:
            raw = raw if is_filled else math.nan
            invalid_run += 1
            state[np.uint64(past + slot)] = _INVALID
        else:
            if invalid_run:
                if invalid_run > _BRIDGED_TICKS * lead.samples_per_tick:
                    offset = raw - value
                invalid_run = 0
            value = raw - offset
            state[np.uint64(past + slot)] = raw != previous_raw
        bridged[np.uint64(past + slot)] = history[BRIDGED, np.uint64((first + slot) & wrap)] = value
        history[RAW, np.uint64((first + slot) & wrap)] = previous_raw = raw
    lead.offset, lead.invalid_run, lead.still_run, lead.is_filled = offset, invalid_run, still_run, is_filled


@sample_kernel
def _stopped_dead(raw: Floats, index: int, samples_per_tick: float) -> bool:
    """Whether a lead that had noise changed abruptly at `index`. A heart that stops leaves the noise."""
    wrap, count = len(raw) - 1, int(_NOISY_TICKS * samples_per_tick)
    paused = steps = 0
    travel = 0.0
    for earlier in range(index - count, index):
        step = abs(raw[(earlier + 1) & wrap] - raw[earlier & wrap])
        paused = paused + 1 if step == 0 else 0
        if paused >= _PAUSE_TICKS * samples_per_tick:
            return False
        if step > 0:
            travel, steps = travel + step, steps + 1
    return 4 * steps > count and not step < _ABRUPT_STEP * travel / steps


@sample_kernel
def _remove_spikes(work: Floats, past: int, reach: int) -> None:
    """A spike leaves and returns far faster than any QRS does. The result trails by two reaches."""
    far_left, left = work[_BRIDGED, past - 4 * reach :], work[_BRIDGED, past - 3 * reach :]
    centre, right = work[_BRIDGED, past - 2 * reach :], work[_BRIDGED, past - reach :]
    far_right, spikes, kept = work[_BRIDGED, past:], work[_SPIKE, past:], work[_DESPIKED, past:]
    for slot in range(len(kept)):
        up, down = centre[slot] - left[slot], centre[slot] - right[slot]
        flank = _SPIKE_STEEPNESS * larger(
            abs(left[slot] - far_left[slot]), abs(right[slot] - far_right[slot])
        )
        is_spike = (up * down > 0) & (abs(up) > flank) & (abs(down) > flank)
        spikes[slot] = 0.5 * (up + down) if is_spike else 0.0
        # The tiny constant keeps a flat line's decaying filters out of slow subnormal arithmetic.
        kept[slot] = centre[slot] - spikes[slot] + 1e-30


@sample_kernel
def _section(taps: Floats, row: int, value: float, near: float, far: float) -> tuple[float, float, float]:
    """One step of a second-order section: its output and its two carried values."""
    out = multiply_add(taps[row, 0], value, near)
    near = multiply_add(-taps[row, 3], out, multiply_add(taps[row, 1], value, far))
    return out, near, multiply_add(-taps[row, 4], out, taps[row, 2] * value)


@sample_kernel
def _filter(lead: Record, clean_history: Floats, work: Floats, past: int) -> None:
    wrap, first = len(clean_history) - 1, lead.sample_count - 2 * lead.spike_reach
    for slot in range(past):
        work[_CLEAN, slot] = clean_history[(first - past + slot) & wrap]
    work[_LOW, past - 2], work[_LOW, past - 1] = lead.low[0], lead.low[1]
    despiked, cleans, lows = work[_DESPIKED, past:], work[_CLEAN, past:], work[_LOW, past:]
    taps = lead.sections
    held = lead.carried
    a0, a1, b0, b1, c0, c1, d0, d1 = held[0], held[1], held[2], held[3], held[4], held[5], held[6], held[7]
    for slot in range(len(despiked)):
        value, a0, a1 = _section(taps, 0, despiked[slot], a0, a1)
        value, b0, b1 = _section(taps, 1, value, b0, b1)
        cleans[slot] = clean_history[np.uint64((first + slot) & wrap)] = value
        value, c0, c1 = _section(taps, 2, value, c0, c1)
        lows[slot], d0, d1 = _section(taps, 3, value, d0, d1)
    held[0], held[1], held[2], held[3], held[4], held[5], held[6], held[7] = a0, a1, b0, b1, c0, c1, d0, d1
    lead.low[0], lead.low[1] = work[_LOW, -2], work[_LOW, -1]

    # What the notches took out, and what the low-pass is there to take out.
    across = past // 4
    before, middle = work[_CLEAN, past - 2 * across :], work[_CLEAN, past - across :]
    bends = work[_BRIDGED, past:]
    for slot in range(len(despiked)):
        bends[slot] = abs(middle[slot] - 0.5 * (cleans[slot] + before[slot]))
    for slot in range(len(despiked)):
        despiked[slot] = abs(despiked[slot] - cleans[slot])


@sample_kernel
def _resample(lead: Record, work: Floats, past: int, first_tick: int, end_tick: int) -> None:
    hums, bends, spikes, lows, state = work[_DESPIKED], work[_BRIDGED], work[_SPIKE], work[_LOW], work[_STATE]
    origin, first, baseline = lead.sample_count - past, past, lead.baseline
    samples_per_tick = lead.samples_per_tick
    for tick in range(first_tick, end_tick):
        position = tick * samples_per_tick
        last = int(position) - origin
        # A lead that is slower than the ticks has no new sample for some of them.
        is_new, newest = last >= first, np.uint64(last)
        moving = is_new and state[newest] == _MOVING
        spike, mains, fast = (abs(spikes[newest]), hums[newest], bends[newest]) if is_new else (0.0, 0.0, 0.0)
        for slot in range(np.uint64(first), newest):
            moving |= state[slot] == _MOVING
            spike, mains, fast = (
                larger(spike, abs(spikes[slot])),
                larger(mains, hums[slot]),
                larger(fast, bends[slot]),
            )
        first = last + 1
        earlier = lows[np.uint64(last - 1)]
        low = earlier + (lows[newest] - earlier) * (position - int(position))
        baseline = multiply_add(1 - _BASELINE_RATE, baseline, _BASELINE_RATE * low)
        place = tick & WRAP
        lead.wave[place] = low - baseline
        lead.invalid[place], lead.moving[place] = state[newest] == _INVALID, moving
        lead.spike[place], lead.mains[place], lead.fast[place] = spike, mains, fast
    lead.baseline = baseline
