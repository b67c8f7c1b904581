"""A bed whose source gives beats, not waveforms. Its clock is the latest beat's time."""

import math
from collections.abc import Collection, Iterator

from msgspec import Struct
from msgspec.structs import replace

from monitor.pipeline.findings import (
    BeatFound,
    BeatLabelled,
    CycleCompleted,
    Finding,
    PauseVouched,
    Resumed,
    SecondPassed,
)
from online.core.slotted import Slotted
from online.cycles.labels import BeatTraits, CycleMaker, CycleSettings
from online.cycles.vitals import Pressures
from online.results import Beat
from streams.protocol.limits import BRIDGED_S, LATEST_S, check_jump
from streams.protocol.samples import BeatBatch, GivenBeat, InputError

# The stream ends just after its last beat.
_END_AFTER_S = 0.001


class _OpenBeat(Struct, frozen=True, gc=False):
    """The latest beat. It becomes a cycle when the next one comes."""

    beat: Beat
    given: GivenBeat


class GivenBeats(Slotted):
    def __init__(self, settings: CycleSettings, origin_s: int) -> None:
        self.now_s = float(origin_s)
        self._origin_s = origin_s
        self._maker = CycleMaker(settings)
        self._next_index = 0
        self._second = origin_s + 1
        self._rr_step_ms = 0.0
        self._open: _OpenBeat | None = None

    def check(self, batch: BeatBatch) -> None:
        previous_s = self.now_s - self._origin_s if self._open else -1e-9
        repeats = max(self._next_index - batch.first_index, 0)
        if any(self._origin_s + beat.t > self.now_s for beat in batch.beats[:repeats]):
            raise InputError(
                f"new beats have first_index {batch.first_index}, but the count has reached "
                f"{self._next_index}: if that is wrong, start a new stream"
            )
        for beat in batch.beats[repeats:]:
            if not previous_s < beat.t < LATEST_S:
                raise InputError(f"beat times must rise from 0, but {beat.t:g} s follows {previous_s:g} s")
            if previous_s >= 0:
                check_jump("a beat's time", beat.t - previous_s)
            for name in ("rr_ms", "sbp_mmhg", "dbp_mmhg", "map_mmhg"):
                value = getattr(beat, name)
                if value is not None and not 0.001 <= value < LATEST_S:
                    raise InputError(
                        f"the beat at {beat.t:g} s has {name} {value:g}; leave out what is unknown"
                    )
            previous_s = beat.t

    def add(self, batch: BeatBatch) -> Iterator[list[Finding]]:
        """The findings of one beat at a time."""
        if batch.beats:
            self._rr_step_ms = batch.rr_step_ms
        for index, given in enumerate(batch.beats, batch.first_index):
            if index >= self._next_index:
                if index and not self._next_index:
                    yield self._begin_at(given.t)
                follows = index == self._next_index and given.rr_ms is not None
                self._next_index = index + 1
                yield self._take(given, follows)

    def flush(self, standing: Collection[str]) -> Iterator[list[Finding]]:
        yield self._close(None, self.end().t)

    def end(self) -> SecondPassed:
        end_s = self.now_s + _END_AFTER_S
        return SecondPassed(end_s, end_s, {})

    def _begin_at(self, t: float) -> list[Finding]:
        """A stream may begin in the middle of its count. Nobody watched the time before that."""
        self._second = math.floor(self._origin_s + t) + 1
        return [Resumed(self._second - 1)]

    def _take(self, given: GivenBeat, follows: bool) -> list[Finding]:
        at = self._origin_s + given.t
        beat = Beat(t=at, rr_ms=given.rr_ms if follows else None, source="given")
        found: list[Finding] = [PauseVouched(at)] if follows and self._open and given.label != "Q" else []
        for second in range(self._second, min(math.ceil(at), self._second + BRIDGED_S)):
            found.append(SecondPassed(at, float(second), {}))
        self._second = max(self._second, math.ceil(at))
        found += [*self._close(beat.rr_ms, at), BeatFound(at, beat, math.inf)]
        if given.sbp_mmhg or given.dbp_mmhg or given.map_mmhg:
            found.append(Pressures(at, given.sbp_mmhg, given.dbp_mmhg, given.map_mmhg))
        self._open, self.now_s = _OpenBeat(beat, given), at
        return found

    def _close(self, next_rr_ms: float | None, at: float) -> list[Finding]:
        if self._open is None:
            return []
        beat, given, self._open = self._open.beat, self._open.given, None
        cycle = self._maker.make(beat, next_rr_ms, BeatTraits(given.label), self._rr_step_ms)
        labelled = BeatLabelled(at, cycle, math.inf if given.label == "V" else -math.inf)
        if given.sbp_mmhg or given.dbp_mmhg or given.map_mmhg:
            cycle = replace(cycle, sbp_mmhg=given.sbp_mmhg, dbp_mmhg=given.dbp_mmhg, map_mmhg=given.map_mmhg)
        return [labelled, CycleCompleted(at, cycle)]
