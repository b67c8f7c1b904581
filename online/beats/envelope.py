"""How much QRS-like activity a lead shows, how much of it is background, and what weight the lead earns."""

import math

from online.beats.lead import BANDS, BLOCK, BLOCKS, CURVATURE, SLOPE, WRAP
from online.kernel import Floats, Record, kernel

ENVELOPE_LAG = 7  # ticks that an envelope trails the wave that it describes
TINY = 1e-18
_WINDOW = (1.0, 2.0, 3.0, 4.0, 4.0, 4.0, 4.0, 4.0, 3.0, 2.0, 1.0)
_WINDOW_SUM = sum(_WINDOW)
_FLOOR_BLOCKS = 7
_RECENT_BLOCKS = 6
_LONGER_BLOCKS = 14
# However clean a lead is, it counts as having this much noise, so that clean leads share the say.
_LEAST_NOISE = 0.08


@kernel
def extend_envelopes(lead: Record, tick: int) -> None:
    wave = lead.wave
    newest, oldest = wave[tick & WRAP], wave[(tick - 4) & WRAP]
    lead.power[SLOPE, tick & 15] = (newest + wave[(tick - 1) & WRAP] - wave[(tick - 3) & WRAP] - oldest) ** 2
    lead.power[CURVATURE, tick & 15] = (2 * wave[(tick - 2) & WRAP] - newest - oldest) ** 2
    for band in range(BANDS):
        total = 0.0
        for back in range(len(_WINDOW)):
            total += _WINDOW[back] * lead.power[band, (tick - back) & 15]
        lead.envelope[band, (tick - ENVELOPE_LAG) & WRAP] = math.sqrt(total / _WINDOW_SUM)


@kernel
def envelope_top(lead: Record, band: int, first_tick: int, end_tick: int) -> float:
    top = 0.0
    for tick in range(first_tick, end_tick):
        top = max(top, lead.envelope[band, tick & WRAP])
    return top


@kernel
def median_in_place(values: Floats, count: int) -> float:
    """The (upper) median of the first few values, by insertion sort."""
    for end in range(1, count):
        value, slot = values[end], end
        while slot > 0 and values[slot - 1] > value:
            values[slot] = values[slot - 1]
            slot -= 1
        values[slot] = value
    return float(values[count // 2])


@kernel
def close_block(lead: Record, tick: int, block: int, scratch: Floats) -> None:
    """Summarise the block that ends at `tick`, and renew the lead's noise floor and weight."""
    end = tick - ENVELOPE_LAG + 1
    for band in range(BANDS):
        total = 0.0
        for past in range(end - BLOCK, end):
            total += lead.envelope[band, past & WRAP]
        lead.block_mean[band, block % BLOCKS] = total / BLOCK
        lead.block_top[band, block % BLOCKS] = envelope_top(lead, band, end - BLOCK, end)

        count = min(block + 1, _FLOOR_BLOCKS)
        for back in range(count):
            scratch[back] = lead.block_mean[band, (block - back) % BLOCKS]
        lead.floor[band] = median_in_place(scratch, count)

        # The median of the maxima of stretches long enough to hold a beat: one artefact does not move it.
        longer = stretch = 0.0
        count = 0
        for back in range(min(block + 1, 5 * _RECENT_BLOCKS)):
            top = lead.block_top[band, (block - back) % BLOCKS]
            stretch = max(stretch, top)
            if back < _LONGER_BLOCKS:
                longer = max(longer, top)
            if (back + 1) % _RECENT_BLOCKS == 0 or back == block:
                scratch[count] = stretch
                stretch = 0.0
                count += 1
        lead.top_recent[band] = scratch[0]
        lead.top_longer[band] = longer
        lead.top_typical[band] = median_in_place(scratch, count)

        # Signal over noise power: the weighting that maximises the leads' joint signal-to-noise ratio.
        signal = qrs_level(lead, band)
        lead.weight[band] = signal / (lead.floor[band] ** 2 + (_LEAST_NOISE * signal) ** 2 + TINY**2)


@kernel
def qrs_level(lead: Record, band: int) -> float:
    """The envelope's height at a beat: learned, or until then guessed from its maxima."""
    return float(lead.level[band] if lead.level[band] > 0 else lead.top_typical[band])
