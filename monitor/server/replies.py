"""Gathers a round's replies to the feeds, and sends them together once the journal has their messages."""

from collections.abc import Iterable
from functools import partial

from monitor.server.backlog import Inlet
from monitor.store.journal import Journal
from streams.net.sockets import Socket, send_pairs
from streams.protocol import wire


class Replies:
    def __init__(self, router: Socket) -> None:
        self._router = router
        self._single: list[tuple[bytes, bytes]] = []
        self._bundled: dict[bytes, list[wire.Reply]] = {}

    def answer(self, inlet: Inlet, header: wire.Header, expected: int | None = None) -> None:
        """With `expected`, it asks for the message of that number."""
        if header.reply:
            status: wire.ReplyStatus = "ok" if expected is None else "resend"
            message = None if header.message is None else int(header.message)
            reply = wire.Reply(wire.PROTOCOL_VERSION, status, header.bed, header.stream, message, expected)
            self._add(inlet, reply)

    def accept(self, inlet: Inlet, last: wire.Header, count: int) -> None:
        """Consecutive messages. In a bundle, the reply to the last number stands for all."""
        if not last.reply:
            return
        numbers: Iterable[int | None] = [None] * count
        if last.message is not None:
            end = int(last.message) + 1
            numbers = range(end - (1 if inlet.is_bundled else count), end)
        for number in numbers:
            self._add(inlet, wire.Reply(wire.PROTOCOL_VERSION, "ok", last.bed, last.stream, number))

    def refuse(self, inlet: Inlet, to: wire.Address, reason: str, *, replaced: bool) -> None:
        if to.reply:
            message = None if to.message is None else int(to.message)
            reply = wire.Reply(wire.PROTOCOL_VERSION, "refused", to.bed, to.stream, message, reason=reason)
            reply.replaced = replaced
            self._add(inlet, reply)

    def release(self, journal: Journal) -> None:
        if self._single or self._bundled:
            replies = self._single + [(sender, wire.encode(it)) for sender, it in self._bundled.items()]
            self._single, self._bundled = [], {}
            # A ROUTER drops what a peer does not read, so a device that ignores replies blocks nothing.
            journal.when_stored(partial(send_pairs, self._router, replies))

    def _add(self, inlet: Inlet, reply: wire.Reply) -> None:
        if inlet.is_bundled:
            self._bundled.setdefault(inlet.sender, []).append(reply)
        else:
            self._single.append((inlet.sender, wire.encode(reply)))
