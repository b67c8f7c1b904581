"""The monitor's sockets, all on one thread: samples in, events out, and control requests."""

import logging
import time
from collections.abc import Callable
from typing import Self

import zmq

from monitor.bed import Bed
from monitor.gate import guarded_context
from monitor.publisher import Publisher
from monitor.requests import Requests
from monitor.settings import Settings
from monitor.station import Station
from monitor.ward import BedFailure, Ward
from streams import control, wire
from streams.blocks import Block
from streams.samples import BeatBatch, InputError
from streams.sockets import bind, receive_frames

log = logging.getLogger(__name__)

_IDLE_POLL_MS = 100
_TICK_S = 0.25
# While samples wait, subscriptions and requests are seen to this often, and get this share of the time.
_ATTEND_EVERY_S, _ATTEND_SHARE = 0.001, 0.2
_QUEUED_REQUESTS = 100
# ZeroMQ disconnects a peer that sends a larger frame. Below this size, a refusal can say what the limit is.
_DISCONNECT_FRAME_BYTES = 4 * wire.MAX_FRAME_BYTES
# Per connection. A backlog must leave TCP's buffers fast: they are lost if a reply meets a closed socket.
_BACKLOG_MESSAGES = 100_000
# The sender, the header, the channels, and one more to show that there are too many.
_KEPT_FRAMES = wire.MAX_CHANNELS + 3
_LOG_LINES, _LOG_PERIOD_S = 10, 10.0
# Plain integers: pyzmq's flag enums are slow to combine.
_MORE = int(zmq.SNDMORE)


class Server:
    """Binds when made. `serve` takes messages until told to stop, and closing flushes every bed."""

    def __init__(self, settings: Settings) -> None:
        self.messages = 0
        self.refusals = RefusalLog()
        self._context = guarded_context(settings.server)
        self._router = self._context.socket(zmq.ROUTER)
        self._router.linger = 200
        self._router.rcvhwm = _BACKLOG_MESSAGES
        self._router.maxmsgsize = _DISCONNECT_FRAME_BYTES
        self._control = self._context.socket(zmq.ROUTER)
        self._control.linger = 200
        self._control.rcvhwm = self._control.sndhwm = _QUEUED_REQUESTS
        self._control.maxmsgsize = 16 * control.MAX_REQUEST_BYTES
        own = settings.server
        try:
            self.ingest_url = bind(self._router, own.ingest)
            self._publisher = Publisher(self._context, own.publish, own.subscriber_queue_events)
            self.publish_url = self._publisher.url
            self.control_url = bind(self._control, own.control or _free_address_beside(self.publish_url))
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._clock = _steady_unix_clock()
        self._station = Station(settings, self._publisher, self._clock)
        self._ward = Ward(lambda name: Bed(name, settings.for_bed(name)), own.max_beds, self._station)
        self._requests = Requests(self._station, settings, self._publisher.monitor, self._load)
        self._drained_at = time.monotonic()
        self._tick_at = self._heartbeat_at = self._read_until_s = 0.0
        # When the present round of the feeds began, and the count of messages then.
        self._round = (0.0, 0)

    def serve(self, should_stop: Callable[[], bool]) -> None:
        poller = zmq.Poller()
        for socket in (self._router, self._publisher.socket, self._control):
            poller.register(socket, zmq.POLLIN)
        attend_at = 0.0
        while not should_stop():
            if (started := time.monotonic()) >= attend_at:
                self._attend()
                attend_at = started + max(_ATTEND_EVERY_S, (time.monotonic() - started) / _ATTEND_SHARE)
            try:
                sender, *frames = receive_frames(self._router, _KEPT_FRAMES)
            except zmq.Again:
                if any(socket is not self._router for socket, _ in poller.poll(_IDLE_POLL_MS)):
                    attend_at = 0.0
                self._drained_at = time.monotonic()
                continue
            self.messages += 1
            if reply := self._answer(frames):
                # A ROUTER drops what a peer does not read, so a device that ignores replies blocks nothing.
                self._router.send(sender, _MORE)
                self._router.send(wire.encode(reply))

    def close(self) -> None:
        try:
            self._take_subscriptions()
            self._ward.close()
            self._publisher.send_heartbeat(self.control_url, self._station.number, stopped=True)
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
            if expected is None and self._publisher.is_watched(header.bed):
                self._show(header, block)
        except Exception as error:
            address = wire.read_address(frames[0])
            self.refusals.add(address.bed, error)
            return _reply("refused", address, reason=str(error))
        return _reply("ok" if expected is None else "resend", header, expected)

    def _show(self, header: wire.Header, block: Block | None) -> None:
        origin_s = self._ward.origin_s(header)
        if origin_s is not None and block and not isinstance(block, BeatBatch):
            self._publisher.send_trace(header.bed, block, origin_s)

    def _load(self) -> dict[str, float]:
        """No waiting message is older than `lag_s`: that long ago, none waited."""
        lag_s = time.monotonic() - self._drained_at if self._router.poll(0) else 0.0
        return {"messages": self.messages, "refusals": self.refusals.count, "lag_s": round(lag_s, 3)}

    def _attend(self) -> None:
        """Everything but samples."""
        self._take_subscriptions()
        if self._control.poll(0):
            # Echoing the envelope suits REQ and DEALER alike. A reply that is not read is dropped.
            self._control.send_multipart(self._requests.reply(receive_frames(self._control, _KEPT_FRAMES)))
        now_s = self._clock()
        if now_s >= self._tick_at:
            self._tick_at = now_s + _TICK_S
            self._note_reading(now_s)
            self._station.tick(self._read_until_s)
            self.refusals.report_unlogged()
        if now_s >= self._heartbeat_at:
            self._heartbeat_at = now_s + control.HEARTBEAT_EVERY_S
            self._publisher.send_heartbeat(self.control_url, self._station.number)

    def _take_subscriptions(self) -> None:
        if self._publisher.take_subscriptions():
            self._publisher.send_heartbeat(self.control_url, self._station.number)

    def _note_reading(self, now_s: float) -> None:
        """Feeds are read in turn, so each has been once nothing waits, or after enough messages.

        That vouches only for the time at which the round began: the process may have been suspended since.
        """
        began_s, messages = self._round
        if self.messages - messages > 2 * len(self._station.posts) or not self._router.poll(0):
            self._read_until_s, self._round = began_s, (now_s, self.messages)


def _free_address_beside(publish_url: str) -> str:
    """Subscribers learn it from the heartbeat, so it need not be one that they could guess."""
    return (
        f"{publish_url.rpartition(':')[0]}:*"
        if publish_url.startswith("tcp://")
        else f"{publish_url}.control"
    )


def _steady_unix_clock() -> Callable[[], float]:
    """Unix time that does not jump when the system's clock is set."""
    offset_s = time.time() - time.monotonic()
    return lambda: offset_s + time.monotonic()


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
