"""The data directory itself: its place, its lock, its size, and a disk that fails."""

import errno
import json
import sqlite3
import threading
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import pytest

from monitor.config.load import load_settings
from monitor.server.loop import Server
from monitor.side_process import SideProcess
from monitor.store import compaction, database, log, recorder, retention
from monitor.store.checkpoints import Checkpoints
from monitor.store.folder import default_folder
from monitor.store.stored import stays_in
from monitor.store.writer import Writer
from streams import InputError
from tests.monitor.store.rig import analyzed, eventually, seconds_of, send

ARREST = seconds_of(100, "asystole@40+25")


def listed(subscriber):
    return {it["name"] for it in subscriber.active_alerts()}


def test_each_ingest_address_has_its_own_default_folder(monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", "/data")
    assert default_folder("tcp://localhost:5555") == Path("/data/cardiostream/tcp-127.0.0.1-5555")
    folders = {
        default_folder(it) for it in ("tcp://127.0.0.1:1", "tcp://127.0.0.1:2", "ipc:///a/x", "ipc:///b/x")
    }
    assert len(folders) == 4 and {it.parent.name for it in folders} == {"cardiostream"}
    assert default_folder("tcp://127.0.0.1:*") is default_folder("tcp://127.0.0.1:0") is None


def test_it_is_private_and_takes_one_monitor(rig):
    other = load_settings(assignments=[f"server.ingest={rig.ingest}2", f"server.publish={rig.publish}2"])
    with rig.monitor():
        send(rig.feed(".."), ARREST[:30]).close(end=False)
        with pytest.raises(InputError, match="in use by another monitor"):
            Server(other, rig.data)
    paths = [rig.data, *rig.data.rglob("*")]
    assert len(paths) >= 5 and not any(path.stat().st_mode & 0o077 for path in paths)


def test_nothing_is_acknowledged_before_it_is_stored_but_alarms_do_not_wait(rig):
    may_write, insert = threading.Event(), Writer._insert
    with (
        patch.object(Writer, "_insert", lambda *given: may_write.wait(20) and insert(*given)),
        rig.monitor(),
        rig.subscriber("alert") as subscriber,
        rig.feed() as feed,
    ):
        for block in ARREST[:55]:
            feed.send_block(block)
        assert subscriber.receive(10)["state"] == "raised"
        assert not feed._link.receive() and len(feed._held) == 55
        may_write.set()
        feed.flush()
        assert rig.stored() == analyzed(ARREST[:55], finish=False)


@pytest.mark.parametrize("held_bytes", [1 << 30, 0])
def test_a_full_disk_raises_an_alert_and_monitoring_goes_on(rig, held_bytes):
    is_full, write = False, log._write

    def write_within_room(file, data):
        write(file, data[: len(data) // 2] if is_full else data)
        if is_full:
            raise OSError(errno.ENOSPC, "No space left on device")

    with (
        patch.object(log, "_write", write_within_room),
        patch.multiple(recorder, _HELD_BYTES=held_bytes, _RETRY_S=0.05, _FAULT_OVER_S=0.8),
        rig.monitor(killed=True),
        rig.subscriber("alert") as subscriber,
    ):
        feed = send(rig.feed(), ARREST[:10])
        is_full = True
        send(feed, ARREST[10:55])
        eventually(lambda: listed(subscriber) >= {"storage_failed", "asystole"}, subscriber)
        is_full = False
        eventually(lambda: "storage_failed" not in listed(subscriber), subscriber)
        if not held_bytes:
            # Checkpoints keep to a share of the time, so on a busy machine this one can be late.
            saved = Checkpoints(rig.data)
            eventually(lambda: any(json.loads(it.record)["at_s"] == 55 for it in saved.newest()), subscriber)
        send(feed, ARREST[55:60])
    with rig.monitor(), feed:
        send(feed, ARREST[60:])
    stored, expected = rig.stored(kind="vitals"), [it for it in analyzed(ARREST) if it["kind"] == "vitals"]
    assert (
        (stored == expected)
        if held_bytes
        else (stored[-45:] == expected[-45:] and len(stored) < len(expected))
    )


def test_rows_stay_in_the_log_while_they_cannot_be_compressed(rig, caplog):
    full = sqlite3.OperationalError("database or disk is full")
    with patch.object(compaction, "insert_blocks", side_effect=full), rig.monitor():
        feed = send(rig.feed(), ARREST[:20])
    assert "cannot be compressed" in caplog.text and rig.stored() == analyzed(ARREST[:20])
    with rig.monitor(), feed:
        send(feed, ARREST[20:30])
    assert rig.stored() == analyzed(ARREST[:30]) and not list((rig.data / "log").iterdir())


def test_a_disk_that_hangs_does_not_stop_the_feeds(rig):
    may_write, insert = threading.Event(), Writer._insert
    with (
        patch.object(Writer, "_insert", lambda *given: may_write.wait(20) and insert(*given)),
        patch.object(recorder, "_STALLED_S", 0.1),
        rig.monitor(),
        rig.subscriber("alert") as subscriber,
    ):
        send(rig.feed(), ARREST[:20]).close(end=False)
        eventually(lambda: "storage_failed" in listed(subscriber), subscriber)
        may_write.set()
    assert rig.stored(kind="beat") == [it for it in analyzed(ARREST[:20]) if it["kind"] == "beat"]


def test_a_disk_that_is_full_at_the_start(rig):
    full = sqlite3.OperationalError("database or disk is full")
    with patch.object(database, "open_for_writing", side_effect=full), rig.monitor(), rig.feed() as feed:
        send(feed, ARREST[:55])
        with rig.subscriber("alert") as subscriber:
            eventually(lambda: listed(subscriber) >= {"storage_failed", "asystole"}, subscriber)


def test_the_oldest_stays_make_room(rig):
    with rig.monitor("server.keep_gb=0.0014"):
        for bed in "abcde":
            send(rig.feed(bed), seconds_of(300)[:100]).close()
    assert 1e6 < (rig.data / "journal.sqlite").stat().st_size < 1.45e6
    assert [it.bed for it in stays_in(rig.data)] == ["c", "d", "e"]
    assert rig.stored("e") == analyzed(seconds_of(300)[:100], bed="e")


def test_the_start_says_how_long_the_store_will_last(rig, caplog):
    with rig.monitor("server.keep_gb=1", "server.keep_days=3"):
        pass
    assert "will last about 3 days of one bed, or 6 hours of 20, at 200 MB a day" in caplog.text


@pytest.mark.parametrize("limit", ["server.keep_days=0.5", "server.keep_gb=0.005", "server.keep_gb=1e6"])
def test_retention_warns_once_before_it_deletes_from_an_open_stay(rig, caplog, limit):
    with (
        patch.object(retention, "_MEASURE_EVERY_S", 0),
        rig.monitor(limit),
    ):
        send(rig.feed(), ARREST[:60]).close(end=False)
    warnings = [it for it in caplog.messages if "retention starts to delete" in it]
    assert len(warnings) == (limit != "server.keep_gb=1e6")
    assert all(it.startswith("in about") and "bed 'a'" in it for it in warnings)
    assert rig.stored() == analyzed(ARREST[:60])


@pytest.mark.parametrize("fate", ["answers", "dies", "is late"])
def test_a_large_log_is_stored_alike_whatever_the_side_process_does(
    rig, monkeypatch, prompt_side_processes, fate
):
    answers, ask = [], SideProcess.ask

    def noted(process, path):
        answers.append(Future() if fate == "is late" else ask(process, path if fate == "answers" else None))
        return answers[-1]

    monkeypatch.setattr(SideProcess, "ask", noted)
    monkeypatch.setattr(compaction, "_LARGE_LOG_BYTES", 0)
    monkeypatch.setattr(compaction, "BLOCK_S", 0.05)
    monkeypatch.setattr(compaction, "_LONGEST_AWAITED_S", 0 if fate == "is late" else 60)
    with rig.monitor(), rig.subscriber("alert") as subscriber:
        feed = send(rig.feed(), ARREST[:20])
        with closing(database.open_for_reading(rig.data)) as connection:
            eventually(lambda: connection.execute("SELECT count(*) FROM blocks").fetchone()[0], subscriber)
        assert answers and (fate == "is late" or bool(answers[0].result(0)) == (fate == "answers"))
        with feed:
            send(feed, ARREST[20:30])
    assert rig.stored() == analyzed(ARREST[:30])
