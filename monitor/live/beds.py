"""The open beds, and which streams feed each. Takes messages in, gives replies and events; has no socket."""

import logging
from collections.abc import Callable, Sequence
from typing import Protocol

from monitor.bed import Bed
from monitor.live import joining
from monitor.live.early_fits import EarlyFits
from monitor.live.joined import Device, JoinedDevices, names_of
from monitor.store.journal import Closed, Journal, OpenStream
from streams.protocol import wire
from streams.protocol.blocks import Block
from streams.protocol.events import Event
from streams.protocol.limits import LATEST_S
from streams.protocol.samples import BeatBatch, InputError, Segment
from streams.protocol.wire import DAY_S, Header

log = logging.getLogger(__name__)

_REMEMBERED_STREAMS = 20_000
# A device this far behind its bed does not keep the bed open when the others end.
_GONE_S = 60.0
_REMEDY = "start again with a new stream id"
# How a stream closed. Data directories hold these very words.
_REPLACED, _ENDED = f"was replaced by a newer one: {_REMEDY}", f"has ended: {_REMEDY}"
_OUTLASTED = f"came too late, as its bed has closed: {_REMEDY}"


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
        self.journal = Journal()
        self.streams: dict[str, OpenStream] = {}
        self._closed: dict[tuple[str, str], Closed] = {}
        self.early_fits = EarlyFits()
        # What the bed got of the latest message.
        self.last_fed: Block | None = None

    def take(
        self, header: Header, block: Block | None, frames: Sequence[bytes] = (), now_s: float = 0.0
    ) -> int | None:
        """Returns None once the message is taken, or the number of an earlier one that must come first.

        Raises `InputError` to refuse it. A refused message keeps its number, so that a repeat is refused too.
        """
        stream, self.last_fed = self.streams.get(header.bed), None
        current = stream.sender(header.stream) if stream else None
        closed = None if current else self._closed.get((header.bed, header.stream))
        known = current or closed
        if closed and closed.how is None:
            closed = None
        if header.message is not None:
            expected = max(known.next_message if known else 0, int(header.oldest or 0))
            if header.message < expected:
                return None
            if header.message > expected and not closed:
                return expected
        if block is None:
            if not closed:
                self._end(header, stream if current else None)
        elif closed:
            refusal = StreamReplaced if closed.how == _REPLACED else InputError
            raise refusal(f"stream {header.stream!r} {closed.how}")
        elif stream and stream.joined and isinstance(current, Device):
            self._feed_joined(header, block, stream, current, now_s)
        else:
            self.journal.add_message(self._feed(header, block, stream, now_s), header.stream, block)
        if header.markers:
            self._set_markers(header)
        return None

    def mark(self, bed: str, text: str, t: float | None = None) -> float:
        """Returns the marker's time. Without `t`, that is the end of the bed's samples."""
        if (stream := self.streams.get(bed)) is None:
            raise InputError(f"bed {bed!r} is closed: set the marker while its device is sending")
        latest_s = round(stream.bed.origin_s + stream.length_s, 6)
        if t is not None and t > latest_s:
            raise InputError(f"bed {bed!r} has only come to {latest_s:g} s: give an earlier time, or none")
        self._observer.publish(stream.bed.add_marker(text, t := latest_s if t is None else t))
        return t

    def join(self, header: Header, block: Sequence[Segment], now_s: float) -> None:
        """Add a stream to an open bed's, in place of those that have its channels. `take` then takes it."""
        stream = self.streams[header.bed]
        add_block(self._new_bed(header.bed), block)
        replaced = joining.rivals(stream, header, block)
        device = joining.add_device(stream, header, block, now_s)
        assert stream.joined
        for name in replaced:
            old = stream.joined.remove(name)
            self.close_stream(header.bed, name, Closed(_REPLACED, old.next_message))
            # The same sensor has the same delay, whatever the error of its new start.
            if old.role == device.role != "ecg":
                device.target_lag_s = old.target_lag_s
        self.journal.note_devices(stream)

    def has_closed(self, bed: str, stream: str) -> bool:
        closed = self._closed.get((bed, stream))
        return closed is not None and closed.how is not None

    def close_stream(self, bed: str, stream: str, closed: Closed) -> None:
        self._closed[bed, stream] = closed
        self.journal.close_stream(bed, stream, closed)
        if len(self._closed) > _REMEMBERED_STREAMS:
            del self._closed[next(iter(self._closed))]

    def discharge(self, bed: str) -> None:
        """Close the bed. If its device goes on sending, that opens it afresh for the next patient."""
        if stream := self.streams.get(bed):
            self._close_senders(stream, None)
            self._flush(bed)
        self._observer.end(bed)
        log.info("bed %r discharged", bed)

    def close(self, end: bool = True) -> None:
        """Flush every bed. Without `end` their stays go on, for the next start to resume."""
        for name in list(self.streams):
            self._flush(name)
            if end:
                self._observer.end(name)

    def _feed(self, header: Header, block: Block, stream: OpenStream | None, now_s: float) -> OpenStream:
        if stream is None and len(self.streams) >= self._max_beds:
            raise InputError(f"{self._max_beds} beds are open: raise server.max_beds")
        try:
            if stream is None:
                stream = _new_stream(header, self._new_bed(header.bed))
                events = add_block(stream.bed, block)
                self.streams[header.bed] = stream
                self._observer.begin(header.bed)
                log.info("bed %r opened", header.bed)
            else:
                if stream.sender(header.stream) is None:
                    stream = self._replace(stream, header, block)
                events = add_block(stream.bed, block)
            self._observer.fed(header.bed, block)
            self._observer.publish(events)
        except InputError:
            raise
        except Exception as error:
            raise self._fail(header.bed, error) from error
        stream.note(header, block)
        stream.heard_s, self.last_fed = now_s, block
        if stream.bed.can_fit_ahead:
            self.early_fits.add(stream.bed)
        return stream

    def _set_markers(self, header: Header) -> None:
        stream = self.streams[header.bed]
        bed, sender = stream.bed, stream.sender(header.stream)
        start_s, end_s = (
            (sender.offset_s, sender.end_s) if isinstance(sender, Device) else (0, stream.length_s)
        )
        for it in wire.markers_of(header):
            t = bed.origin_s + (end_s if it.t is None else start_s + it.t)
            self._observer.publish(bed.add_marker(it.text, round(min(max(t, 0), LATEST_S), 6), it.duration_s))

    def _feed_joined(
        self, header: Header, block: Block, stream: OpenStream, device: Device, now_s: float
    ) -> None:
        """The journal gets what the bed gets, so replaying it needs nothing of when messages arrived."""
        if isinstance(block, BeatBatch):
            raise InputError("this stream has sent samples; start a new one to send beats")
        assert stream.joined
        if any(
            not device.channels.get(it.channel.name) == it.channel == stream.channels.get(it.channel.name)
            for it in block
        ):
            self._declare(stream, stream.joined, device, block)
        if placed := stream.joined.place(device, block, now_s):
            self._feed(header, placed, stream, now_s)
            self.journal.add_message(stream, header.stream, placed)
        elif header.message is not None:
            device.next_message = int(header.message) + 1
        self.journal.note_devices(stream)

    def _declare(
        self, stream: OpenStream, joined: JoinedDevices, device: Device, block: Sequence[Segment]
    ) -> None:
        """Check a device's channels that the bed does not have yet."""
        channels = {part.channel.name: part.channel for part in block}
        if changed := [name for name, it in channels.items() if device.channels.get(name, it) != it]:
            raise InputError(f"channel {changed[0]!r} has changed; start a new stream to change a channel")
        for other in joined.devices.values():
            if other is not device and (shared := channels.keys() & other.channels.keys()):
                raise InputError(f"another device sends channel {min(shared)!r} to this bed: rename it")
        joining.check_count(stream, block)
        if not channels.keys() <= device.channels.keys():
            add_block(self._new_bed(stream.bed.name), block)
            device.channels |= channels
            joined.revision += 1
        if any(stream.channels.get(name, it) != it for name, it in channels.items()):
            self._restart_joined(stream, joined)

    def _restart_joined(self, stream: OpenStream, joined: JoinedDevices) -> None:
        """A device is back with another rate or unit, which a bed takes only after a restart."""
        bed, origin_s = stream.bed, stream.bed.origin_s
        try:
            self._observer.publish(bed.restart(0.0))
        except Exception as error:
            raise self._fail(bed.name, error) from error
        self._observer.begin(bed.name)
        joined.restart(later_s := bed.origin_s - origin_s)
        stream.channels, stream.length_s = {}, 0.0
        stream.start_unix_s = (stream.start_unix_s or 0.0) + later_s
        if stream.start_of_day_s is not None:
            stream.start_of_day_s = (stream.start_of_day_s + later_s) % DAY_S

    def _fail(self, bed: str, error: Exception) -> "BedFailure":
        """Its state can no longer be trusted. The next message opens the bed afresh."""
        self.streams.pop(bed, None)
        self._observer.fail(bed, error)
        return BedFailure(f"the bed failed, and starts afresh ({type(error).__name__}: {error})")

    def _replace(self, old: OpenStream, header: Header, block: Block) -> OpenStream:
        # A message that no bed could take must not cut off the stream that is running.
        add_block(self._new_bed(header.bed), block)
        gap_s = 0.0
        if old.start_unix_s is not None and header.start_unix_s is not None:
            gap_s = max(0.0, header.start_unix_s - old.start_unix_s - old.length_s)
        self._observer.publish(old.bed.restart(gap_s))
        self._observer.begin(header.bed)
        self._close_senders(old, _REPLACED)
        self.streams[header.bed] = new = _new_stream(header, old.bed)
        log.info("bed %r continues with a new stream, after a gap of %.1f s", header.bed, gap_s)
        return new

    def _close_senders(self, stream: OpenStream, how: str | None) -> None:
        for name, sender in stream.senders.items():
            self.close_stream(stream.bed.name, name, Closed(how, sender.next_message))

    def _end(self, header: Header, stream: OpenStream | None) -> None:
        next_message = 0 if header.message is None else int(header.message) + 1
        self.close_stream(header.bed, header.stream, Closed(_ENDED, next_message))
        if stream and (joined := stream.joined):
            log.info(
                "bed %r: the device with %s has ended", header.bed, names_of(joined.remove(header.stream))
            )
            if any(it.has_begun and it.end_s > joined.front_s - _GONE_S for it in joined.devices.values()):
                self.journal.note_devices(stream)
                return
            for name, it in joined.devices.items():
                how = None if it.has_begun else _OUTLASTED
                self.close_stream(header.bed, name, Closed(how, it.next_message))
        if stream:
            self._flush(header.bed)
            log.info("bed %r closed", header.bed)
        # Also if the bed has failed, and has not opened since.
        if header.bed not in self.streams:
            self._observer.end(header.bed)

    def _flush(self, name: str) -> None:
        try:
            self._observer.publish(self.streams.pop(name).bed.finish())
        except Exception:
            log.exception("bed %r failed while it was flushed", name)


class StreamReplaced(InputError):
    """A newer stream has taken the bed."""


class BedFailure(InputError):
    """A fault in a bed's own pipeline, rather than in its input."""


def _new_stream(header: Header, bed: Bed) -> OpenStream:
    return OpenStream(header.stream, bed, header.start_unix_s, start_of_day_s=header.start_of_day_s)


def add_block(bed: Bed, block: Block) -> list[Event]:
    return bed.add_beats(block) if isinstance(block, BeatBatch) else bed.add_samples(block)
