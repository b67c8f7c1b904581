"""`cardiostream analyze`."""

import logging
import sys
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from monitor.bed import Bed
from monitor.commands.process import StopRequest, print_error
from monitor.commands.progress import prepare_kernels, progress_bars
from monitor.settings import Settings
from monitor.ward import add_block
from sinks.files import bed_files, check_formats
from sinks.jsonl import write_events
from sinks.summary import Summary
from streams.blocks import chunks, end_s
from streams.events import KINDS, Event
from streams.names import bed_names
from streams.readers import ReadOptions, Recording, open_recording
from streams.samples import InputError

log = logging.getLogger(__name__)


class Analysis(NamedTuple):
    """What is done with each recording. `out` is a folder, or `-` for stdout."""

    settings: Settings
    options: ReadOptions
    kinds: Collection[str] | None
    chunk_s: float
    out: str | None
    formats: Collection[str] = ()


def analyze_recordings(paths: Sequence[Path], analysis: Analysis) -> int:
    """One bad file does not stop the rest. Returns the exit code."""
    check_formats(analysis.formats, analysis.kinds or KINDS)
    if analysis.formats and not analysis.out:
        raise InputError("--format needs a folder to write to: add --out DIR")
    if analysis.out == "-" and set(analysis.formats) - {"jsonl"}:
        raise InputError("only JSON Lines can go to stdout: give --out a folder")
    exit_code, prepared = 0, False
    for name, path in zip(bed_names(paths), paths, strict=True):
        min_rr_ms = analysis.settings.for_bed(name).cycles.min_rr_ms
        try:
            recording = open_recording(path, replace(analysis.options, min_rr_ms=min_rr_ms))
            if not prepared:
                prepare_kernels(analysis.settings)
                prepared = True
            with StopRequest() as stop:
                summary = _analyze(name, path, recording, analysis, stop)
        except InputError as error:
            print_error(str(error))
            exit_code = 2
            continue
        except KeyboardInterrupt:
            log.warning("stopped before the end of %s", path)
            return stop.exit_code
        print(summary, file=sys.stderr if analysis.out == "-" else sys.stdout, flush=True)
        if stop.is_set():
            return stop.exit_code
    return exit_code


def _analyze(name: str, path: Path, recording: Recording, analysis: Analysis, stop: StopRequest) -> str:
    bed = Bed(name, analysis.settings.for_bed(name), analysis.kinds)
    summary = Summary(name, recording.channels)
    started, length_s = time.monotonic(), 0.0
    with ExitStack() as stack:
        write = stack.enter_context(_output(name, recording, analysis))
        progress = stack.enter_context(progress_bars(hidden=analysis.out == "-" and sys.stdout.isatty()))
        bar = progress.add_task(name, total=recording.duration_s)

        def deliver(events: list[Event]) -> None:
            summary.add(events)
            write(events)

        for chunk in chunks(recording.blocks(), analysis.chunk_s):
            if stop.is_set():
                raise KeyboardInterrupt
            try:
                deliver(add_block(bed, chunk))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            length_s = end_s(chunk)
            progress.update(bar, completed=length_s)
        deliver(bed.finish())
    return summary.text(length_s, time.monotonic() - started)


def _output(
    name: str, recording: Recording, analysis: Analysis
) -> AbstractContextManager[Callable[[Sequence[Event]], None]]:
    if not analysis.out:
        return nullcontext(lambda events: None)
    if analysis.out == "-":
        return nullcontext(partial(write_events, sys.stdout.buffer))
    formats, kinds = analysis.formats or ("jsonl",), analysis.kinds or KINDS
    return bed_files(Path(analysis.out), name, formats, kinds, recording.channels)
