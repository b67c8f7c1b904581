"""A finished pulse's pressures, and whether it or its channel can be believed."""

import math

from online.core.kernel import Floats, Record, Records, sample_kernel
from online.core.quality import CLIPPED, DAMPED, FLAT, FLUSH, GOOD, IMPOSSIBLE, INVALID, NOISY, ZEROING
from online.pulse.line import DECAY, DIASTOLIC, FAULT, FOOT, LOWEST_MMHG, MEAN, SYSTOLIC, WRAP

_HIGHEST_MMHG = 300.0
_ZEROING_TICKS = 60
_FLUSH_MMHG = 190.0
_FLAT_MMHG = 3.0
_JUMP_MMHG = 45.0
_PLATEAU_TICKS = 25
_CLIPPED_TICKS = 16
_TROUGH_TICKS = 8
_WIGGLE = 2.0  # a clean pulse travels up once and down once, plus its dicrotic wave
_DAMPED_SWING = 0.45
# Ejection and the dicrotic wave are over after this many ticks times the root of the pulse's length in ticks.
_SYSTOLE = 5.5
_BEFORE_FOOT_TICKS = 4
_LEAST_DIASTOLE_TICKS = 6


@sample_kernel
def _range_and_mean(raw: Floats, first: int, end: int) -> tuple[float, float, float]:
    """The mean is NaN if any sample is."""
    wrap = len(raw) - 1
    low, high, total = math.inf, -math.inf, 0.0
    for index in range(first, end):
        value = raw[index & wrap]
        total += value
        if value < low:
            low = value
        if value > high:
            high = value
    return low, high, total / max(end - first, 1)


@sample_kernel
def _ticks_above(line: Record, raw: Floats, first: int, end: int, level: float) -> float:
    count = 0
    for index in range(first, end):
        count += raw[index & (len(raw) - 1)] >= level
    return float(count / line.samples_per_tick)


@sample_kernel
def _fell_at_once(line: Record) -> bool:
    return bool(line.sinking_ticks < _ZEROING_TICKS)


@sample_kernel
def measure_pulse(line: Record, raw: Floats, end_foot: float, report: Floats) -> None:
    """Read the pressures off the unfiltered samples, from this pulse's foot to the next one's."""
    per_tick = line.samples_per_tick
    first, end = round(line.foot * per_tick), round(end_foot * per_tick)
    _, systolic, mean = _range_and_mean(raw, first, end)
    diastolic, _, trough_mean = _range_and_mean(
        raw, first - round(_TROUGH_TICKS * per_tick), first + math.ceil(2 * per_tick) + 1
    )
    swing = systolic - diastolic
    travel = 0.0
    for tick in range(int(line.foot + line.delay_ticks), int(end_foot + line.delay_ticks)):
        travel += abs(line.wave[(tick + 1) & WRAP] - line.wave[tick & WRAP])

    fault = GOOD
    if math.isnan(mean + trough_mean) or end <= first:
        fault = INVALID
    elif line.is_pressure and _is_flush(line, raw, first, end, systolic):
        fault = FLUSH
    elif line.is_pressure and (systolic > _HIGHEST_MMHG or (diastolic < LOWEST_MMHG and _fell_at_once(line))):
        fault = IMPOSSIBLE
    elif travel > 2 * _WIGGLE * swing or (line.last_match < 0.7 and line.usual_count > 2):
        fault = NOISY
    elif line.is_pressure:
        jump = max(abs(systolic - line.last_systolic), abs(diastolic - line.last_diastolic))
        if jump > _JUMP_MMHG and line.usual_count > 0:
            fault = NOISY
        elif swing > 20 and _ticks_above(line, raw, first, end, systolic) >= _CLIPPED_TICKS:
            fault = CLIPPED
        elif _is_damped(line, swing, mean, end_foot - line.foot):
            fault = DAMPED
    if (fault == GOOD) | (fault == DAMPED):
        line.usual_count += 1
        rate = max(1 / line.usual_count, 0.01) if fault == GOOD else 0.0005
        line.usual_swing += rate * (swing - line.usual_swing)
        line.usual_mean += rate * (mean - line.usual_mean)
        line.usual_ticks += rate * (end_foot - line.foot - line.usual_ticks)
    line.faults += 0.35 * ((fault != GOOD) - line.faults)
    line.last_systolic, line.last_diastolic, line.open = systolic, diastolic, False
    if fault != GOOD:
        line.last_fault = fault
    elif line.faults > 0.3 or line.template_match < 0.8:  # amid artefact, one fair pulse is chance
        fault = NOISY
    report[FOOT], report[FAULT] = line.foot, fault
    report[SYSTOLIC], report[DIASTOLIC], report[MEAN] = systolic, diastolic, mean
    report[DECAY] = _decay_per_tick(line, raw, end_foot) if line.is_pressure else math.nan


@sample_kernel
def _decay_per_tick(line: Record, raw: Floats, end_foot: float) -> float:
    """-(dP/dt) / P in late diastole, from a straight line through it. NaN if diastole is too short."""
    first = round((line.foot + _SYSTOLE * math.sqrt(end_foot - line.foot)) * line.samples_per_tick)
    count = round((end_foot - _BEFORE_FOOT_TICKS) * line.samples_per_tick) - first
    if count < max(_LEAST_DIASTOLE_TICKS * line.samples_per_tick, 3):
        return math.nan
    total = moment = 0.0
    for index in range(count):
        value = raw[(first + index) & (len(raw) - 1)]
        total += value
        moment += value * (index - (count - 1) / 2)
    return float(-12 * moment / (count * count - 1) / total * line.samples_per_tick)


@sample_kernel
def _is_flush(line: Record, raw: Floats, first: int, end: int, high: float) -> bool:
    """A flush holds the line at the bag's pressure; even a very high pulse only touches its peak."""
    held = 0
    for index in range(first, end if high > _FLUSH_MMHG else first):
        held = held + 1 if raw[index & (len(raw) - 1)] >= 0.97 * high else 0
        if held >= _PLATEAU_TICKS * line.samples_per_tick:
            return True
    return False


@sample_kernel
def _is_damped(line: Record, swing: float, mean: float, ticks: float) -> bool:
    """A clot or bubble shrinks the swing but leaves the mean and the rate. A failing heart does not."""
    return bool(
        line.usual_count >= 10
        and swing < _DAMPED_SWING * line.usual_swing
        and abs(mean - line.usual_mean) < 0.08 * line.usual_mean
        and abs(ticks - line.usual_ticks) < 0.25 * line.usual_ticks
    )


@sample_kernel
def assess_line(lines: Records, raw: Floats, end_tick: int, span: int) -> tuple[int, float]:
    """The channel's quality over the last `span` ticks, and its mean."""
    line = lines[0]
    half = max(span // 2, 1)
    invalid = 0
    for tick in range(end_tick - half, end_tick):
        invalid += line.invalid[tick & WRAP]
    if 2 * invalid >= half:
        return INVALID, math.nan
    end = line.sample_count
    first = end - max(int(span * line.samples_per_tick), 1)
    low, high, mean = _range_and_mean(raw, first, end)
    pulseless = end_tick - line.last_tick > 375
    if line.is_pressure:
        if _is_flush(line, raw, first, end, high):
            return FLUSH, mean
        if low < LOWEST_MMHG and _fell_at_once(line):
            near_zero = _ticks_above(line, raw, first, end, -LOWEST_MMHG)
            if near_zero - _ticks_above(line, raw, first, end, LOWEST_MMHG) > 50:
                return ZEROING, mean
        if high > _HIGHEST_MMHG or low < -LOWEST_MMHG:
            return IMPOSSIBLE, mean
        if high - low < _FLAT_MMHG and span > 200:
            return FLAT, mean
    elif high == low and span > 200:
        return FLAT, mean
    if pulseless:
        return FLAT, mean
    if line.faults > 0.5:
        return line.last_fault, mean
    return NOISY if line.template_match < 0.8 and line.level > 0 else GOOD, mean
