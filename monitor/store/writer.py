"""The one thread that touches the disk while the monitor runs, so that no alarm waits for it."""

import logging
import queue
import socket
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import zstandard

from monitor.server.settings import ServerSettings
from monitor.store import database
from monitor.store.checkpoints import Checkpoint, Checkpoints
from monitor.store.compaction import Compactor, convert_format_1
from monitor.store.log import Log
from monitor.store.records import StayRecord
from monitor.store.retention import Retention

log = logging.getLogger(__name__)

_HISTORY_CYCLES = 200_000
_CLOSED_STREAMS = 20_000
_SYNC_EVERY_S, _TRIM_EVERY_S, _LAST_TIDYING_S = 5.0, 1.0, 2.0
# Converting format 1 takes at most this share of the time, and waits this long after an error.
_CONVERSION_SHARE, _CONVERSION_RETRY_S = 0.3, 30.0
_WARN_AGAIN_S = 3600.0
_OVERGROWN_WAL_BYTES = 10 * database.WAL_BYTES


class HistoryPart(NamedTuple):
    stay: int
    rows_so_far: int
    events: list[bytes]


@dataclass
class Batch:
    """One transaction, and a checkpoint to write after it."""

    # A lane, and rows for it.
    log: list[tuple[int, bytes]] = field(default_factory=list)
    size_bytes: int = 0
    stays: dict[int, StayRecord] = field(default_factory=dict)
    memories: dict[int, bytes | None] = field(default_factory=dict)
    history: list[HistoryPart] = field(default_factory=list)
    # None deletes one.
    alert_lists: dict[str, bytes | None] = field(default_factory=dict)
    closed_streams: dict[tuple[str, str], tuple[str | None, int]] = field(default_factory=dict)
    flushed: dict[int, bytes] = field(default_factory=dict)
    checkpoint: Checkpoint | None = None

    def extend(self, later: "Batch") -> None:
        self.log += later.log
        self.size_bytes += later.size_bytes
        self.history += later.history
        self.stays |= later.stays
        self.memories |= later.memories
        self.alert_lists |= later.alert_lists
        self.closed_streams |= later.closed_streams
        self.flushed |= later.flushed


class Writer:
    """Answers each batch in `results`, with None or what went wrong, and then makes `wake` readable."""

    def __init__(
        self,
        folder: Path,
        connection: sqlite3.Connection,
        rows: Log,
        settings: ServerSettings,
        window_cycles: int,
    ) -> None:
        self.batches: queue.SimpleQueue[Batch | None] = queue.SimpleQueue()
        self.results: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self.checkpoint_fault: str | None = None
        self.sync_fault: str | None = None
        self.wake, self._waker = socket.socketpair()
        self.wake.setblocking(False)
        self._waker.setblocking(False)
        self._folder, self._connection = folder, connection
        self._checkpoints = Checkpoints(folder)
        self._history_cycles = max(_HISTORY_CYCLES, window_cycles)
        self._log, self._compactor = rows, Compactor(rows, connection, settings.keep_gb * 1e9)
        self._compress = zstandard.ZstdCompressor(1, write_checksum=True).compress
        self._retention = Retention(connection, settings, self._checkpoints)
        self._has_format_1 = "journal" in database.table_names(connection)
        self._sync_at = self._trim_at = self._convert_at = 0.0
        self._warned_at: dict[str, float] = {}
        self._tidies = False
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    def close(self, timeout_s: float, *, tidies: bool = False) -> None:
        """With `tidies`, it first compresses the log and applies the limits."""
        self._tidies = tidies
        self.batches.put(None)
        self._thread.join(timeout_s)
        self.wake.close()
        self._waker.close()

    def _work(self) -> None:
        step_s = 0.0
        while True:
            with suppress(queue.Empty):
                due_at = self._convert_at if self._has_format_1 else self._trim_at
                wait_s = min(due_at - time.monotonic(), _TRIM_EVERY_S)
                # Steps without a pause would take the interpreter's lock from the beds at each socket call.
                wait_s = self._compactor.pause_s(step_s) if self._compactor.is_busy else max(0.01, wait_s)
                batch = self.batches.get(timeout=wait_s)
                if batch is None:
                    break
                self._write(batch)
            started_s = time.thread_time()
            self._tidy()
            step_s = time.thread_time() - started_s
        if self._tidies:
            self._tidy_for_the_last_time()
        self._compactor.close()
        self._sync()
        self._log.close()
        self._connection.close()

    def _write(self, batch: Batch) -> None:
        checkpoint, batch.checkpoint = batch.checkpoint, None
        ended = [stay.id for stay in batch.stays.values() if not stay.is_open]
        fault = None
        try:
            with self._log.commit(batch.log):
                self._insert(batch)
        except Exception as error:
            fault = self._describe(error)
        self.results.put(fault)
        with suppress(OSError):
            self._waker.send(b"!")
        if fault is None:
            try:
                if checkpoint:
                    self._checkpoints.write(checkpoint)
                    self.checkpoint_fault = None
                for stay in ended:
                    self._checkpoints.remove(stay)
            except OSError as error:
                self.checkpoint_fault = self._describe(error)

    def _insert(self, batch: Batch) -> None:
        execute = self._connection.execute
        for stay, n, lines in batch.history:
            self._add_history(stay, n, lines)
        for it in batch.stays.values():
            database.write_stay(self._connection, it)
            self._retention.note(it)
            if not it.is_open:
                execute("DELETE FROM history WHERE stay = ?", [it.id])
        for stay, memory in batch.memories.items():
            if memory is None:
                execute("DELETE FROM memories WHERE stay = ?", [stay])
            else:
                execute("REPLACE INTO memories VALUES (?,?)", (stay, memory))
        for bed, record in batch.alert_lists.items():
            if record is None:
                execute("DELETE FROM desks WHERE bed = ?", [bed])
            else:
                execute("REPLACE INTO desks VALUES (?,?)", (bed, record))
        for key, closed in batch.closed_streams.items():
            newest = execute("REPLACE INTO closed_streams VALUES (?,?,?,?)", (*key, *closed)).lastrowid or 0
            execute("DELETE FROM closed_streams WHERE rowid <= ?", [newest - _CLOSED_STREAMS])
        for flushed in batch.flushed.items():
            execute("REPLACE INTO flushed VALUES (?,?)", flushed)

    def _add_history(self, stay: int, n: int, lines: list[bytes]) -> None:
        """`cycles` is a running count, so that the rows beyond the longest window are found at once."""
        execute, text = self._connection.execute, b"\n".join(lines)
        before = execute(
            "SELECT cycles FROM history WHERE stay = ? ORDER BY n DESC LIMIT 1", [stay]
        ).fetchone()
        cycles = (before[0] if before else 0) + text.count(b'"kind":"cycle"')
        execute("REPLACE INTO history VALUES (?,?,?,?)", (stay, n, cycles, self._compress(text)))
        execute(
            "DELETE FROM history WHERE stay = :stay AND n < "
            "(SELECT n FROM history WHERE stay = :stay AND cycles > :old ORDER BY n LIMIT 1)",
            {"stay": stay, "old": cycles - self._history_cycles},
        )

    def _tidy(self) -> None:
        """One short step of whatever is due."""
        now = time.monotonic()
        if now >= self._sync_at:
            self._sync_at = now + _SYNC_EVERY_S
            self._sync()
        self._attempt("compressed", self._compactor.step)
        # Commits then wait, which slows the feeds down.
        while self._compactor.is_far_behind:
            self._attempt("compressed", self._compactor.step)
        if self._has_format_1:
            if now >= self._convert_at:
                self._attempt("converted from format 1", self._convert)
        elif now >= self._trim_at:
            self._attempt("kept within its limits", self._trim)

    def _tidy_for_the_last_time(self) -> None:
        self._attempt("compressed", self._compactor.finish)
        give_up_at = time.monotonic() + _LAST_TIDYING_S
        while self._has_format_1 and time.monotonic() < give_up_at:
            if not self._attempt("converted from format 1", self._convert):
                return
        self._trim_at, self._retention.keeps_spare_pages = 0.0, False
        while not self._has_format_1 and self._trim_at <= time.monotonic() < give_up_at:
            self._attempt("kept within its limits", self._trim)

    def _sync(self) -> None:
        wal = self._folder / database.WAL_NAME
        try:
            self._log.sync()
            self.sync_fault = None
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            if wal.exists() and wal.stat().st_size > _OVERGROWN_WAL_BYTES:
                self._warn(f"a program is still reading the journal, so {wal} grows until it is done")
        except (OSError, sqlite3.Error) as error:
            self.sync_fault = self._describe(error)

    def _convert(self) -> None:
        started = time.monotonic()
        self._convert_at = started + _CONVERSION_RETRY_S
        self._has_format_1 = convert_format_1(self._connection)
        self._convert_at = started + (time.monotonic() - started) / _CONVERSION_SHARE

    def _trim(self) -> None:
        self._trim_at = time.monotonic() + _TRIM_EVERY_S
        if self._retention.trim(time.time(), self._log.size_bytes):
            self._trim_at = 0.0

    def _attempt(self, aim: str, step: Callable[[], None]) -> bool:
        """Nothing is lost if it fails. If the cause lasts, a commit fails too and raises the alert."""
        try:
            step()
        except Exception as error:
            self._warn(f"the journal cannot be {aim}: {self._describe(error)}")
            return False
        return True

    def _warn(self, text: str) -> None:
        now = time.monotonic()
        if text not in self._warned_at or now >= self._warned_at[text] + _WARN_AGAIN_S:
            self._warned_at[text] = now
            log.warning("%s", text)

    def _describe(self, error: Exception) -> str:
        if database.is_damage(error):
            with suppress(OSError):
                (self._folder / database.DAMAGE_NOTE).touch()
            return "the journal is damaged; a restart repairs it"
        if not isinstance(error, OSError | sqlite3.Error):
            log.error("writing to the journal failed", exc_info=error)
        return getattr(error, "strerror", None) or str(error)
