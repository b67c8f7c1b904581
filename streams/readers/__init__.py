"""Recordings in files. A format is one class that fits `Recording`, and one line in `_reader`."""

from collections.abc import Callable
from pathlib import Path

from streams.readers.recording import ReadOptions, Recording, reading
from streams.samples import InputError

__all__ = ["ReadOptions", "Recording", "open_recording"]

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".gz"}
_ANNOTATION_SUFFIXES = {".atr", ".qrs", ".ecg", ".ann", ".ari", ".wqrs", ".gqrs", ".xqrs"}


def open_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """Recognise the file and choose its channels. Raises `InputError`, as reading its blocks may."""
    with reading(path):
        return _reader(path)(path, options or ReadOptions())


def _reader(path: Path) -> Callable[[Path, ReadOptions], Recording]:
    """Readers are imported when needed, because their libraries are slow to load."""
    suffix = path.suffix.lower()
    if not path.is_file():
        if not Path(f"{path}.hea").is_file():
            raise InputError("it is a folder: name the recordings in it" if path.is_dir() else "no such file")
        suffix = ".hea"
    if suffix in _TABLE_SUFFIXES:
        from streams.readers.table_kind import open_table

        return open_table
    has_header = suffix == ".hea" or path.with_suffix(".hea").is_file()
    if has_header and suffix in (".hea", ".dat", ".mat"):
        from streams.readers.wfdb_record import WfdbRecord

        return WfdbRecord
    if has_header or suffix in _ANNOTATION_SUFFIXES:
        from streams.readers.wfdb_beats import WfdbBeats

        return WfdbBeats
    raise InputError(
        "unknown format: give a WFDB record (.hea), WFDB beat annotations (such as .atr) or a table (.csv)"
    )
