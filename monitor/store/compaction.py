"""Turns the log's rows, and those of format 1, into blocks. It works in short steps between commits."""

import logging
import math
import sqlite3
import time
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from msgspec import Raw

from monitor.side_process import SideProcess
from monitor.store import database, format_1
from monitor.store.blocks import BLOCK_S, StoredBlock, insert_blocks, last_row_in_blocks, make_blocks
from monitor.store.log import Log, read_entries
from monitor.store.rows import LANES, decode_rows, rising

log = logging.getLogger(__name__)

# A fast replay fills its lane long before the lane's turn comes.
_FULL_LANE_BYTES = 24 << 20
# In lengths of a step. The beds then keep the interpreter for five sixths of the time.
_UNHURRIED_PAUSE = 5.0
_ENTRIES_IN_A_STEP = 32
# About a hundred beds'. From here on the work would take much of the beds' time, and a busy monitor would
# leave it too little to keep up. So another process does it.
_LARGE_LOG_BYTES = 16 << 20
_AWAITING_S, _LONGEST_AWAITED_S = 0.05, 10.0


class Compactor:
    def __init__(self, source: Log, connection: sqlite3.Connection, room_bytes: float) -> None:
        self._log, self._connection = source, connection
        self._full_bytes = min(_FULL_LANE_BYTES, room_bytes / LANES)
        # Lanes take turns, so that the work is spread evenly. What the last monitor left is due at once.
        now = time.monotonic()
        self._due_at = [now + (0 if source.files[it] else BLOCK_S * (1 + it / LANES)) for it in range(LANES)]
        self._steps: Iterator[bool] | None = None
        self._process, self._is_awaiting = SideProcess("compresses the journal", _all_blocks_of), False

    @property
    def is_busy(self) -> bool:
        return self._steps is not None

    def pause_s(self, step_s: float) -> float:
        """After a step that took this much CPU time. Longer while no other lane waits for its turn."""
        if self._is_awaiting:
            return _AWAITING_S
        return step_s * (_UNHURRIED_PAUSE if self._due_lane() is None else 1.0)

    @property
    def is_far_behind(self) -> bool:
        return self.is_busy and self._has_overfull_lane()

    def step(self) -> None:
        """After an error, the lane waits for its next turn."""
        steps, self._steps = self._steps, None
        if steps is None and (lane := self._due_lane()) is not None:
            steps = self._compact(lane)
        if steps and next(steps, False):
            self._steps = steps

    def finish(self) -> None:
        self.close()
        for lane in range(LANES):
            for _ in self._compact(lane):
                pass

    def close(self) -> None:
        self._steps, self._is_awaiting = None, False
        self._process.close()

    def _has_overfull_lane(self) -> bool:
        return max(self._log.growing_bytes().values(), default=0) > 2 * self._full_bytes

    def _due_lane(self) -> int | None:
        now, sizes = time.monotonic(), self._log.growing_bytes()
        due = [lane for lane, size in sizes.items() if size >= self._full_bytes]
        due += [lane for lane, due_at in enumerate(self._due_at) if now >= due_at and self._log.files[lane]]
        return max(due, key=lambda lane: sizes.get(lane, 0), default=None)

    def _compact(self, lane: int) -> Iterator[bool]:
        if time.monotonic() >= self._due_at[lane]:
            # Each lane keeps to its own moment of the half minute.
            phase_s = (time.monotonic() - BLOCK_S * lane / LANES) % BLOCK_S
            self._due_at[lane] = time.monotonic() + BLOCK_S - phase_s + BLOCK_S * (phase_s > BLOCK_S / 2)
        # File by file, so that memory stays small even where many have gathered.
        for path in self._log.seal(lane):
            made = yield from self._blocks_of(path)
            with self._log.replace(lane, path):
                insert_blocks(self._connection, made)

    def _blocks_of(self, path: Path) -> Generator[bool, None, list[StoredBlock]]:
        process = self._process
        if process.is_usable and (process.is_running or self._log.size_bytes >= _LARGE_LOG_BYTES):
            answer, self._is_awaiting = process.ask(path.absolute()), True
            # On a machine with no idle core, the answer may be long in coming.
            give_up_at = time.monotonic() + _LONGEST_AWAITED_S
            while not (answer.done() or self._has_overfull_lane() or time.monotonic() > give_up_at):
                yield True
            self._is_awaiting = False
            if answer.done() and (made := answer.result()) is not None:
                return made
        made = []
        for block in _blocks_in_steps(path, self._connection):
            made += [block] if block else []
            yield True
        return made


def _all_blocks_of(path: Path) -> list[StoredBlock]:
    with closing(database.open_for_reading(path.parents[1])) as connection:
        return list(filter(None, _blocks_in_steps(path, connection)))


def _blocks_in_steps(path: Path, connection: sqlite3.Connection) -> Iterator[StoredBlock | None]:
    """Of one of the log's files. It gives None after a step that has made no block."""
    by_stay: dict[int, list[Raw]] = defaultdict(list)
    unix_s = 0.0
    for count, entry in enumerate(read_entries([path]), 1):
        unix_s = entry.unix_s
        for stay, row in entry.rows():
            by_stay[stay].append(row)
        if count % _ENTRIES_IN_A_STEP == 0:
            yield None
    while by_stay:
        stay, encoded = by_stay.popitem()
        # A kill can leave a file whose rows are in blocks already.
        if rows := rising(decode_rows(encoded), last_row_in_blocks(connection, stay)):
            yield from make_blocks(rows, unix_s)


def convert_format_1(connection: sqlite3.Connection) -> bool:
    """Turn a few of its rows into blocks, in one transaction. Returns whether any are left."""
    (stay,) = connection.execute("SELECT min(stay) FROM journal").fetchone()
    if stay is None:
        connection.execute("DROP TABLE journal")
        log.info("all that format 1 had stored is now compressed")
        return False
    old = format_1.read_old_rows(connection, stay, 0, -math.inf)
    for it in old:
        if not it.is_whole:
            log.warning("stay %d: row %d of the journal is damaged, and is left out", stay, it.n)
    rows = [row for it in old for row in it.converted()]
    made = list(make_blocks(rows, old[-1].unix_s)) if rows else []
    with database.transaction(connection):
        # Without any that could be read, what is left of the stay's rows is nonsense.
        last_n = old[-1].n if old else math.inf
        connection.execute("DELETE FROM journal WHERE stay = ? AND n <= ?", (stay, last_n))
        insert_blocks(connection, made)
    return True
