"""What the live beds and alerts tell whoever stores them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from socket import socket
from typing import NamedTuple

from monitor.bed import Bed
from monitor.live.joined import Device, JoinedDevices
from streams.protocol.blocks import Block, end_s
from streams.protocol.events import Event
from streams.protocol.samples import BeatBatch, Channel
from streams.protocol.wire import Header


@dataclass(slots=True, eq=False, weakref_slot=True)
class OpenStream:
    """The stream that now feeds a bed. Once others have joined it, it is their timeline, and they feed it."""

    id: str
    bed: Bed
    start_unix_s: float | None
    next_message: int = 0
    length_s: float = 0.0
    start_of_day_s: float | None = None
    channels: dict[str, Channel] = field(default_factory=dict)
    joined: JoinedDevices | None = None
    # When its latest message arrived, in Unix seconds.
    heard_s: float = 0.0

    @property
    def senders(self) -> Mapping[str, "OpenStream | Device"]:
        return self.joined.devices if self.joined else {self.id: self}

    def sender(self, name: str) -> "OpenStream | Device | None":
        return self.joined.devices.get(name) if self.joined else self if name == self.id else None

    def note(self, header: Header, block: Block) -> None:
        """The bed has taken a message of one of its senders."""
        sender, block_end_s = self.sender(header.stream), end_s(block)
        if block_end_s > self.length_s:
            self.length_s = block_end_s
        if sender and header.message is not None and header.message >= sender.next_message:
            sender.next_message = int(header.message) + 1
        if not isinstance(block, BeatBatch):
            for part in block:
                self.channels[part.channel.name] = part.channel
            if self.joined:
                self.joined.note(header.stream, block)


class Closed(NamedTuple):
    """A stream that has left its bed, remembered so that its late messages cannot open the bed again."""

    # None after a discharge: its later messages belong to the next patient.
    how: str | None
    next_message: int


class Journal:
    """Keeps nothing, as a monitor without a data directory does. A stay is a bed from opening to closing."""

    # Readable when `tend` has something to do.
    wake: socket | None = None

    def __init__(self, fault: str | None = None) -> None:
        self._fault = fault

    def open_stay(self, bed: str) -> None: ...

    def reset_stay(self, bed: str) -> None:
        """The bed failed, and starts afresh."""

    def close_stay(self, bed: str) -> None: ...

    def forget(self, bed: str) -> None: ...

    def add_message(self, stream: OpenStream, sender: str, block: Block) -> None:
        """The bed has taken this block, which may join several messages, and the stream has noted it.

        Its events are added before or after it, but before the next `tend`. Its samples are copied.
        """

    def note_devices(self, stream: OpenStream) -> None:
        """The devices of a joined bed, or their places on its timeline, may have changed."""

    def add_event(self, event: Event, line: bytes) -> None: ...

    def note_alerts(self, bed: str) -> None:
        """The bed's alerts or pauses may have changed."""

    def close_stream(self, bed: str, stream: str, closed: Closed) -> None: ...

    def when_stored(self, reply: Callable[[], object]) -> None:
        """Replies go in order, once all that came before them is stored."""
        reply()

    def fault(self) -> str | None:
        """Why nothing is being stored, though it should be."""
        return self._fault

    def tend(self, *, idle: bool) -> float:
        """Called between messages. Returns the seconds until it should be called again."""
        return 1.0

    def stop(self, flush: Callable[[bool], None]) -> None:
        """`flush` publishes the open beds' last events, and is told whether their stays end too."""
        flush(True)
