"""One ECG lead: its state, and the filters that bring its samples onto the ticks."""

import math

import numpy as np
from scipy.signal import butter

from online.kernel import Floats, Record, kernel

RING = 1024  # ticks of history
WRAP = RING - 1
BLOCK = 32  # ticks summarised by one envelope maximum and mean
BLOCKS = 32
SNIPPET = 24  # ticks compared between QRS complexes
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
_PEAK_SMOOTHING_TICKS = 0.45

LEAD = np.dtype(
    [
        ("samples_per_tick", "f8"),
        ("delay_ticks", "f8"),  # of `wave` behind the samples
        ("spike_reach", "i8"),  # samples either side of a pacing spike; 0 where the rate is too low to tell
        ("sections", "f8", (4, 5)),  # two mains notches, then the low-pass
        ("carried", "f8", (4, 2)),
        ("peak_taps", "f8", _PEAK_TAPS),
        ("peak_reach", "i8"),
        ("sample_count", "i8"),
        ("invalid_run", "i8"),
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
        ("power", "f8", (BANDS, 16)),
        ("envelope", "f8", (BANDS, RING)),
        # By block.
        ("block_top", "f8", (BANDS, BLOCKS)),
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
        ("memory", "f4", (SNIPPET, MEMORY)),
        ("memory_size", "f8", MEMORY),
    ],
    align=True,
)
# Rows of a lead's sample history.
RAW, BRIDGED, CLEAN = 0, 1, 2


def start_lead(lead: Record, rate_hz: float, tick_rate_hz: int, first_sample: int) -> None:
    """Design the filters of a zeroed `LEAD` row."""
    samples_per_tick = rate_hz / tick_rate_hz
    cutoff_hz = min(_LOW_PASS_PER_TICK * tick_rate_hz, 0.45 * rate_hz)
    low_pass = butter(4, cutoff_hz, fs=rate_hz, output="sos")
    lead["sections"] = [_notch(50.0, rate_hz), _notch(60.0, rate_hz), *np.delete(low_pass, 3, axis=1)]
    reach = max(1, round(_SPIKE_HALF_WIDTH_TICKS * samples_per_tick)) if samples_per_tick > 0.95 else 0
    low_pass_delay = 1.307 / math.tan(math.pi * cutoff_hz / rate_hz)
    lead["samples_per_tick"] = samples_per_tick
    lead["spike_reach"] = reach
    lead["delay_ticks"] = (2 * reach + 1 + low_pass_delay) / samples_per_tick
    lead["sample_count"] = first_sample
    lead["invalid_run"] = 1 << 40
    lead["invalid"] = 1

    width = min(_PEAK_SMOOTHING_TICKS * samples_per_tick, (_PEAK_TAPS - 1) / 3)
    lead["peak_reach"] = math.ceil(3 * width)
    lead["peak_taps"] = np.exp(-0.5 * np.minimum(np.arange(_PEAK_TAPS) / width, 10) ** 2)


def _notch(mains_hz: float, rate_hz: float) -> list[float]:
    """By poles and zeros, which also holds where mains aliases or falls on the Nyquist frequency."""
    cosine = math.cos(2 * math.pi * mains_hz / rate_hz)
    radius = 1 - math.pi * _NOTCH_WIDTH_HZ / rate_hz
    gain = (1 - 2 * radius * cosine + radius**2) / (2 - 2 * cosine)
    return [gain, -2 * gain * cosine, gain, -2 * radius * cosine, radius**2]


@kernel
def _filter(lead: Record, section: int, value: float) -> float:
    taps, carried = lead.sections, lead.carried
    out: float = taps[section, 0] * value + carried[section, 0]
    carried[section, 0] = taps[section, 1] * value - taps[section, 3] * out + carried[section, 1]
    carried[section, 1] = taps[section, 2] * value - taps[section, 4] * out
    return out


@kernel
def _spike_height(far_left: float, left: float, centre: float, right: float, far_right: float) -> float:
    """How far `centre` stands out, if it leaves and returns far faster than any QRS does; otherwise 0."""
    if (centre - left) * (centre - right) <= 0:
        return 0.0
    flank = max(abs(left - far_left), abs(right - far_right))
    if min(abs(centre - left), abs(centre - right)) <= _SPIKE_STEEPNESS * flank:
        return 0.0
    return centre - 0.5 * (left + right)


@kernel
def condition(
    leads: Record, which: int, history: Floats, samples: Floats, first_tick: int, end_tick: int
) -> None:
    """Bridge invalid samples, remove pacing spikes, mains and baseline, and resample onto the ticks."""
    lead = leads[which]
    wrap = history.shape[2] - 1
    reach = lead.spike_reach
    first_sample = index = lead.sample_count
    for tick in range(first_tick, end_tick):
        position = tick * lead.samples_per_tick
        moving = False
        spike = mains = fast = 0.0
        while index <= int(position):
            raw = samples[index - first_sample]
            value = previous = history[which, BRIDGED, (index - 1) & wrap]
            if math.isnan(raw):
                lead.invalid_run += 1
            else:
                if lead.invalid_run > _BRIDGED_TICKS * lead.samples_per_tick:
                    lead.offset = raw - previous
                lead.invalid_run = 0
                value = raw - lead.offset
                moving |= raw != history[which, RAW, (index - 1) & wrap]
            history[which, RAW, index & wrap] = raw
            history[which, BRIDGED, index & wrap] = value

            centre = index - 2 * reach
            middle = history[which, BRIDGED, centre & wrap]
            height = _spike_height(
                history[which, BRIDGED, (centre - 2 * reach) & wrap],
                history[which, BRIDGED, (centre - reach) & wrap],
                middle,
                history[which, BRIDGED, (centre + reach) & wrap],
                value,
            )
            # The tiny constant keeps a flat line's decaying filters out of slow subnormal arithmetic.
            clean = _filter(lead, 1, _filter(lead, 0, middle - height + 1e-30))
            history[which, CLEAN, centre & wrap] = clean
            lead.low[0] = lead.low[1]
            lead.low[1] = _filter(lead, 3, _filter(lead, 2, clean))

            spike = max(spike, abs(height))
            mains = max(mains, abs(middle - height - clean))
            across = max(reach, 1)
            bend = history[which, CLEAN, (centre - across) & wrap] - 0.5 * (
                clean + history[which, CLEAN, (centre - 2 * across) & wrap]
            )
            fast = max(fast, abs(bend))
            index += 1

        low = lead.low[0] + (lead.low[1] - lead.low[0]) * (position - int(position))
        lead.baseline += _BASELINE_RATE * (low - lead.baseline)
        slot = tick & WRAP
        lead.wave[slot] = low - lead.baseline
        lead.invalid[slot] = lead.invalid_run > 0
        lead.moving[slot] = moving
        lead.spike[slot] = spike
        lead.mains[slot] = mains
        lead.fast[slot] = fast
    lead.sample_count = index
