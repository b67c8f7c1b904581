"""A bed's list of alerts and its pauses, to and from their stored form."""

import msgspec
from msgspec import Raw

from monitor.station import Station
from monitor.store.records import DeskRecord, ListedAlert, read_event
from online.alerts.board import Alert
from online.alerts.desk import Entry


def describe_desk(station: Station, bed: str) -> DeskRecord | None:
    """None for a bed that has nothing to outlast a restart."""
    post = station.posts.get(bed)
    if post is None or not (post.desk.is_open or post.desk.listed):
        return None
    desk = post.desk
    listed = [
        ListedAlert(
            *(it.alert, it.seq, it.raised_s, it.latches, it.condition, it.acknowledged),
            [Raw(record.event.to_json()) for record in post.episodes[name]],
        )
        for name, it in desk.listed.items()
    ]
    pauses = list(desk.pauses.items())
    return DeskRecord(desk.is_open, desk._seq, desk.stream_s, desk._failed_s, listed, pauses, desk.held)


def restore_desk(station: Station, bed: str, record: DeskRecord) -> None:
    post = station.restore(bed, is_open=record.is_open)
    desk = post.desk
    desk._seq, desk.stream_s, desk._failed_s = record.next_seq, record.at_s, record.failed_unix_s
    desk.pauses, desk.held = dict(record.pauses), record.held
    for it in record.listed:
        entry = desk.listed[it.alert.name] = Entry(it.alert, it.seq, it.raised_unix_s, it.latches)
        entry.condition, entry.acknowledged = it.condition, it.acknowledged
        for line in map(bytes, it.events):
            alert = msgspec.json.decode(line, type=Alert)
            station.remember(read_event(line), alert)
