"""The publishing socket: events for everyone, and private topics for those who ask for them by name."""

import string
import uuid

import msgspec
import zmq

from streams import control
from streams.events import Event
from streams.sockets import bind

# How long a stop waits for subscribers to take what was published.
_LINGER_MS = 5000
_MAX_SUBSCRIPTION_BYTES = 4096
_SUBSCRIPTIONS_AT_A_TIME = 1000
# Plain integers: pyzmq's flag enums are slow to combine.
_MORE, _NO_WAIT = int(zmq.SNDMORE), int(zmq.NOBLOCK)
_SUBSCRIBE, _CANCEL = b"\1", b"\0"
# Every kind starts with a small letter, and no private topic does.
_EVERY_EVENT = [letter.encode() for letter in string.ascii_lowercase]


class Publisher:
    """An XPUB that applies subscriptions itself, so that "everything" can mean every event and no more."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], url: str, queue_events: int) -> None:
        self.monitor = uuid.uuid4().hex
        self.socket = context.socket(zmq.XPUB)
        self.socket.xpub_manual = 1
        self.socket.linger = _LINGER_MS
        self.socket.sndhwm = queue_events
        self.socket.maxmsgsize = _MAX_SUBSCRIPTION_BYTES
        self.url = bind(self.socket, url)

    def take_subscriptions(self) -> bool:
        """Returns whether a newcomer waits for a heartbeat."""
        awaited = False
        for _ in range(_SUBSCRIPTIONS_AT_A_TIME):
            try:
                message = self.socket.recv(_NO_WAIT)
            except zmq.Again:
                break
            action, topic = message[:1], message[1:]
            if action == _SUBSCRIBE:
                for each in [topic] if topic else _EVERY_EVENT:
                    self.socket.subscribe(each)
                awaited |= topic.startswith(control.PRIVATE_TOPICS)
            # A single letter may also stand for "everything". The subscriber's own socket filters it out.
            elif action == _CANCEL and len(topic) > 1:
                self.socket.unsubscribe(topic)
        return awaited

    def send_event(self, event: Event) -> None:
        self._send(event.topic(), event.to_json())

    def send_numbered(self, number: int, event: Event) -> None:
        numbered = control.Numbered(self.monitor, number, event.to_dict())
        self._send(control.NUMBERED_TOPIC, msgspec.json.encode(numbered))

    def send_heartbeat(self, control_url: str, number: int, *, stopped: bool = False) -> None:
        heartbeat = control.Heartbeat(control.CONTROL_VERSION, self.monitor, control_url, number, stopped)
        self._send(control.HEARTBEAT_TOPIC, msgspec.json.encode(heartbeat))

    def _send(self, topic: bytes, body: bytes) -> None:
        self.socket.send(topic, _MORE)
        self.socket.send(body)
