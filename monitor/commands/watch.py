"""`cardiostream watch`."""

import logging
import sys
from collections.abc import Collection

import msgspec

from monitor.commands.process import StopRequest
from sinks.terminal import LiveTable
from streams.subscriber import Subscriber

log = logging.getLogger(__name__)

_WAIT_S = 0.1


def watch_events(kinds: Collection[str], bed: str | None, url: str, as_json: bool) -> None:
    with Subscriber(kinds, bed, url) as events, StopRequest() as stop:
        log.info("watching %s", url)
        if as_json:
            _print_json(events, stop)
            return
        with LiveTable(kinds) as table:
            while not stop.is_set():
                if event := events.receive(_WAIT_S):
                    table.add(event)
                table.refresh(events.lost)


def _print_json(events: Subscriber, stop: StopRequest) -> None:
    reported = 0
    while not stop.is_set():
        if not (event := events.receive(0)):
            sys.stdout.buffer.flush()
            if events.lost > reported:
                log.warning("%d events were lost", events.lost - reported)
                reported = events.lost
            event = events.receive(_WAIT_S)
        if event:
            sys.stdout.buffer.write(msgspec.json.encode(event) + b"\n")
    if events.lost > reported:
        log.warning("%d events were lost", events.lost - reported)
