"""Each bed's list of alerts and latest metrics, and the history of all beds' alerts."""

import logging
from collections import deque
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Protocol

from monitor.settings import Settings
from monitor.store.journal import Journal
from online.alerts.conditions import Alert
from online.alerts.handling import AlertList
from online.alerts.names import MONITOR_ALERTS, STORAGE_FAILED
from streams.protocol.blocks import Block
from streams.protocol.events import Event
from streams.protocol.samples import BeatBatch

log = logging.getLogger(__name__)

# Closed beds that are remembered although they list no alert.
_CLOSED_BEDS_KEPT = 100


class Outlet(Protocol):
    def send_event(self, event: Event) -> bytes: ...

    def send_numbered(self, number: int, event: Event) -> None: ...


class NumberedAlert(NamedTuple):
    """An alert event and its place among those of all beds, from 1."""

    number: int
    event: Event


@dataclass(slots=True)
class BedStatus:
    """What a subscriber can ask about one bed."""

    alert_list: AlertList
    latest: dict[str, Event] = field(default_factory=dict)
    # Each alert's events since it was last raised.
    episodes: dict[str, list[NumberedAlert]] = field(default_factory=dict)
    # The next index of each channel, or under None of the beats, in the present stream.
    next_index: dict[str | None, int] = field(default_factory=dict)
    # How often a channel, or the beats, skipped indices.
    gaps: int = 0

    def standing(self) -> dict[str, Alert]:
        """The alerts whose condition holds, be they listed or held back by a pause."""
        listed = {name: it.alert for name, it in self.alert_list.listed.items() if it.condition == "standing"}
        latest = listed | {name: alerts[-1] for name, alerts in self.alert_list.held.items()}
        return {name: alert for name, alert in latest.items() if alert.state == "raised"}

    def standing_in_bed(self) -> dict[str, Alert]:
        return {name: alert for name, alert in self.standing().items() if name not in MONITOR_ALERTS}


class LiveAlerts:
    """Stands between the ward and the subscribers. `clock` is steady, in Unix seconds."""

    def __init__(self, settings: Settings, outlet: Outlet, clock: Callable[[], float]) -> None:
        self.beds: dict[str, BedStatus] = {}
        self.number = 0
        self.clock = clock
        self.journal = Journal()
        self._settings, self._outlet = settings, outlet
        self._history: deque[NumberedAlert] = deque(maxlen=settings.server.alert_history_events)
        self._closed: dict[str, BedStatus] = {}

    def begin(self, bed: str) -> None:
        """A stream starts on a bed, be it new, closed or open."""
        if bed not in self.beds or bed in self._closed:
            self.journal.open_stay(bed)
            self.journal.note_alerts(bed)
        status = self.beds.get(bed) or self.restore(bed, is_open=True)
        if self._closed.pop(bed, None):
            status.alert_list.reopen(self.clock())
            status.latest.clear()
        status.next_index.clear()

    def restore(self, bed: str, *, is_open: bool) -> BedStatus:
        """A bed with nothing listed."""
        status = self.beds[bed] = BedStatus(
            AlertList(self._settings.for_bed(bed).alert_handling, self.clock())
        )
        status.alert_list.is_open = is_open
        if not is_open:
            self._closed[bed] = status
        return status

    def fed(self, bed: str, block: Block) -> None:
        """Empty and repeated messages do not count: they monitor nobody."""
        status = self.beds[bed]
        length_s = _new_length_s(status, block)
        if length_s is not None:
            status.alert_list.fed(length_s, self.clock())
            if status.alert_list.changes:
                self.announce(bed)

    def publish(self, events: list[Event]) -> None:
        """A bed's own events."""
        for event in events:
            status = self.beds[event.bed]
            status.alert_list.stream_s = event.at
            if isinstance(event.result, Alert):
                status.alert_list.take(event.result, self.clock())
                self.announce(event.bed)
            else:
                self.journal.add_event(event, self._outlet.send_event(event))
                status.latest[event.kind] = event

    def fail(self, bed: str, error: Exception) -> None:
        self.begin(bed)
        self.journal.reset_stay(bed)
        self.beds[bed].latest.clear()
        self.beds[bed].alert_list.fail(type(error).__name__, self.clock())
        self.announce(bed)

    def end(self, bed: str) -> None:
        status = self.beds.get(bed)
        if status and status.alert_list.is_open:
            status.alert_list.end(self.clock())
            self.announce(bed)
            self.journal.close_stay(bed)
            self._closed[bed] = status
            self._forget_closed()

    def tick(self, read_until_s: float, unread: Container[str] = ()) -> None:
        """`unread` are the beds whose messages still wait."""
        now_s, fault = self.clock(), self.journal.fault()
        for bed, status in self.beds.items():
            alert_list = status.alert_list
            alert_list.tick(now_s, 0.0 if bed in unread else read_until_s)
            if alert_list.is_open and (
                fault or STORAGE_FAILED in alert_list.listed or STORAGE_FAILED in alert_list.held
            ):
                self._report_storage(bed, fault)
            if alert_list.changes:
                self.announce(bed)

    def announce(self, bed: str) -> None:
        """Publish what a bed's list has gathered."""
        alert_list = self.beds[bed].alert_list
        self.journal.note_alerts(bed)
        changes, alert_list.changes = alert_list.changes, []
        for seq, alert in changes:
            record = self.remember(Event(bed, "alert", seq, alert_list.stream_s, alert), alert)
            self.journal.add_event(record.event, self._outlet.send_event(record.event))
            self._outlet.send_numbered(*record)

    def remember(self, event: Event, alert: Alert) -> NumberedAlert:
        self.number += 1
        self._history.append(record := NumberedAlert(self.number, event))
        episodes = self.beds[event.bed].episodes
        episodes[alert.name] = [*([] if alert.state == "raised" else episodes.get(alert.name, [])), record]
        return record

    def missed(self, after: int, most: int) -> tuple[list[NumberedAlert], bool]:
        """The first alert events after a number, and whether the history reaches back that far.

        Where it does not, each alert's latest episode stands in, which is enough to tell how things stand.
        """
        forgotten = self.number - len(self._history)
        if after >= forgotten:
            return list(islice(self._history, after - forgotten, after - forgotten + most)), True
        episodes: Iterable[list[NumberedAlert]] = (
            it for status in self.beds.values() for it in status.episodes.values()
        )
        older = sorted(record for it in episodes for record in it if after < record.number <= forgotten)
        return [*older, *islice(self._history, most)][:most], False

    def _report_storage(self, bed: str, fault: str | None) -> None:
        status = self.beds[bed]
        if bool(fault) != (STORAGE_FAILED in status.standing()):
            message = (
                f"Nothing is being stored ({fault}). Monitoring goes on. Check the data directory's disk."
            )
            alert = Alert(
                t=status.alert_list.stream_s,
                name=STORAGE_FAILED,
                state="raised" if fault else "cleared",
                priority="medium",
                message=message if fault else "Samples and events are stored again.",
                evidence={"error": fault} if fault else {},
            )
            status.alert_list.take(alert, self.clock())
            self.announce(bed)

    def _forget_closed(self) -> None:
        if len(self._closed) > _CLOSED_BEDS_KEPT:
            # The newest is spared, so that its last metrics can still be asked for.
            older = islice(self._closed.items(), len(self._closed) - 1)
            bed = next((bed for bed, status in older if not status.alert_list.listed), None)
            if bed is None and len(self._closed) > _CLOSED_BEDS_KEPT + self._settings.server.max_beds:
                bed = next(iter(self._closed))
                log.warning("too many closed beds list alarms: dropping those of %r unacknowledged", bed)
            if bed is not None:
                del self._closed[bed], self.beds[bed]
                self.journal.forget(bed)


def _new_length_s(status: BedStatus, block: Block) -> float | None:
    """How much time a block covers, or None if it holds nothing new."""
    if isinstance(block, BeatBatch):
        end = block.first_index + len(block.beats)
        if not block.beats or end <= status.next_index.get(None, 0):
            return None
        first, last = block.beats[0], block.beats[-1]
        status.gaps += block.first_index > status.next_index.get(None, end)
        status.next_index[None] = end
        return last.t - first.t + (first.rr_ms or 0.0) / 1000
    length_s, next_index = None, status.next_index
    for part in block:
        channel, start, count = part.channel, part.first_index, len(part.samples)
        expected = next_index.get(channel.name, start)
        if count and start + count > expected:
            status.gaps += start > expected
            next_index[channel.name], own_s = start + count, count / channel.rate_hz
            # Breathing alone shows no heartbeat, and so keeps no bed alive.
            if channel.role != "resp" and (length_s is None or own_s > length_s):
                length_s = own_s
    return length_s
