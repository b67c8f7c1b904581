"""The client that takes events from a monitor."""

import time
from collections.abc import Collection, Iterator
from typing import Any, Self

import msgspec
import zmq

from streams.addresses import PUBLISH_URL
from streams.names import check_bed_name, check_kinds
from streams.sockets import CONNECT_TIMEOUT_S, connect

_decode = msgspec.json.Decoder(dict[str, Any]).decode


class Subscriber:
    """A monitor's events from now on, as dictionaries: of every kind and bed, unless some are named.

        with Subscriber(["vitals"], bed="bed-1") as events:
            for event in events:
                print(event["t"], event["hr_bpm"])

    `lost` counts the events that were skipped, as happens to a subscriber that falls far behind or is cut
    off for a while. A loss shows once the next event of the same kind and bed arrives.
    """

    def __init__(
        self,
        kinds: Collection[str] = (),
        bed: str | None = None,
        url: str = PUBLISH_URL,
        *,
        connect_timeout_s: float = CONNECT_TIMEOUT_S,
    ) -> None:
        kinds = [kinds] if isinstance(kinds, str) else kinds
        check_kinds(kinds)
        if bed is not None:
            check_bed_name(bed)
        self.lost = 0
        self._topic_end = b"/" if bed is None else f"/{bed}/".encode()
        self._next_seq: dict[bytes, int] = {}
        # Without kinds, take everything and sort out beds here: a newer monitor may have more kinds.
        topics = tuple(kind.encode() + self._topic_end for kind in kinds) or (b"",)
        self._socket = connect(zmq.SUB, url, connect_timeout_s, topics)

    def receive(self, timeout_s: float | None = None) -> dict[str, Any] | None:
        """The next event, or `None` if none comes in time. With no timeout, wait for as long as it takes."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._socket.poll(
            None if deadline is None else max(0, round((deadline - time.monotonic()) * 1e3))
        ):
            topic, body = self._socket.recv_multipart()
            if topic.endswith(self._topic_end):
                event = _decode(body)
                seq = event["seq"]
                expected = self._next_seq.get(topic, seq)
                # A lower number means that the bed has started afresh, from 0.
                self.lost += seq - expected if seq >= expected else seq
                self._next_seq[topic] = seq + 1
                return event
        return None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while (event := self.receive()) is not None:
            yield event

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
