"""Decides when each message reaches its bed, and how it is answered. It reads no socket."""

import logging
from collections.abc import Callable

from monitor.live.beds import BedFailure, StreamReplaced, Ward
from monitor.server.backlog import Arrival, Backlog, Inlet
from monitor.server.pacing import Pacer
from monitor.server.publisher import Publisher
from monitor.server.replies import Replies
from monitor.server.runs import ChunkRun, ChunkRuns
from monitor.server.takeover import Connections, Takeovers
from monitor.store.journal import Closed
from streams.protocol import wire
from streams.protocol.bundles import is_bundle, unpack_bundle
from streams.protocol.samples import InputError
from streams.support.throttle import LogThrottle

log = logging.getLogger(__name__)

_LOG_LINES = 10
# Once a bundle has held up the others for this long, the rest of its work waits in the backlog.
_BUNDLE_S = 0.02


class Intake:
    """A chunk that simply follows its stream's last joins a run. Any other message goes alone, after it."""

    def __init__(
        self,
        ward: Ward,
        connections: Connections,
        publisher: Publisher,
        replies: Replies,
        clock: Callable[[], float],
    ) -> None:
        self.messages = self.refusals = 0
        self.backlog = Backlog()
        self._ward, self._publisher, self._replies, self._clock = ward, publisher, replies, clock
        self._runs, self._takeovers, self._pacer = (
            ChunkRuns(),
            Takeovers(ward, connections),
            Pacer(ward, clock),
        )
        self._log = LogThrottle(log, _LOG_LINES)

    @property
    def is_holding(self) -> bool:
        """Whether any message waits for a time to pass."""
        return bool(self._takeovers.waiting or self._pacer.lanes or self._runs.held)

    def unread_beds(self) -> set[str]:
        """Those whose messages have come, but have not been taken."""
        return {*self.backlog.beds, *(run.bed for run in self._runs), *(bed for bed, _ in self._pacer.lanes)}

    def oldest_s(self, now_s: float) -> float:
        """When the message came that has waited longest for the monitor's time."""
        return min([self.backlog.oldest_s(now_s), *(run.since_s for run in self._runs.due)])

    def note_resumed(self) -> None:
        self._takeovers.resumed_s = self._pacer.resumed_s = self._clock()

    def add(self, inlet: Inlet, frames: list[bytes], at_s: float) -> None:
        self.messages += 1
        try:
            header = wire.decode_header(frames[0])
        except Exception as error:
            if not inlet.is_bundled and is_bundle(frames[0]):
                self._add_bundle(inlet, frames, at_s)
            else:
                self._keep_order(inlet, None)
                self.refuse(inlet, frames, error)
            return
        run = self._runs.by_bed.get(header.bed)
        if not inlet.is_bundled:
            self._keep_order(inlet, run)
        if run and header.bed not in self.backlog.beds and run.add(inlet, header, frames, at_s):
            self._runs.queue(run)
        else:
            self._add_alone(inlet, header, frames, at_s)

    def work(self, until_s: float, read_until_s: float) -> bool:
        """Give the beds what is due, but for the backlog. Returns whether that was all of it."""
        runs = self._runs
        runs.release_overdue(read_until_s)
        while True:
            has_worked = bool(self._pacer.lanes) and self._take_turn(read_until_s)
            if runs.due:
                self._take_run(next(iter(runs.due)))
            elif not has_worked:
                return True
            if self._clock() >= until_s:
                return False

    def take_from_backlog(self) -> None:
        """One message, and the chunks behind it that make a run."""
        arrival = self.backlog.pop()
        bed = arrival.header.bed
        self._take(arrival)
        run = self._runs.by_bed.get(bed)
        while run and (it := self.backlog.next_of(bed)) and run.add(it.inlet, it.header, it.frames, it.at_s):
            self._runs.queue(run)
            self.backlog.pop(bed)

    def catch_up(self, bed: str) -> None:
        """Give the bed its run now."""
        if (run := self._runs.by_bed.get(bed)) and run.chunks:
            self._take_run(run)

    def finish(self) -> None:
        for run in self._runs:
            self._take_run(run)

    def settle_takeover(self, read_until_s: float) -> None:
        if self._takeovers.waiting:
            for bed, _ in list(self._takeovers.waiting):
                self.catch_up(bed)
            if verdict := self._takeovers.settle(read_until_s, self.backlog.beds):
                if verdict.objection:
                    header = verdict.held[0].header
                    self._ward.close_stream(header.bed, header.stream, Closed(verdict.objection, 0))
                self.backlog.put_back(verdict.held)

    def tick(self) -> None:
        self._runs.fit_to(self._ward.streams)
        self._log.flush()

    def refuse(self, inlet: Inlet, frames: list[bytes], error: Exception) -> None:
        address = wire.read_address(frames[0])
        self.refusals += 1
        is_our_fault = isinstance(error, BedFailure) or not isinstance(error, InputError)
        whose = "" if address.bed is None else f" of bed {address.bed!r}"
        self._log.warn("refused a message%s: %s", whose, error, exc_info=error if is_our_fault else None)
        self._replies.refuse(inlet, address, str(error), replaced=isinstance(error, StreamReplaced))

    def _add_bundle(self, inlet: Inlet, frames: list[bytes], at_s: float) -> None:
        self._keep_order(inlet, None)
        try:
            messages = unpack_bundle(frames)
        except Exception as error:
            self.refuse(inlet, frames, error)
            return
        self.messages -= 1
        inlet, at_s = Inlet(inlet.sender, inlet.fd, True), self._clock()
        for message in messages:
            self.add(inlet, message, at_s)

    def _keep_order(self, inlet: Inlet, own: ChunkRun | None) -> None:
        """A feed that does not number its messages tells their replies apart by their order."""
        if (earlier := self._runs.by_inlet.get(inlet)) and earlier is not own:
            self._take_run(earlier)

    def _add_alone(self, inlet: Inlet, header: wire.Header, frames: list[bytes], at_s: float) -> None:
        self.catch_up(header.bed)
        try:
            arrival = Arrival(inlet, at_s, frames, header, wire.read_block(header, frames))
        except Exception as error:
            self.refuse(inlet, frames, error)
            return
        must_wait = inlet.is_bundled and self._clock() - at_s > _BUNDLE_S
        if not self.backlog.keeps(arrival, must_wait):
            self._take(arrival)

    def _take(self, arrival: Arrival) -> None:
        self._close_run(arrival.header)
        if self._takeovers.keeps(arrival):
            return
        try:
            if self._takeovers.joins(arrival) and isinstance(arrival.block, list):
                self._ward.join(arrival.header, arrival.block, arrival.at_s)
        except Exception as error:
            self.refuse(arrival.inlet, arrival.frames, error)
            return
        is_taken = not self._pacer.keeps(arrival) and self._hand_over(arrival)
        # A joined bed gets other samples than were sent, and each of its messages may have to wait.
        if is_taken and self._ward.last_fed is arrival.block and isinstance(arrival.block, list):
            self._runs.follow(arrival, len(self._ward.streams[arrival.header.bed].channels))
        self._takeovers.note(arrival)

    def _close_run(self, header: wire.Header) -> None:
        if run := self._runs.by_bed.get(header.bed):
            self.catch_up(header.bed)
            run.is_open = run.is_open and run.is_repeat(header)

    def _take_run(self, run: ChunkRun) -> None:
        self._runs.remove(run)
        whole, chunks = run.take()
        inlet, stream = whole.inlet, self._ward.streams.get(run.bed)
        # The bed may have been discharged since the run's last chunks.
        if stream and stream.id == whole.header.stream and not stream.joined:
            try:
                self._feed(whole)
            except Exception as error:
                # A failure counts against one message. After a refusal, which changed nothing, each is tried.
                if isinstance(error, BedFailure) or not isinstance(error, InputError) or len(chunks) == 1:
                    self.refuse(inlet, chunks.pop(0), error)
            else:
                self._replies.accept(inlet, whole.header, len(chunks))
                self._takeovers.note(whole)
                return
        run.is_open = False
        for frames in chunks:
            self._take(Arrival(inlet, whole.at_s, frames, *wire.unpack(frames)))

    def _take_turn(self, read_until_s: float) -> bool:
        """Returns whether a message that waited for another device has been dealt with."""
        turn = self._pacer.next_turn(read_until_s, self.backlog.beds)
        if turn and turn.objection:
            self.refuse(turn.arrival.inlet, turn.arrival.frames, InputError(turn.objection))
        elif turn:
            self._close_run(turn.arrival.header)
            self._hand_over(turn.arrival)
        return turn is not None

    def _hand_over(self, arrival: Arrival) -> bool:
        """Returns False if it was refused."""
        try:
            expected = self._feed(arrival)
        except Exception as error:
            self.refuse(arrival.inlet, arrival.frames, error)
            return False
        self._replies.answer(arrival.inlet, arrival.header, expected)
        return True

    def _feed(self, arrival: Arrival) -> int | None:
        header, ward = arrival.header, self._ward
        expected = ward.take(header, arrival.block, arrival.frames, arrival.at_s)
        if isinstance(ward.last_fed, list) and self._publisher.is_watched(header.bed):
            self._publisher.send_trace(header.bed, ward.last_fed, ward.streams[header.bed].bed.origin_s)
        return expected
