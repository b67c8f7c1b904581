"""The monitor's sockets, all on one thread: samples in, events out, and control requests.

A round reads all that waits, gives each bed its share at one go, and then sends the events and replies.
"""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Self

import zmq

from monitor.bed import Bed
from monitor.live.alerts import LiveAlerts
from monitor.live.beds import Ward
from monitor.server.auth import guarded_context, may_act, open_socket
from monitor.server.backlog import Inlet
from monitor.server.control import Control, bed_named_in
from monitor.server.intake import Intake
from monitor.server.publisher import Publisher
from monitor.server.replies import Replies
from monitor.server.takeover import Connections
from monitor.settings import Settings
from monitor.store.journal import Journal
from monitor.store.recovery import DataDirectory
from streams.net.keys import FEED, READ
from streams.net.sockets import bind, has_message, keep_alive, receive_frames
from streams.protocol import control, wire
from streams.protocol.limits import MAX_CHANNELS

log = logging.getLogger(__name__)

_IDLE_POLL_S, _HOLDING_POLL_S = 0.1, 0.01
_LAG_WARNING_S, _LAG_WARNING_EVERY_S = 2.0, 60.0
_TICK_S = 0.25
# Waking for each message costs more than taking it, and a burst finds the code still in the cache. So in a
# larger ward, rounds begin some time apart.
_BUSY_BEDS, _ROUND_PER_BED_S, _SHORTEST_ROUND_S, _LONGEST_ROUND_S = 30, 20e-6, 0.003, 0.015
# While samples wait, subscriptions and requests are seen to this often, and get this share of the time.
_ATTEND_EVERY_S, _ATTEND_SHARE = 0.003, 0.2
_QUEUED_REQUESTS = 100
# Per connection. They leave in bursts, one for each commit.
_QUEUED_REPLIES = 5000
# ZeroMQ disconnects a peer that sends a larger frame. Below this size, a refusal can say what the limit is.
_DISCONNECT_FRAME_BYTES = 4 * wire.MAX_FRAME_BYTES
# Per connection. A backlog must leave TCP's buffers fast: they are lost if a reply meets a closed socket.
_BACKLOG_MESSAGES = 100_000
# The sender, the header, the channels, and one more to show that there are too many.
_KEPT_FRAMES = MAX_CHANNELS + 3
# Plain integers: pyzmq's flag enums are slow to combine.
_NO_WAIT, _SOURCE_FD = int(zmq.NOBLOCK), int(zmq.MessageOption.SRCFD)


class Server:
    """Binds when made. `serve` takes messages until told to stop, and closing flushes every bed.

    Without `data_dir` it stores nothing.
    """

    def __init__(self, settings: Settings, data_dir: Path | None = None) -> None:
        self._context = guarded_context(settings.server)
        self._router = open_socket(self._context, zmq.ROUTER, FEED)
        self._router.linger = 200
        self._router.rcvhwm, self._router.sndhwm = _BACKLOG_MESSAGES, _QUEUED_REPLIES
        self._router.maxmsgsize = _DISCONNECT_FRAME_BYTES
        keep_alive(self._router)
        self._control = open_socket(self._context, zmq.ROUTER, READ)
        self._control.linger = 200
        self._control.rcvhwm = self._control.sndhwm = _QUEUED_REQUESTS
        self._control.maxmsgsize = 16 * control.MAX_REQUEST_BYTES
        own = settings.server
        try:
            self._connections = Connections(self._router)
            self.ingest_url = bind(self._router, own.ingest)
            self._publisher = Publisher(self._context, own.publish, own.subscriber_queue_events)
            self.publish_url = self._publisher.url
            self.control_url = bind(self._control, own.control or _free_address_beside(self.publish_url))
            self._data = None if data_dir is None else DataDirectory(data_dir)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._clock = _steady_unix_clock()
        self._alerts = LiveAlerts(settings, self._publisher, self._clock)
        self._ward = Ward(lambda name: Bed(name, settings.for_bed(name)), own.max_beds, self._alerts)
        self._requests = Control(self._alerts, self._ward, settings, self._publisher.monitor, self._load)
        self._replies = Replies(self._router)
        self._intake = Intake(self._ward, self._connections, self._publisher, self._replies, self._clock)
        self._settings, self._journal, self._is_resumed = settings, Journal(), False
        self._drained_s = self._clock()
        self._tick_at = self._heartbeat_at = self._read_until_s = self._settle_at = self._lag_warning_at = 0.0
        self._reads = 0
        # When the present pass over the feeds began, and the count of reads then.
        self._pass = (0.0, 0)

    @property
    def messages(self) -> int:
        return self._intake.messages

    @property
    def refusals(self) -> int:
        return self._intake.refusals

    def resume(self) -> None:
        """Bring back the beds of the data directory. `serve` does so if it has not been done."""
        if self._data and not self._is_resumed:
            self._journal = self._data.resume(self._settings, self._ward, self._alerts)
            self._intake.note_resumed()
        self._is_resumed, self._drained_s = True, self._clock()

    def serve(self, should_stop: Callable[[], bool]) -> None:
        self.resume()
        poller, intake, wake = zmq.Poller(), self._intake, self._journal.wake
        for socket in (self._router, self._publisher.socket, self._control, *([wake] if wake else [])):
            poller.register(socket, zmq.POLLIN)
        attend_at = backlog_at = 0.0
        while not should_stop():
            if (started := self._clock()) >= attend_at:
                self._attend()
                attend_at = started + max(_ATTEND_EVERY_S, (self._clock() - started) / _ATTEND_SHARE)
            round_s = min(
                max(_ROUND_PER_BED_S * len(self._ward.streams), _SHORTEST_ROUND_S), _LONGEST_ROUND_S
            )
            is_drained = not intake.backlog.is_full and self._read(self._clock() + round_s)
            is_done = intake.work(self._clock() + round_s, self._heard_until_s) and is_drained
            self._send()
            if not is_done:
                # Left until they are due, the fits of beds that started together would all come at once.
                self._fit_ahead(self._clock() + round_s)
            if intake.backlog.beds:
                if is_done or intake.backlog.is_full or self._clock() >= backlog_at:
                    backlog_at = self._take_backlog()
            elif is_done and self._rest(poller, started + round_s):
                attend_at = 0.0

    def close(self) -> None:
        try:
            self._take_subscriptions()
            self._intake.finish()
            self._send()
            self._journal.stop(self._ward.close)
            self._publisher.send_heartbeat(self.control_url, self._alerts.number, stopped=True)
        finally:
            self._publisher.flush()
            if self._data:
                self._data.close()
            self._context.destroy()
            self._ward.early_fits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _heard_until_s(self) -> float:
        """Whatever came before this has been read."""
        return max(self._drained_s, self._read_until_s)

    def _read(self, until_s: float) -> bool:
        """Returns whether it read all that waited."""
        router, add, clock = self._router, self._intake.add, self._clock
        while (now_s := clock()) < until_s:
            try:
                first = router.recv(_NO_WAIT, copy=False)
            except zmq.Again:
                self._drained_s = now_s
                return True
            self._reads += 1
            add(Inlet(first.bytes, first.get(_SOURCE_FD)), receive_frames(router, _KEPT_FRAMES - 1), now_s)
        return False

    def _take_backlog(self) -> float:
        """Returns when its next turn is due: while short messages wait too, it gets half the time."""
        started = self._clock()
        while self._intake.backlog.beds and self._clock() < started + _SHORTEST_ROUND_S:
            self._intake.take_from_backlog()
        self._send()
        return 2 * self._clock() - started

    def _send(self) -> None:
        self._publisher.flush()
        self._replies.release(self._journal)

    def _fit_ahead(self, until_s: float) -> bool:
        """At least one, if there is any. Returns whether there is time left."""
        while self._ward.early_fits.do_one(self._clock(), len(self._ward.streams)):
            if self._clock() >= until_s:
                return False
        return True

    def _rest(self, poller: zmq.Poller, until_s: float) -> bool:
        """Do fits that will soon be due, or wait. Returns whether a subscription or a request has come."""
        is_busy = len(self._ward.streams) >= _BUSY_BEDS
        if not self._fit_ahead(until_s if is_busy else 0.0):
            return False
        wait_s = min(
            self._journal.tend(idle=True), _HOLDING_POLL_S if self._intake.is_holding else _IDLE_POLL_S
        )
        if is_busy and (sleep_s := min(until_s - self._clock(), wait_s)) > 0:
            time.sleep(sleep_s)
            wait_s -= sleep_s
        ready = dict(poller.poll(math.ceil(1000 * wait_s)))
        if (wake := self._journal.wake) and wake.fileno() in ready:
            wake.recv(4096)
            return True
        return self._control in ready or self._publisher.socket in ready

    def _load(self) -> dict[str, float]:
        return {"messages": self.messages, "refusals": self.refusals, "lag_s": round(self._lag_s(), 3)}

    def _lag_s(self) -> float:
        """No waiting message is older than this."""
        now_s = self._clock()
        unread_s = self._drained_s if has_message(self._router) else now_s
        return now_s - min(unread_s, self._intake.oldest_s(now_s))

    def _attend(self) -> None:
        """Everything but samples."""
        self._take_subscriptions()
        # While it has messages to give, ZeroMQ notices another connection's only when it is asked.
        has_message(self._router)
        if has_message(self._control):
            self._answer_request()
        self._journal.tend(idle=False)
        now_s = self._clock()
        if now_s >= self._settle_at:
            self._settle_at = now_s + _HOLDING_POLL_S
            self._intake.settle_takeover(self._heard_until_s)
        if now_s >= self._tick_at:
            self._tick_at = now_s + _TICK_S
            self._note_reading(now_s)
            self._alerts.tick(self._read_until_s, self._intake.unread_beds())
            self._connections.refresh()
            self._intake.tick()
            if now_s >= self._lag_warning_at and (lag_s := self._lag_s()) > _LAG_WARNING_S:
                self._lag_warning_at = now_s + _LAG_WARNING_EVERY_S
                log.warning("messages have been waiting for %.1f s: feeds are being slowed down", lag_s)
        if now_s >= self._heartbeat_at:
            self._heartbeat_at = now_s + control.HEARTBEAT_EVERY_S
            self._publisher.send_heartbeat(self.control_url, self._alerts.number)
        self._publisher.flush()

    def _answer_request(self) -> None:
        """Echoing the envelope suits REQ and DEALER alike. A reply that is not read is dropped."""
        sender = self._control.recv(copy=False)
        frames = [sender.bytes, *receive_frames(self._control, _KEPT_FRAMES - 1)]
        # Samples that came before a discharge belong to the patient who leaves.
        self._intake.catch_up(bed_named_in(frames[-1]))
        actions = self._requests.actions
        reply = self._requests.reply(frames, may_act=may_act(self._control, sender))
        self._publisher.flush()
        if self._requests.actions == actions:
            self._control.send_multipart(reply)
        else:
            self._journal.when_stored(partial(self._control.send_multipart, reply))

    def _take_subscriptions(self) -> None:
        if self._publisher.take_subscriptions():
            self._publisher.send_heartbeat(self.control_url, self._alerts.number)

    def _note_reading(self, now_s: float) -> None:
        """Feeds are read in turn, so each has been once nothing waits, or after enough messages.

        That vouches only for the time at which the pass began: the process may have been suspended since.
        """
        began_s, reads = self._pass
        if self._reads - reads > 2 * len(self._alerts.beds) or not has_message(self._router):
            self._read_until_s, self._pass = began_s, (now_s, self._reads)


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
