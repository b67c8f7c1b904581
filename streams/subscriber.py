"""The client that takes events from a monitor, and acts on its alerts."""

import logging
import math
import time
from collections import deque
from collections.abc import Collection, Iterator
from typing import Any, Self

import msgspec
import zmq

from streams import control
from streams.addresses import PUBLISH_URL
from streams.control_client import ControlClient
from streams.keys import KeyPath
from streams.names import check_bed_name, check_kinds
from streams.samples import InputError
from streams.sockets import CONNECT_TIMEOUT_S, NoMonitorError, connect

log = logging.getLogger(__name__)

Fields = dict[str, Any]

_decode = msgspec.json.Decoder(Fields).decode
_DEAD_AFTER_S = 5 * control.HEARTBEAT_EVERY_S
# A monitor that serves greets at once. One that is still compiling is not waited for.
_GREETING_S = 1.0


class Subscriber:
    """A monitor's events, as dictionaries: of every kind and bed, unless some are named.

        with Subscriber(["vitals"], bed="bed-1") as events:
            for event in events:
                print(event["t"], event["hr_bpm"])

    The events of alerts that are already listed come first. Later alerts come once each and in order, even
    after a stall or a lost connection. `lost` counts the events that were skipped and could not be fetched,
    and `restarts` the times that another monitor took over the address.
    """

    def __init__(
        self,
        kinds: Collection[str] = (),
        bed: str | None = None,
        url: str = PUBLISH_URL,
        *,
        connect_timeout_s: float = CONNECT_TIMEOUT_S,
        control_url: str | None = None,
        key: KeyPath | None = None,
    ) -> None:
        kinds = [kinds] if isinstance(kinds, str) else kinds
        check_kinds(kinds)
        if bed is not None:
            check_bed_name(bed)
        self.lost = self.restarts = 0
        self._key = key
        self._bed, self._url, self._control_url, self._timeout_s = bed, url, control_url, connect_timeout_s
        self._wants_alerts = not kinds or "alert" in kinds
        self._topic_end = b"/" if bed is None else f"/{bed}/".encode()
        self._next_seq: dict[bytes, int] = {}
        self._may_repeat: set[bytes] = set()
        self._ready: deque[Fields] = deque()
        # Alerts that came before the first heartbeat, and so without a number.
        self._unnumbered: deque[Fields] = deque(maxlen=1000)
        self._control: ControlClient | None = None
        # The number of the last alert event that is accounted for.
        self._number = 0
        self._stopped = self._death_told = False
        # Without kinds, take everything and sort out beds here: a newer monitor may have more kinds.
        topics = tuple(kind.encode() + self._topic_end for kind in kinds) or (b"",)
        self._socket = connect(zmq.SUB, url, connect_timeout_s, topics, key)
        self._heard_at = time.monotonic()
        try:
            # Last, so that the heartbeat that answers it proves every subscription to be in force.
            self._socket.subscribe(control.PRIVATE_TOPICS if self._wants_alerts else control.HEARTBEAT_TOPIC)
            self._await_heartbeat(min(_GREETING_S, connect_timeout_s))
        except BaseException:
            self.close()
            raise

    @property
    def alive(self) -> bool:
        """False once the monitor has stopped or been silent for 5 s, as far as `receive` has read."""
        heard = time.monotonic() - self._heard_at < _DEAD_AFTER_S
        return (heard and not self._stopped) or bool(self._socket.poll(0))

    def receive(self, timeout_s: float | None = None) -> Fields | None:
        """The next event, or `None` if none comes in time.

        With no timeout it raises `NoMonitorError` when the monitor dies. The next call waits for its return.
        """
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._ready:
            if self._read(min(deadline - time.monotonic(), control.HEARTBEAT_EVERY_S)):
                continue
            if time.monotonic() >= deadline:
                return None
            if timeout_s is None and self._control and not self._death_told and not self.alive:
                self._death_told = True
                raise NoMonitorError(f"the monitor at {self._url} has stopped or died")
        return self._ready.popleft()

    def __iter__(self) -> Iterator[Fields]:
        while (event := self.receive()) is not None:
            yield event

    def active_alerts(self) -> list[Fields]:
        """The monitor's list of alerts now, the most urgent first."""
        return list(self._ask(control.Alerts, bed=self._bed)["alerts"])

    def beds(self) -> list[Fields]:
        """The open and the recently closed beds, with their pauses."""
        return [it for it in self._ask(control.Beds)["beds"] if self._bed in (None, it["bed"])]

    def latest_metrics(self, bed: str) -> dict[str, Fields]:
        """A bed's last event of each kind."""
        return dict(self._ask(control.Metrics, bed=bed)["metrics"])

    def acknowledge(self, bed: str, name: str | None = None, *, seq: int | None = None) -> list[str]:
        """One listed alert, or all of the bed's. With `seq`, only if it has not been raised again since."""
        return list(self._ask(control.Acknowledge, bed=bed, name=name, seq=seq)["acknowledged"])

    def pause(self, bed: str, duration_s: float, name: str | None = None) -> None:
        """Hold back the bed's new alerts, or one of them, for a while."""
        self._ask(control.Pause, bed=bed, name=name, duration_s=float(duration_s))

    def resume(self, bed: str, name: str | None = None) -> None:
        """End one alert's pause, or all of the bed's."""
        self._ask(control.Resume, bed=bed, name=name)

    def discharge(self, bed: str) -> None:
        """Close the bed, so that whatever comes next starts afresh, as another patient."""
        self._ask(control.Discharge, bed=bed)

    def close(self) -> None:
        self._socket.close()
        if self._control:
            self._control.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, kind: type[control.Request], **fields: Any) -> Fields:
        self._await_heartbeat(self._timeout_s)
        if self._control is None or self._stopped:
            raise NoMonitorError(f"the monitor at {self._url} is not running, or not ready yet")
        return self._control.ask(kind, **fields)

    def _await_heartbeat(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while self._control is None and (left_s := deadline - time.monotonic()) > 0:
            self._read(left_s)

    def _read(self, timeout_s: float) -> bool:
        if not self._socket.poll(max(0, math.ceil(timeout_s * 1000))):
            return False
        topic, body = self._socket.recv_multipart()
        if topic == control.HEARTBEAT_TOPIC:
            self._take_heartbeat(msgspec.json.decode(body, type=control.Heartbeat))
        elif topic == control.NUMBERED_TOPIC:
            self._take_numbered(msgspec.json.decode(body, type=control.Numbered))
        elif topic.startswith(control.PRIVATE_TOPICS):
            self._take_private(topic, body)
        elif topic.endswith(self._topic_end):
            self._take_event(topic, body)
        self._heard_at, self._death_told = time.monotonic(), False
        return True

    def _take_private(self, topic: bytes, body: bytes) -> None:
        """A newer monitor may have more private topics."""

    def _take_event(self, topic: bytes, body: bytes) -> None:
        event = _decode(body)
        if topic.startswith(b"alert/"):
            if self._control:
                # Its numbered copy follows.
                return
            self._unnumbered.append(event)
        seq = event["seq"]
        expected = self._next_seq.get(topic, seq)
        # A lower number means that the bed has started afresh from 0, unless a restarted monitor repeats it.
        self.lost += seq - expected if seq >= expected else 0 if topic in self._may_repeat else seq
        self._may_repeat.discard(topic)
        self._next_seq[topic] = seq + 1
        self._ready.append(event)

    def _take_heartbeat(self, heartbeat: control.Heartbeat) -> None:
        self._stopped = heartbeat.stopped
        previous = self._control
        if previous is None or previous.monitor != heartbeat.monitor:
            self._control = ControlClient(heartbeat, self._url, self._control_url, self._timeout_s, self._key)
            self._number = 0
            if previous:
                previous.close()
                self.restarts += 1
                self._may_repeat = set(self._next_seq)
        self._catch_up(heartbeat.number, joining=previous is None)

    def _take_numbered(self, alert: control.Numbered) -> None:
        # A new monitor's alerts wait for its heartbeat, which says where to ask for earlier ones.
        if self._control and alert.monitor == self._control.monitor and alert.number > self._number:
            self._catch_up(alert.number - 1)
            self._deliver(alert.number, alert.event)

    def _catch_up(self, number: int, *, joining: bool = False) -> None:
        """Fetch the alert events up to a number. Later ones are still on their way, in their proper place."""
        if not self._wants_alerts or self._number >= number:
            return
        try:
            if joining:
                self._fetch_listed(number)
            else:
                self._fetch_missed(number)
        except (NoMonitorError, InputError) as error:
            log.warning("earlier alerts could not be fetched: %s", error)
        if not joining:
            self.lost += number - self._number
        self._number = number

    def _fetch_listed(self, number: int) -> None:
        events = {it["number"]: it["event"] for alert in self.active_alerts() for it in alert["events"]}
        earlier = [events[it] for it in sorted(events) if it <= number and events[it] not in self._unnumbered]
        self._ready.extendleft(reversed(earlier))

    def _fetch_missed(self, number: int) -> None:
        while self._number < number:
            page = self._ask(control.Missed, after=self._number)["events"]
            if not (wanted := [it for it in page if it["number"] <= number]):
                return
            for it in wanted:
                self._deliver(it["number"], it["event"])

    def _deliver(self, number: int, event: Fields) -> None:
        self.lost += number - self._number - 1
        self._number = number
        if self._bed in (None, event["bed"]):
            self._ready.append(event)
