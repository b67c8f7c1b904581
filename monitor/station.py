"""The central station: each bed's alert desk and latest metrics, and the history of alerts. Has no socket."""

import logging
from collections import deque
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Protocol

from monitor.alert_names import MONITOR_ALERTS, STORAGE_FAILED
from monitor.ledger import Ledger
from monitor.settings import Settings
from online.alerts.board import Alert
from online.alerts.desk import AlertDesk
from streams.blocks import Block
from streams.events import Event
from streams.samples import BeatBatch

log = logging.getLogger(__name__)

# Closed beds that are remembered although they list no alert.
_CLOSED_BEDS_KEPT = 100


class Outlet(Protocol):
    def send_event(self, event: Event) -> bytes: ...

    def send_numbered(self, number: int, event: Event) -> None: ...


class Record(NamedTuple):
    """An alert event and its place among those of all beds, from 1."""

    number: int
    event: Event


@dataclass(slots=True)
class Post:
    """What the station knows of one bed."""

    desk: AlertDesk
    latest: dict[str, Event] = field(default_factory=dict)
    # Each alert's events since it was last raised.
    episodes: dict[str, list[Record]] = field(default_factory=dict)
    # The next index of each channel, or under None of the beats, in the present stream.
    next_index: dict[str | None, int] = field(default_factory=dict)
    # How often a channel, or the beats, skipped indices.
    gaps: int = 0

    def standing(self) -> dict[str, Alert]:
        """The alerts whose condition holds, be they listed or held back by a pause."""
        listed = {name: it.alert for name, it in self.desk.listed.items() if it.condition == "standing"}
        latest = listed | {name: alerts[-1] for name, alerts in self.desk.held.items()}
        return {name: alert for name, alert in latest.items() if alert.state == "raised"}

    def standing_in_bed(self) -> dict[str, Alert]:
        return {name: alert for name, alert in self.standing().items() if name not in MONITOR_ALERTS}


class Station:
    """Stands between the ward and the subscribers. `clock` is steady, in Unix seconds."""

    def __init__(self, settings: Settings, outlet: Outlet, clock: Callable[[], float]) -> None:
        self.posts: dict[str, Post] = {}
        self.number = 0
        self.clock = clock
        self.ledger = Ledger()
        self._settings, self._outlet = settings, outlet
        self._history: deque[Record] = deque(maxlen=settings.server.alert_history_events)
        self._closed: dict[str, Post] = {}

    def begin(self, bed: str) -> None:
        """A stream starts on a bed, be it new, closed or open."""
        if bed not in self.posts or bed in self._closed:
            self.ledger.open_stay(bed)
            self.ledger.note_desk(bed)
        post = self.posts.get(bed) or self.restore(bed, is_open=True)
        if self._closed.pop(bed, None):
            post.desk.reopen(self.clock())
            post.latest.clear()
        post.next_index.clear()

    def restore(self, bed: str, *, is_open: bool) -> Post:
        """An empty post."""
        post = self.posts[bed] = Post(AlertDesk(self._settings.for_bed(bed).alert_handling, self.clock()))
        post.desk.is_open = is_open
        if not is_open:
            self._closed[bed] = post
        return post

    def fed(self, bed: str, block: Block) -> None:
        """Empty and repeated messages do not count: they monitor nobody."""
        post = self.posts[bed]
        length_s = _new_length_s(post, block)
        if length_s is not None:
            post.desk.fed(length_s, self.clock())
            if post.desk.changes:
                self.announce(bed)

    def publish(self, events: list[Event]) -> None:
        """A bed's own events."""
        for event in events:
            post = self.posts[event.bed]
            post.desk.stream_s = event.at
            if isinstance(event.result, Alert):
                post.desk.take(event.result, self.clock())
                self.announce(event.bed)
            else:
                self.ledger.add_event(event, self._outlet.send_event(event))
                post.latest[event.kind] = event

    def fail(self, bed: str, error: Exception) -> None:
        self.begin(bed)
        self.ledger.reset_stay(bed)
        self.posts[bed].latest.clear()
        self.posts[bed].desk.fail(type(error).__name__, self.clock())
        self.announce(bed)

    def end(self, bed: str) -> None:
        post = self.posts.get(bed)
        if post and post.desk.is_open:
            post.desk.end(self.clock())
            self.announce(bed)
            self.ledger.close_stay(bed)
            self._closed[bed] = post
            self._forget_closed()

    def tick(self, read_until_s: float, unread: Container[str] = ()) -> None:
        """`unread` are the beds whose messages still wait."""
        now_s, fault = self.clock(), self.ledger.fault()
        for bed, post in self.posts.items():
            desk = post.desk
            desk.tick(now_s, 0.0 if bed in unread else read_until_s)
            if desk.is_open and (fault or STORAGE_FAILED in desk.listed or STORAGE_FAILED in desk.held):
                self._report_storage(bed, fault)
            if desk.changes:
                self.announce(bed)

    def announce(self, bed: str) -> None:
        """Publish what a bed's desk has gathered."""
        desk = self.posts[bed].desk
        self.ledger.note_desk(bed)
        changes, desk.changes = desk.changes, []
        for seq, alert in changes:
            record = self.remember(Event(bed, "alert", seq, desk.stream_s, alert), alert)
            self.ledger.add_event(record.event, self._outlet.send_event(record.event))
            self._outlet.send_numbered(*record)

    def remember(self, event: Event, alert: Alert) -> Record:
        self.number += 1
        self._history.append(record := Record(self.number, event))
        episodes = self.posts[event.bed].episodes
        episodes[alert.name] = [*([] if alert.state == "raised" else episodes.get(alert.name, [])), record]
        return record

    def missed(self, after: int, most: int) -> tuple[list[Record], bool]:
        """The first alert events after a number, and whether the history reaches back that far.

        Where it does not, each alert's latest episode stands in, which is enough to tell how things stand.
        """
        forgotten = self.number - len(self._history)
        if after >= forgotten:
            return list(islice(self._history, after - forgotten, after - forgotten + most)), True
        episodes: Iterable[list[Record]] = (
            it for post in self.posts.values() for it in post.episodes.values()
        )
        older = sorted(record for it in episodes for record in it if after < record.number <= forgotten)
        return [*older, *islice(self._history, most)][:most], False

    def _report_storage(self, bed: str, fault: str | None) -> None:
        post = self.posts[bed]
        if bool(fault) != (STORAGE_FAILED in post.standing()):
            message = (
                f"Nothing is being stored ({fault}). Monitoring goes on. Check the data directory's disk."
            )
            alert = Alert(
                t=post.desk.stream_s,
                name=STORAGE_FAILED,
                state="raised" if fault else "cleared",
                priority="medium",
                message=message if fault else "Samples and events are stored again.",
                evidence={"error": fault} if fault else {},
            )
            post.desk.take(alert, self.clock())
            self.announce(bed)

    def _forget_closed(self) -> None:
        if len(self._closed) > _CLOSED_BEDS_KEPT:
            # The newest is spared, so that its last metrics can still be asked for.
            older = islice(self._closed.items(), len(self._closed) - 1)
            bed = next((bed for bed, post in older if not post.desk.listed), None)
            if bed is None and len(self._closed) > _CLOSED_BEDS_KEPT + self._settings.server.max_beds:
                bed = next(iter(self._closed))
                log.warning("too many closed beds list alarms: dropping those of %r unacknowledged", bed)
            if bed is not None:
                del self._closed[bed], self.posts[bed]
                self.ledger.forget(bed)


def _new_length_s(post: Post, block: Block) -> float | None:
    """How much time a block covers, or None if it holds nothing new."""
    if isinstance(block, BeatBatch):
        end = block.first_index + len(block.beats)
        if not block.beats or end <= post.next_index.get(None, 0):
            return None
        first, last = block.beats[0], block.beats[-1]
        post.gaps += block.first_index > post.next_index.get(None, end)
        post.next_index[None] = end
        return last.t - first.t + (first.rr_ms or 0.0) / 1000
    length_s = None
    for part in block:
        count = len(part.samples)
        if count and part.first_index + count > post.next_index.get(part.channel.name, 0):
            post.gaps += part.first_index > post.next_index.get(part.channel.name, part.first_index)
            post.next_index[part.channel.name] = part.first_index + count
            length_s = max(length_s or 0.0, count / part.channel.rate_hz)
    return length_s
