"""The monitor's sockets: samples in on a ROUTER, events out on a PUB, all on one thread."""

import logging
import time
from collections.abc import Callable
from typing import Self

import zmq

from monitor.bed import Bed
from monitor.settings import Settings
from monitor.ward import BedFailure, Ward
from streams import wire
from streams.events import Event
from streams.samples import InputError
from streams.sockets import bind

log = logging.getLogger(__name__)

_IDLE_POLL_MS = 100
# How long a stop waits for subscribers to take what was published.
_LINGER_MS = 5000
# ZeroMQ disconnects a peer that sends a larger frame. Below this size, a refusal can say what the limit is.
_DISCONNECT_FRAME_BYTES = 4 * wire.MAX_FRAME_BYTES
# Per connection. A backlog must leave TCP's buffers fast: they are lost if a reply meets a closed socket.
_BACKLOG_MESSAGES = 100_000
_LOG_LINES, _LOG_PERIOD_S = 10, 10.0
# Plain integers: pyzmq's flag enums are slow to combine.
_MORE, _NO_WAIT = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Server:
    """Binds when made. `serve` takes messages until told to stop, and closing flushes every bed."""

    def __init__(self, settings: Settings) -> None:
        self.messages = 0
        self.refusals = RefusalLog()
        self._ward = Ward(lambda name: Bed(name, settings), settings.server.max_beds, self._publish)
        self._context = zmq.Context()
        self._router = self._context.socket(zmq.ROUTER)
        self._router.linger = 200
        self._router.rcvhwm = _BACKLOG_MESSAGES
        self._router.maxmsgsize = _DISCONNECT_FRAME_BYTES
        self._publisher = self._context.socket(zmq.PUB)
        self._publisher.linger = _LINGER_MS
        self._publisher.sndhwm = settings.server.subscriber_queue_events
        try:
            self.ingest_url = bind(self._router, settings.server.ingest)
            self.publish_url = bind(self._publisher, settings.server.publish)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def serve(self, should_stop: Callable[[], bool]) -> None:
        while not should_stop():
            try:
                sender, *frames = self._router.recv_multipart(_NO_WAIT)
            except zmq.Again:
                self.refusals.report_unlogged()
                self._router.poll(_IDLE_POLL_MS)
                continue
            self.messages += 1
            if reply := self._answer(frames):
                # A ROUTER drops what a peer does not read, so a device that ignores replies blocks nothing.
                self._router.send(sender, _MORE)
                self._router.send(wire.encode(reply))

    def close(self) -> None:
        try:
            self._ward.close()
        finally:
            self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answer(self, frames: list[bytes]) -> wire.Reply | None:
        try:
            header, block = wire.unpack(frames)
            expected = self._ward.take(header, block)
        except Exception as error:
            address = wire.read_address(frames[0])
            self.refusals.add(address.bed, error)
            return _reply("refused", address, reason=str(error))
        return _reply("ok" if expected is None else "resend", header, expected)

    def _publish(self, events: list[Event]) -> None:
        send = self._publisher.send
        for event in events:
            # Encoded first, so that a failure cannot leave half a message on the socket.
            body = event.to_json()
            send(event.topic(), _MORE)
            send(body)


def _reply(
    status: wire.ReplyStatus,
    to: wire.Header | wire.Address,
    expected: int | None = None,
    reason: str | None = None,
) -> wire.Reply | None:
    if not to.reply:
        return None
    message = None if to.message is None else int(to.message)
    return wire.Reply(wire.PROTOCOL_VERSION, status, to.bed, to.stream, message, expected, reason)


class RefusalLog:
    """Counts every refusal, and logs few enough that a broken device cannot fill a disk."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.count = 0
        self._clock = clock
        self._period_ends_at = 0.0
        self._in_period = 0

    def add(self, bed: str | None, error: Exception) -> None:
        self.report_unlogged()
        self.count += 1
        self._in_period += 1
        if self._in_period == 1:
            self._period_ends_at = self._clock() + _LOG_PERIOD_S
        if self._in_period <= _LOG_LINES:
            is_our_fault = isinstance(error, BedFailure) or not isinstance(error, InputError)
            sender = "" if bed is None else f" of bed {bed!r}"
            log.warning("refused a message%s: %s", sender, error, exc_info=error if is_our_fault else None)

    def report_unlogged(self) -> None:
        if self._in_period and self._clock() >= self._period_ends_at:
            if self._in_period > _LOG_LINES:
                log.warning("refused %d more messages; %d in all", self._in_period - _LOG_LINES, self.count)
            self._in_period = 0
