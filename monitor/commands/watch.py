"""`cardiostream watch`."""

import logging
import sys
import time
from collections.abc import Collection

import msgspec

from monitor.commands.process import StopRequest
from sinks.terminal import LiveTable
from streams.samples import InputError
from streams.sockets import NoMonitorError
from streams.subscriber import Subscriber

log = logging.getLogger(__name__)

_WAIT_S = 0.1
_ASK_EVERY_S, _ASK_AGAIN_S = 0.5, 10.0


def watch_events(
    kinds: Collection[str], bed: str | None, url: str, as_json: bool, control_url: str | None = None
) -> None:
    with Subscriber(kinds, bed, url, control_url=control_url) as events, StopRequest() as stop:
        log.info("watching %s", url)
        if as_json:
            _print_json(events, stop)
            return
        with LiveTable(kinds) as table:
            follower = Follower(events, table)
            while not stop.is_set():
                if event := events.receive(_WAIT_S):
                    table.add(event)
                follower.refresh()


class Follower:
    """Keeps a table's alerts equal to the monitor's list, and tells it when the monitor is gone."""

    def __init__(self, events: Subscriber, table: LiveTable) -> None:
        self._events, self._table = events, table
        self._ask_at = 0.0

    def refresh(self) -> None:
        if time.monotonic() >= self._ask_at:
            events, view, wait_s = self._events, self._table.view, _ASK_EVERY_S
            if events.alive:
                try:
                    view.show_alerts(events.active_alerts(), events.beds())
                except (NoMonitorError, InputError) as error:
                    view.doubt_alerts(str(error))
                    # Each try holds up the table for seconds.
                    wait_s = _ASK_AGAIN_S
            self._ask_at = time.monotonic() + wait_s
        self._table.refresh(self._events)


def _print_json(events: Subscriber, stop: StopRequest) -> None:
    lost, restarts, alive = 0, 0, True
    while not stop.is_set():
        if not (event := events.receive(0)):
            sys.stdout.buffer.flush()
            if events.lost > lost:
                log.warning("%d events were lost", events.lost - lost)
            if events.restarts > restarts:
                log.warning("the monitor has restarted")
            was_alive, alive = alive, events.alive
            if alive != was_alive:
                log.warning(
                    "the monitor is back" if alive else "THE MONITOR IS DOWN: no patient is monitored"
                )
            lost, restarts = events.lost, events.restarts
            event = events.receive(_WAIT_S)
        if event:
            sys.stdout.buffer.write(msgspec.json.encode(event) + b"\n")
    if events.lost > lost:
        log.warning("%d events were lost", events.lost - lost)
