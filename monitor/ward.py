"""The open beds, and which stream feeds each. Takes messages in, gives replies and events; has no socket."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from monitor.bed import Bed
from streams.blocks import Block, end_s
from streams.events import Event
from streams.samples import BeatBatch, InputError
from streams.wire import Header

log = logging.getLogger(__name__)

_REMEMBERED_STREAMS = 20_000


@dataclass(slots=True)
class _Stream:
    """The stream that now feeds a bed."""

    id: str
    bed: Bed
    start_unix_s: float | None
    next_message: int = 0
    length_s: float = 0.0


class _Closed(NamedTuple):
    """A stream that takes no more, remembered so that its late messages cannot open the bed again."""

    how: str
    next_message: int


class Observer(Protocol):
    """Takes the beds' events, and learns what happens to their streams."""

    def begin(self, bed: str) -> None: ...

    def fed(self, bed: str, block: Block) -> None: ...

    def publish(self, events: list[Event]) -> None: ...

    def fail(self, bed: str, error: Exception) -> None: ...

    def end(self, bed: str) -> None: ...


class Ward:
    def __init__(self, new_bed: Callable[[str], Bed], max_beds: int, observer: Observer) -> None:
        self._new_bed, self._max_beds, self._observer = new_bed, max_beds, observer
        self._open: dict[str, _Stream] = {}
        self._closed: dict[tuple[str, str], _Closed] = {}

    def take(self, header: Header, block: Block | None) -> int | None:
        """Returns None once the message is taken, or the number of an earlier one that must come first.

        Raises `InputError` to refuse it. A refused message keeps its number, so that a repeat is refused too.
        """
        stream = self._open.get(header.bed)
        current = stream if stream and stream.id == header.stream else None
        closed = None if current else self._closed.get((header.bed, header.stream))
        if header.message is not None:
            known = current or closed
            expected = max(known.next_message if known else 0, int(header.oldest or 0))
            if header.message < expected:
                return None
            if header.message > expected and not closed:
                return expected
        if block is None:
            if not closed:
                self._end(header, current)
        elif closed:
            raise InputError(f"stream {header.stream!r} {closed.how}: start again with a new stream id")
        else:
            self._feed(header, block, stream)
        return None

    def origin_s(self, header: Header) -> int | None:
        """Where a message's stream starts on its bed's timeline, if it still feeds the bed."""
        stream = self._open.get(header.bed)
        return stream.bed.origin_s if stream and stream.id == header.stream else None

    def close(self) -> None:
        """Flush every bed."""
        while self._open:
            self._finish(next(iter(self._open)))

    def _feed(self, header: Header, block: Block, stream: _Stream | None) -> None:
        if stream is None and len(self._open) >= self._max_beds:
            raise InputError(f"{self._max_beds} beds are open: raise server.max_beds")
        try:
            if stream is None:
                stream = _Stream(header.stream, self._new_bed(header.bed), header.start_unix_s)
                events = add_block(stream.bed, block)
                self._open[header.bed] = stream
                self._observer.begin(header.bed)
                log.info("bed %r opened", header.bed)
            else:
                if stream.id != header.stream:
                    stream = self._replace(stream, header, block)
                events = add_block(stream.bed, block)
            self._observer.fed(header.bed, block)
            self._observer.publish(events)
        except InputError:
            raise
        except Exception as error:
            # Its state can no longer be trusted. The next message opens the bed afresh.
            self._open.pop(header.bed, None)
            self._observer.fail(header.bed, error)
            raise BedFailure(
                f"the bed failed, and starts afresh ({type(error).__name__}: {error})"
            ) from error
        if header.message is not None:
            stream.next_message = int(header.message) + 1
        if stream.start_unix_s is not None:
            stream.length_s = max(stream.length_s, end_s(block))

    def _replace(self, old: _Stream, header: Header, block: Block) -> _Stream:
        # A message that no bed could take must not cut off the stream that is running.
        add_block(self._new_bed(header.bed), block)
        gap_s = 0.0
        if old.start_unix_s is not None and header.start_unix_s is not None:
            gap_s = max(0.0, header.start_unix_s - old.start_unix_s - old.length_s)
        self._observer.publish(old.bed.restart(gap_s))
        self._observer.begin(header.bed)
        self._remember(header.bed, old.id, _Closed("was replaced by a newer one", old.next_message))
        self._open[header.bed] = new = _Stream(header.stream, old.bed, header.start_unix_s)
        log.info("bed %r continues with a new stream, after a gap of %.1f s", header.bed, gap_s)
        return new

    def _end(self, header: Header, current: _Stream | None) -> None:
        next_message = 0 if header.message is None else int(header.message) + 1
        self._remember(header.bed, header.stream, _Closed("has ended", next_message))
        if current:
            self._finish(header.bed)
        elif header.bed not in self._open:
            # The bed may have failed, and not have opened since.
            self._observer.end(header.bed)

    def _finish(self, name: str) -> None:
        try:
            self._observer.publish(self._open.pop(name).bed.finish())
        except Exception:
            log.exception("bed %r failed while it was flushed", name)
        else:
            log.info("bed %r closed", name)
        self._observer.end(name)

    def _remember(self, bed: str, stream: str, closed: _Closed) -> None:
        self._closed[bed, stream] = closed
        if len(self._closed) > _REMEMBERED_STREAMS:
            del self._closed[next(iter(self._closed))]


class BedFailure(InputError):
    """A fault in a bed's own pipeline, rather than in its input."""


def add_block(bed: Bed, block: Block) -> list[Event]:
    return bed.add_beats(block) if isinstance(block, BeatBatch) else bed.add_samples(block)
