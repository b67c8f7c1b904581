"""`cardiostream alerts`, `acknowledge`, `pause` and `resume`."""

import msgspec

from sinks.alert_lines import describe_alert, describe_pauses
from streams.subscriber import Subscriber
from streams.text import printable


def connect(url: str, control_url: str | None, bed: str | None) -> Subscriber:
    return Subscriber(["alert"], bed, url, control_url=control_url)


def list_alerts(monitor: Subscriber, as_json: bool) -> None:
    alerts = monitor.active_alerts()
    if as_json:
        lines = [msgspec.json.encode(alert).decode() for alert in alerts]
    else:
        lines = [*map(describe_alert, alerts)] or ["No alerts."]
        lines = [printable(line) for line in [*lines, *describe_pauses(monitor.beds())]]
    for line in lines:
        print(line)


def acknowledge_alerts(monitor: Subscriber, bed: str, name: str | None) -> None:
    names = monitor.acknowledge(bed, name)
    print(printable(f"{bed}: acknowledged {', '.join(names)}" if names else f"{bed}: nothing to acknowledge"))


def pause_alerts(monitor: Subscriber, bed: str, name: str | None, duration_s: float) -> None:
    monitor.pause(bed, duration_s, name)
    print(printable(f"{bed}: {name or 'all alerts'} paused for {duration_s:g} s"))


def resume_alerts(monitor: Subscriber, bed: str, name: str | None) -> None:
    monitor.resume(bed, name)
    print(printable(f"{bed}: {name or 'all alerts'} resumed"))
