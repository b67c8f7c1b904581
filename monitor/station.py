"""The central station: each bed's alert desk and latest metrics, and the history of alerts. Has no socket."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Protocol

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
    def send_event(self, event: Event) -> None: ...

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


class Station:
    """Stands between the ward and the subscribers. `clock` is steady, in Unix seconds."""

    def __init__(self, settings: Settings, outlet: Outlet, clock: Callable[[], float]) -> None:
        self.posts: dict[str, Post] = {}
        self.number = 0
        self.clock = clock
        self._settings, self._outlet = settings, outlet
        self._history: deque[Record] = deque(maxlen=settings.server.alert_history_events)
        self._closed: dict[str, Post] = {}

    def begin(self, bed: str) -> None:
        """A stream starts on a bed, be it new, closed or open."""
        if bed not in self.posts:
            self.posts[bed] = Post(AlertDesk(self._settings.for_bed(bed).alert_handling, self.clock()))
        post = self.posts[bed]
        if self._closed.pop(bed, None):
            post.desk.reopen(self.clock())
            post.latest.clear()
        post.next_index.clear()

    def fed(self, bed: str, block: Block) -> None:
        """Empty and repeated messages do not count: they monitor nobody."""
        post = self.posts[bed]
        length_s = _new_length_s(post, block)
        if length_s is not None:
            post.desk.fed(length_s, self.clock())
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
                self._outlet.send_event(event)
                post.latest[event.kind] = event

    def fail(self, bed: str, error: Exception) -> None:
        self.begin(bed)
        self.posts[bed].latest.clear()
        self.posts[bed].desk.fail(type(error).__name__, self.clock())
        self.announce(bed)

    def end(self, bed: str) -> None:
        post = self.posts.get(bed)
        if post and post.desk.is_open:
            post.desk.end(self.clock())
            self.announce(bed)
            self._closed[bed] = post
            self._forget_closed()

    def tick(self, read_until_s: float) -> None:
        now_s = self.clock()
        for bed, post in self.posts.items():
            post.desk.tick(now_s, read_until_s)
            if post.desk.changes:
                self.announce(bed)

    def announce(self, bed: str) -> None:
        """Publish what a bed's desk has gathered."""
        post = self.posts[bed]
        changes, post.desk.changes = post.desk.changes, []
        for seq, alert in changes:
            self.number += 1
            record = Record(self.number, Event(bed, "alert", seq, post.desk.stream_s, alert))
            self._history.append(record)
            earlier = [] if alert.state == "raised" else post.episodes.get(alert.name, [])
            post.episodes[alert.name] = [*earlier, record]
            self._outlet.send_event(record.event)
            self._outlet.send_numbered(*record)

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
