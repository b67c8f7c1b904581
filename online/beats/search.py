"""The QRS search, tick by tick: find candidates, judge them, settle the doubtful ones, report beats."""

import numpy as np

from online.beats.envelope import (
    ENVELOPE_LAG,
    TINY,
    close_block,
    envelope_top,
    extend_envelopes,
    qrs_level,
)
from online.beats.evidence import LOOK_AHEAD, describe, is_live, remember
from online.beats.lead import BANDS, BLOCK, MEMORY, SLOPE, WRAP
from online.beats.network import Singles, vote
from online.beats.peak import locate_peak
from online.beats.rhythm import (
    NEVER,
    PENDING,
    REFRACTORY,
    best_path,
    earn_trust,
    interval_log_odds,
    learn_interval,
    scepticism,
)
from online.beats.template import learn_beat, match_template
from online.kernel import Floats, Record, Records, kernel

# Until there is a first beat, the last few seconds are searched twice: to learn, then to report.
LEARNING_TICKS = 12 * BLOCK - 1
_RETRY_TICKS = 4 * BLOCK
_LOOK_BACK_TICKS = 20 * BLOCK
LONGEST_WAIT = 160  # ticks that a doubtful candidate may wait for what follows it
_APART = 7  # a candidate tops the joint envelope this many ticks either side
_SMALLEST = 0.06  # of a lead's usual QRS
_CERTAIN = 4.0
_HOPELESS = -6.0
_HIDES_A_BEAT = 10  # ticks with no valid lead

# Columns of a reported beat.
PEAK, KNOWN, CENTRE, LOG_ODDS, AFTER_GAP, ROUGHLY_TIMED = range(6)
BEAT_COLUMNS = 6


@kernel
def search(
    leads: Records,
    tracks: Records,
    history: Floats,
    weights: Singles,
    first_tick: int,
    end_tick: int,
    last_centre: int,
    features: Singles,
    judged_ticks: Floats,
    beats: Floats,
) -> int:
    """Fill `beats` with those that these ticks settle, and return how many.

    No candidate after `last_centre` is considered, and reaching it settles every doubt: that ends a stream.
    `features` and `judged_ticks` are rings of the latest candidates, one long except in training.
    """
    track = tracks[0]
    scratch = np.empty(16)
    singles = np.empty(128, np.float32)
    found = 0
    for now in range(first_tick, end_tick):
        _listen(leads, track, now, scratch)
        newest, ending = now - LOOK_AHEAD, now - LOOK_AHEAD == last_centre
        first_centre, passes = newest, 1
        if track.last_beat == NEVER:
            waited = now - track.start - LEARNING_TICKS
            if not ending and (waited < 0 or waited % _RETRY_TICKS):
                continue
            first_centre, passes = max(now - _LOOK_BACK_TICKS, track.start), 2
            for tick in range(first_centre, now - ENVELOPE_LAG + 1):
                _weigh_leads(leads, track, tick)
        for remaining in range(passes - 1, -1, -1):
            if passes > 1:
                found = track.pending = track.blind_run = 0
                track.last_beat = track.last_peak = track.last_blind = NEVER
                track.swept = first_centre
            for centre in range(first_centre, newest + 1):
                certain = False
                if _is_candidate(leads, track, centre):
                    slot = track.judged % len(features)
                    judged_ticks[slot] = centre
                    log_odds = _judge(leads, track, weights, centre, features[slot], singles, scratch)
                    certain = _enter(track, centre, log_odds)
                    if passes == 1:  # a search of the past must not rewrite what was known then
                        track.log_odds[centre & WRAP] = log_odds
                horizon = centre + LOOK_AHEAD
                closing = centre == newest and (ending or remaining > 0)
                while track.pending and (certain or closing or _is_overdue(track, horizon)):
                    last = best_path(track, horizon, certain)
                    found = _settle_oldest(leads, track, history, last, now, beats, found, scratch)
            if not found:
                break
        _sweep_blind(track, now - LONGEST_WAIT - 1)
    return found


@kernel
def _listen(leads: Records, track: Record, now: int, scratch: Floats) -> None:
    blind = True
    for lead in leads:
        extend_envelopes(lead, now)
        if (now - track.start) % BLOCK == BLOCK - 1:
            close_block(lead, now, (now - track.start) // BLOCK, scratch)
        blind &= lead.invalid[now & WRAP] != 0
    track.blind[now & WRAP] = blind
    track.log_odds[now & WRAP] = 0.0
    _weigh_leads(leads, track, now - ENVELOPE_LAG)


@kernel
def _weigh_leads(leads: Records, track: Record, tick: int) -> None:
    """Scaled so that the sum does not jump when the weights are renewed."""
    total = usual = 0.0
    for lead in leads:
        for band in range(BANDS):
            total += lead.weight[band] * lead.envelope[band, tick & WRAP]
            usual += lead.weight[band] * qrs_level(lead, band)
    track.joint[tick & WRAP] = total / (usual + TINY)


@kernel
def _is_candidate(leads: Records, track: Record, centre: int) -> bool:
    height = track.joint[centre & WRAP]
    for offset in range(1, _APART + 1):
        if track.joint[(centre - offset) & WRAP] >= height or track.joint[(centre + offset) & WRAP] > height:
            return False
    for lead in leads:
        usual = min(qrs_level(lead, SLOPE), lead.top_recent[SLOPE])
        if lead.envelope[SLOPE, centre & WRAP] > _SMALLEST * usual + TINY and is_live(lead, centre):
            return True
    return False


@kernel
def _judge(
    leads: Records,
    track: Record,
    weights: Singles,
    centre: int,
    features: Singles,
    singles: Singles,
    scratch: Floats,
) -> float:
    slot = track.judged % MEMORY
    for which in range(len(leads)):
        describe(leads[which], track, centre, features[which], singles)
        remember(leads[which], slot, centre)
    vote(weights, features, singles, scratch[:1])
    track.memory_tick[slot] = centre
    track.memory_log_odds[slot] = scratch[0]
    track.judged += 1
    return float(scratch[0])


@kernel
def _enter(track: Record, centre: int, log_odds: float) -> bool:
    """Queue a candidate that could be a beat, and say whether it certainly is one."""
    if centre - track.last_beat < REFRACTORY:
        return False
    earn_trust(track, centre, log_odds)
    if log_odds < _HOPELESS:
        return False
    track.pending_tick[track.pending] = centre
    track.pending_log_odds[track.pending] = log_odds
    track.pending += 1
    timing = interval_log_odds(track, centre - track.last_beat)
    return log_odds + timing - scepticism(track) > _CERTAIN


@kernel
def _is_overdue(track: Record, now: int) -> bool:
    return bool(track.pending == PENDING or now - track.pending_tick[0] >= LONGEST_WAIT)


@kernel
def _settle_oldest(
    leads: Records,
    track: Record,
    history: Floats,
    last: int,
    now: int,
    beats: Floats,
    found: int,
    scratch: Floats,
) -> int:
    """Accept the oldest pending candidate if the best path, which ends on `last`, starts on it."""
    while last > 0:
        last = track.path_from[last]
    if last == 0:
        beats[found, KNOWN] = now
        _accept(leads, track, history, beats[found], scratch)
        found += 1
    kept = 0
    for slot in range(1, track.pending):
        if track.pending_tick[slot] - track.last_beat >= REFRACTORY:
            track.pending_tick[kept] = track.pending_tick[slot]
            track.pending_log_odds[kept] = track.pending_log_odds[slot]
            kept += 1
    track.pending = kept
    return found


@kernel
def _accept(leads: Records, track: Record, history: Floats, beat: Floats, scratch: Floats) -> None:
    centre, log_odds = track.pending_tick[0], track.pending_log_odds[0]
    timing_lead = _choose_timing_lead(leads, track.timing_lead, centre)
    peak = float(centre)
    for which in range(len(leads)):
        lead = leads[which]
        if is_live(lead, centre):
            match, shift = match_template(lead, centre)
            if which == timing_lead:
                peak = locate_peak(lead, history[which], centre, match, shift)
            learn_beat(lead, centre, match, shift, log_odds > _CERTAIN)

    _sweep_blind(track, centre)
    after_gap = track.last_blind >= track.last_beat
    if not after_gap:
        learn_interval(track, centre - track.last_beat, scratch)
    # Two complexes can share their largest deflection; their peaks must still come in order.
    beat[PEAK] = track.last_peak = max(peak, track.last_peak + REFRACTORY / 2, track.start)
    beat[CENTRE] = centre
    beat[LOG_ODDS] = log_odds
    beat[AFTER_GAP] = after_gap
    beat[ROUGHLY_TIMED] = timing_lead != track.timing_lead
    for tick in range(centre - 6, centre + 6):
        if leads[timing_lead].invalid[tick & WRAP]:
            beat[ROUGHLY_TIMED] = True
    track.last_beat, track.timing_lead = centre, timing_lead


@kernel
def _choose_timing_lead(leads: Records, current: int, centre: int) -> int:
    """Leads peak at different times, so stay with one, by preference the first, while it is good enough."""
    best, best_score = current, 0.0
    for which in range(len(leads)):
        lead = leads[which]
        if is_live(lead, centre):
            signal = min(qrs_level(lead, SLOPE), 4 * envelope_top(lead, SLOPE, centre - 3, centre + 4))
            score = min(signal / (lead.floor[SLOPE] + TINY), 6.0)
            score *= (1.6 if which == current else 1.0) * (1.7 if which == 0 else 1.0)
            if score > best_score:
                best, best_score = which, score
    return best


@kernel
def _sweep_blind(track: Record, end_tick: int) -> None:
    for tick in range(track.swept, end_tick):
        track.blind_run = track.blind_run + 1 if track.blind[tick & WRAP] else 0
        if track.blind_run >= _HIDES_A_BEAT:
            track.last_blind = tick
    track.swept = max(track.swept, end_tick)
