"""Waveforms in a text table: a column for each signal, a row for each sample."""

import logging
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streams.readers.channels import Choice, choose_channels
from streams.readers.recording import ReadOptions, reading, settle_rate
from streams.readers.table_cells import decimal_mark, read_numbers
from streams.readers.table_clock import TableClock
from streams.readers.table_rows import BLOCK_ROWS, Rows, TableRows
from streams.samples import Channel, InputError, Segment

log = logging.getLogger(__name__)

_PLAUSIBLE_MEDIAN_MMHG = (25, 250)


class WaveformTable:
    """An empty cell is an invalid sample, and a jump in the time column is a gap."""

    def __init__(self, rows: TableRows, options: ReadOptions) -> None:
        self._rows = rows
        self._path = path = rows.path
        choices = choose_channels(rows.layout.columns, options, str(path))
        self._positions = [choice.position for choice in choices]
        self._time_position = time_position = rows.time_position
        first = rows.first_block()
        used = self._positions if time_position is None else [time_position, *self._positions]
        self._mark = decimal_mark(cell for position in used for cell in first.columns[position][:5000])
        self._clock = None
        if time_position is None:
            rate_hz = settle_rate(None, options)
        else:
            column, cells = rows.layout.columns[time_position], first.columns[time_position]
            self._clock = TableClock(column, cells, first.lines, self._mark, options.rate_hz)
            rate_hz = self._clock.rate_hz
            if not self._clock.places_rows:
                log.warning("%s: its times are too coarse to show gaps; taking rows as consecutive", path)
        self.channels = tuple(Channel(it.name, it.role, rate_hz, self._unit(it, first)) for it in choices)
        self.duration_s = self._estimate_duration_s(first, rate_hz)

    def blocks(self) -> Iterator[list[Segment]]:
        index = 0
        if self._clock:
            self._clock.rewind()
        with reading(self._path):
            for lines, columns in self._rows.blocks():
                signals = [read_numbers(columns[position], lines, self._mark) for position in self._positions]
                skipped = np.zeros(len(lines), np.int64)
                if self._clock and self._time_position is not None:
                    skipped = self._clock.skipped_before(columns[self._time_position], lines)
                for start, stop in pairwise(sorted({0, *np.flatnonzero(skipped).tolist(), len(lines)})):
                    index += int(skipped[start])
                    yield [
                        Segment(channel, index, samples[start:stop])
                        for channel, samples in zip(self.channels, signals, strict=True)
                    ]
                    index += stop - start

    def _unit(self, choice: Choice, first: Rows) -> str:
        if choice.role != "abp" or choice.unit:
            return choice.unit
        values = read_numbers(first.columns[choice.position], first.lines, self._mark)
        values = values[np.isfinite(values)]
        low, high = _PLAUSIBLE_MEDIAN_MMHG
        if len(values) and not low <= np.median(values) <= high:
            raise InputError(
                f"{choice.name!r} has no unit, and values of about {np.median(values):g} do not look like "
                f"mmHg: name the column '{choice.name} [mmHg]' or '{choice.name} [kPa]'"
            )
        log.warning("%s: %r has no unit; taking it as mmHg", self._path, choice.name)
        return "mmHg"

    def _estimate_duration_s(self, first: Rows, rate_hz: float) -> float | None:
        if len(first.lines) < BLOCK_ROWS:
            return len(first.lines) / rate_hz
        if self._path.suffix.lower() == ".gz":
            return None
        row_bytes = sum(len(column[-1]) + 1 for column in first.columns)
        return self._path.stat().st_size / row_bytes / rate_hz
