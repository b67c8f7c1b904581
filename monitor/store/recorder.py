"""Gathers messages, events and changes of state into batches, and holds replies until those are stored."""

import logging
import math
import queue
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from monitor.store.checkpoints import Checkpoint, fingerprint
from monitor.store.journal import Closed, Journal, OpenStream
from monitor.store.records import AlertListRecord, StayRecord
from monitor.store.retention import SPARED_ROWS
from monitor.store.rows import Line, contents_of, encode_row, join_rows, lane_of
from monitor.store.stay_settings import describe_settings
from monitor.store.stream_records import describe_stream
from monitor.store.writer import Batch, HistoryPart, Writer
from online.alerts.conditions import Alert
from online.core.state import save
from streams.protocol.blocks import Block
from streams.protocol.events import Event
from streams.protocol.kinds import estimator_specs

log = logging.getLogger(__name__)

# An idle monitor commits at once for one bed, and less often for many. A busy one keeps to the longest wait.
_COMMIT_WAIT_PER_BED_S, _LONGEST_COMMIT_WAIT_S = 0.0002, 0.04
_CHECKPOINT_SHARE, _CHECKPOINT_APART_S, _CHECKPOINT_PATIENCE_S = 0.1, 1.0, 0.5
_STALLED_S, _RETRY_S, _FAULT_OVER_S, _STOP_S = 5.0, 1.0, 3.0, 30.0
# While the disk fails, this much is kept in memory for its return.
_HELD_BYTES = 64 << 20


@cache
def is_history(kind: str) -> bool:
    """Whether windows and baselines are rebuilt from such events."""
    return kind == "cycle" or kind in estimator_specs()


@dataclass(slots=True, eq=False)
class Stay:
    """`record` is current but for its stream and latest events, which are filled in when it is stored."""

    record: StayRecord
    stream: OpenStream | None = None
    latest: dict[str, bytes] = field(default_factory=dict)
    history: list[bytes] = field(default_factory=list)
    # Those that are in no row yet.
    events: list[Line] = field(default_factory=list)
    checkpoint_due_s: float = 0.0
    checkpointed_at: float = 0.0
    checkpoint_rows: int = 0
    # Of the joined devices, when they were last stored.
    revision: int = 0
    # Whether its record has this monitor's settings, which may differ from the last one's.
    has_settings: bool = False
    lane: int = field(init=False)

    def __post_init__(self) -> None:
        self.lane = lane_of(self.record.id)


class Recorder(Journal):
    """Lives on the monitor's thread. One batch at a time is with the writer."""

    def __init__(
        self,
        writer: Writer,
        stays: list[Stay],
        next_id: int,
        checkpoint_every_s: float,
        describe_alert_list: Callable[[str], AlertListRecord | None],
    ) -> None:
        self.wake = writer.wake
        self._writer, self._next_id, self._every_s = writer, next_id, checkpoint_every_s
        self._describe_alert_list = describe_alert_list
        # Each bed's latest.
        self._stays = {stay.record.bed: stay for stay in stays}
        # The encoded rows that wait for the next batch, by lane, and the stays that may have events in none.
        self._lanes: dict[int, list[bytes]] = defaultdict(list)
        self._grown: dict[Stay, None] = {}
        self._alert_lists: set[str] = set()
        self._due: dict[Stay, None] = {}
        self._batch = Batch()
        self._replies: list[Callable[[], object]] = []
        self._writing: tuple[Batch, list[Callable[[], object]]] | None = None
        self._handed_at = self._checkpoint_at = self._retry_at = 0.0
        self._failure: str | None = None
        self._fault_seen: tuple[str | None, float] = (None, -math.inf)
        self._has_dropped = False

    def open_stay(self, bed: str) -> None:
        stay = self._stays[bed] = Stay(StayRecord(self._next_id, bed, time.time()))
        self._next_id += 1
        # Beds that open together must not fall due together.
        stay.checkpoint_due_s = self._every_s * (0.5 + stay.record.id * 0.618 % 0.5)
        self._mark(stay)

    def reset_stay(self, bed: str) -> None:
        stay = self._stays[bed]
        self._cut_row(stay)
        stay.stream, stay.latest, stay.history = None, {}, []
        stay.record.first_row, stay.record.at_s, stay.checkpoint_due_s = stay.record.rows, 0.0, self._every_s
        self._mark(stay)

    def close_stay(self, bed: str) -> None:
        stay = self._stays[bed]
        stay.record.is_open, stay.stream, stay.history = False, None, []
        self._mark(stay)

    def forget(self, bed: str) -> None:
        self._stays.pop(bed, None)
        self._alert_lists.add(bed)

    def add_message(self, stream: OpenStream, sender: str, block: Block) -> None:
        stay = self._stays[stream.bed.name]
        record, origin_s = stay.record, stream.bed.origin_s
        if (at_s := origin_s + stream.length_s) > record.at_s:
            record.at_s = at_s
        device = stream if stream.joined is None else stream.sender(sender)
        next_message = device.next_message if device else 0
        parts, beats = contents_of(block)
        row = encode_row(
            record.id, record.rows, record.at_s, stay.events, origin_s, sender, next_message, parts, beats
        )
        self._lanes[stay.lane].append(row)
        stay.events.clear()
        record.rows += 1
        if stay.stream is not stream:
            if record.rows == 1:
                given_s = stream.start_unix_s
                record.start_unix_s = time.time() - stream.length_s if given_s is None else given_s
            stay.stream = stream
            self._mark(stay)
        if record.at_s >= stay.checkpoint_due_s or record.rows - stay.checkpoint_rows > SPARED_ROWS // 2:
            self._due[stay] = None

    def note_devices(self, stream: OpenStream) -> None:
        stay = self._stays[stream.bed.name]
        if stream.joined and stream.joined.revision != stay.revision:
            stay.record.has_joined = True
            self._mark(stay)

    def add_event(self, event: Event, line: bytes) -> None:
        if stay := self._stays.get(event.bed):
            stay.events.append((kind := event.kind, event.result.t, line))
            self._grown[stay] = None
            if kind != "alert":
                stay.latest[kind] = line
                if is_history(kind):
                    stay.history.append(line)
            elif isinstance(event.result, Alert) and event.result.priority == "high":
                # A checkpoint then holds the alarm too, should the journal be lost.
                stay.checkpoint_due_s = 0.0
                self._due[stay] = None

    def note_alerts(self, bed: str) -> None:
        self._alert_lists.add(bed)

    def close_stream(self, bed: str, stream: str, closed: Closed) -> None:
        self._batch.closed_streams[bed, stream] = closed

    def when_stored(self, reply: Callable[[], object]) -> None:
        if self._failure or not (self._writing or self._replies or self._has_news()):
            reply()
        else:
            self._replies.append(reply)

    def fault(self) -> str | None:
        now = time.monotonic()
        if current := self._failure or self._writer.checkpoint_fault or self._writer.sync_fault:
            self._fault_seen = current, now
        if self._writer.checkpoint_fault and not self._due:
            # Only another attempt shows that the fault is over.
            self._due = dict.fromkeys([stay for stay in self._stays.values() if stay.stream][:1])
            if not self._due:
                self._writer.checkpoint_fault = None
        reason, seen_at = self._fault_seen
        return reason if now - seen_at < _FAULT_OVER_S else None

    def tend(self, *, idle: bool) -> float:
        now = time.monotonic()
        if self._writing:
            if not self._writer.results.empty():
                self._finish(self._writer.results.get())
            elif now - self._handed_at > _STALLED_S:
                self._fail("the disk does not answer")
        if self._failure and now >= self._retry_at:
            self._retry_at = now + _RETRY_S
            self._gather()
            self._shed()
            if not self._writing:
                self._hand_over()
        if self._writing or self._failure:
            return _RETRY_S
        if self._due and now >= self._checkpoint_at + (0 if idle else _CHECKPOINT_PATIENCE_S):
            self._checkpoint_next(now)
        if not self._has_news():
            self._send(self._replies)
            return _RETRY_S
        wait_s = min(_COMMIT_WAIT_PER_BED_S * (len(self._stays) - 1) if idle else 1, _LONGEST_COMMIT_WAIT_S)
        if (left_s := self._handed_at + wait_s - now) > 0:
            return left_s
        self._hand_over()
        return _RETRY_S

    def stop(self, flush: Callable[[bool], None]) -> None:
        """Events of the flush are kept apart, because a bed that resumes will work them out in full."""
        try:
            self._commit()
            stays = [stay for stay in self._stays.values() if stay.stream]
            for stay in stays:
                if not self._failure:
                    self._checkpoint(stay)
                    self._commit()
            flush(False)
            self._grown.clear()
            self._alert_lists.clear()
            self._batch.flushed = {it.record.id: b"\n".join(line for *_, line in it.events) for it in stays}
            self._commit()
            if self._failure:
                log.error("the latest samples and events were not stored: %s", self._failure)
        finally:
            self._writer.close(0 if self._writing else _STOP_S, tidies=True)

    def _has_news(self) -> bool:
        batch = self._batch
        return bool(self._lanes or self._grown or self._alert_lists or batch.stays or batch.closed_streams)

    def _cut_row(self, stay: Stay) -> None:
        """For events that no message has followed."""
        if stay.events:
            record = stay.record
            self._lanes[stay.lane].append(encode_row(record.id, record.rows, record.at_s, stay.events))
            stay.events.clear()
            record.rows += 1

    def _mark(self, stay: Stay) -> None:
        """Store how the stay stands, so that a restart need read no earlier row."""
        self._cut_row(stay)
        record, it = stay.record, stay.stream
        if it and not stay.has_settings:
            record.settings, stay.has_settings = describe_settings(it.bed.settings), True
        stay.revision = it.joined.revision if it and it.joined else 0
        if stay.history:
            self._batch.history.append(HistoryPart(record.id, record.rows, stay.history))
            stay.history = []
        self._batch.stays[record.id] = replace(
            record,
            stream=it and describe_stream(it),
            latest={kind: Raw(line) for kind, line in stay.latest.items()},
        )
        self._batch.memories[record.id] = msgspec.json.encode(it.bed.memory) if it else None

    def _checkpoint_next(self, now: float) -> None:
        stay = next(iter(self._due))
        del self._due[stay]
        if stay.stream and now >= stay.checkpointed_at + _CHECKPOINT_APART_S and not self._batch.checkpoint:
            self._checkpoint(stay)
            self._checkpoint_at = now + (time.monotonic() - now) / _CHECKPOINT_SHARE

    def _checkpoint(self, stay: Stay) -> None:
        self._mark(stay)
        stay.checkpoint_due_s, stay.checkpointed_at = stay.record.at_s + self._every_s, time.monotonic()
        stay.checkpoint_rows = stay.record.rows
        try:
            if stay.stream:
                state = save(stay.stream.bed)
                record, alert_list = (
                    self._batch.stays[stay.record.id],
                    self._describe_alert_list(stay.record.bed),
                )
                self._batch.checkpoint = Checkpoint(
                    fingerprint=fingerprint(),
                    stay=record.id,
                    rows=record.rows,
                    state=state,
                    record=msgspec.json.encode(record),
                    alert_list=msgspec.json.encode(alert_list) if alert_list else None,
                    memory=self._batch.memories[record.id],
                )
        except Exception:
            log.exception("bed %r cannot be checkpointed, so a restart will rebuild it", stay.record.bed)

    def _gather(self) -> None:
        for stay in self._grown:
            if stay.record.is_open:
                self._cut_row(stay)
            else:
                self._mark(stay)
        for lane, rows in self._lanes.items():
            self._batch.log.append((lane, data := join_rows(rows)))
            self._batch.size_bytes += len(data)
        self._lanes.clear()
        for bed in self._alert_lists:
            record = self._describe_alert_list(bed)
            self._batch.alert_lists[bed] = msgspec.json.encode(record) if record else None
        self._grown, self._alert_lists = {}, set()

    def _hand_over(self) -> None:
        self._gather()
        self._writing, self._handed_at = (self._batch, self._replies), time.monotonic()
        self._writer.batches.put(self._batch)
        self._batch, self._replies = Batch(), []

    def _finish(self, failure: str | None) -> None:
        assert self._writing
        (batch, replies), self._writing = self._writing, None
        self._send(replies)
        if failure:
            batch.extend(self._batch)
            self._batch = batch
            self._fail(failure)
        elif self._failure:
            log.info("the data directory can be written again")
            self._failure = None
            if self._has_dropped:
                # The journal has a hole, which only a later state can bridge.
                self._has_dropped = False
                for stay in self._stays.values():
                    stay.checkpoint_due_s, stay.checkpointed_at = 0.0, -math.inf
                    self._due[stay] = None

    def _fail(self, failure: str) -> None:
        """Feeds that waited for replies would stop, and with them the alarms."""
        if not self._failure:
            log.error("cannot write to the data directory (%s): monitoring goes on without it", failure)
        self._failure, self._fault_seen = failure, (failure, time.monotonic())
        self._send(self._writing[1] if self._writing else [])
        self._send(self._replies)

    def _shed(self) -> None:
        for stay in self._due:
            self._mark(stay)
        self._due.clear()
        if self._batch.size_bytes > _HELD_BYTES:
            if not self._has_dropped:
                log.error("too much waits for the disk: the journal will have a gap")
            self._batch.log, self._batch.history, self._batch.size_bytes = [], [], 0
            self._has_dropped = True

    def _commit(self) -> None:
        """Store everything, and wait for it."""
        with suppress(queue.Empty):
            if self._writing:
                self._finish(self._writer.results.get(timeout=_STALLED_S if self._failure else _STOP_S))
            self._hand_over()
            self._finish(self._writer.results.get(timeout=_STOP_S))
        if self._writing:
            self._fail("the disk does not answer")

    @staticmethod
    def _send(replies: list[Callable[[], object]]) -> None:
        for reply in replies:
            reply()
        replies.clear()
