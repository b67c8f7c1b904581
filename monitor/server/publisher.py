"""The publishing socket: events for everyone, and private topics for those who ask for them by name."""

import string
import uuid
from collections import Counter
from collections.abc import Sequence

import msgspec
import zmq

from monitor.server.auth import open_socket
from streams.net.keys import READ
from streams.net.sockets import bind, has_message, send_pairs
from streams.protocol import control
from streams.protocol.events import Event
from streams.protocol.samples import Segment
from streams.protocol.traces import TRACE_TOPICS, pack_trace, trace_topic
from streams.protocol.units import in_standard_unit

# How long a stop waits for subscribers to take what was published.
_LINGER_MS = 5000
_MAX_SUBSCRIPTION_BYTES = 4096
_SUBSCRIPTIONS_AT_A_TIME = 1000
_SUBSCRIBE, _CANCEL = b"\1", b"\0"
# Every kind starts with a small letter, and no private topic does.
_EVERY_EVENT = [letter.encode() for letter in string.ascii_lowercase]
# Traces go only to those who name them.
_MEANINGS = {b"": _EVERY_EVENT, control.PRIVATE_TOPICS: [control.HEARTBEAT_TOPIC, control.NUMBERED_TOPIC]}


class Publisher:
    """An XPUB that applies subscriptions itself, so that "everything" can mean every event and no more."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], url: str, queue_events: int) -> None:
        self.monitor = uuid.uuid4().hex
        self.socket = open_socket(context, zmq.XPUB, READ)
        self.socket.xpub_manual = 1
        self.socket.linger = _LINGER_MS
        self.socket.sndhwm = queue_events
        self.socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self.url = bind(self.socket, url)
        self._trace_watchers: Counter[bytes] = Counter()
        self._gathered: list[tuple[bytes, bytes]] = []

    def flush(self) -> None:
        """Nothing leaves before this is called."""
        if self._gathered:
            gathered, self._gathered = self._gathered, []
            send_pairs(self.socket, gathered)

    def take_subscriptions(self) -> bool:
        """Returns whether a newcomer waits for a heartbeat."""
        awaited = False
        for _ in range(_SUBSCRIPTIONS_AT_A_TIME):
            if not has_message(self.socket):
                break
            message = self.socket.recv()
            action, topic = message[:1], message[1:]
            if topic.startswith(TRACE_TOPICS):
                self._count_watcher(topic, 1 if action == _SUBSCRIBE else -1)
            if action == _SUBSCRIBE:
                for each in _MEANINGS.get(topic, [topic]):
                    self.socket.subscribe(each)
                awaited |= topic.startswith(control.PRIVATE_TOPICS) and not topic.startswith(TRACE_TOPICS)
            # A single letter may also stand for "everything". The subscriber's own socket filters it out.
            elif action == _CANCEL and len(topic) > 1:
                self.socket.unsubscribe(topic)
        return awaited

    def send_event(self, event: Event) -> bytes:
        """Returns its JSON."""
        self._send(event.topic(), line := event.to_json())
        return line

    def send_numbered(self, number: int, event: Event) -> None:
        numbered = control.Numbered(self.monitor, number, event.to_dict())
        self._send(control.NUMBERED_TOPIC, msgspec.json.encode(numbered))

    def send_heartbeat(self, control_url: str, number: int, *, stopped: bool = False) -> None:
        heartbeat = control.Heartbeat(control.CONTROL_VERSION, self.monitor, control_url, number, stopped)
        self._send(control.HEARTBEAT_TOPIC, msgspec.json.encode(heartbeat))

    def is_watched(self, bed: str) -> bool:
        return bool(self._trace_watchers) and trace_topic(bed) in self._trace_watchers

    def send_trace(self, bed: str, segments: Sequence[Segment], origin_s: float) -> None:
        self._send(trace_topic(bed), pack_trace(bed, list(map(in_standard_unit, segments)), origin_s))

    def _count_watcher(self, topic: bytes, change: int) -> None:
        """ZeroMQ also reports a cancellation for each topic of a subscriber that disconnects."""
        self._trace_watchers[topic] += change
        if self._trace_watchers[topic] <= 0:
            del self._trace_watchers[topic]

    def _send(self, topic: bytes, body: bytes) -> None:
        self._gathered.append((topic, body))
