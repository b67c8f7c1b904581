"""The options of `cardiostream export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

StayNumber = Annotated[
    int | None,
    Option("--stay", metavar="N", min=1, max=2**53, help="A data directory's stay, not the bed's latest."),
]
_TIME = "SECONDS|TIME"


def export(
    data_dir: Annotated[Path, Argument(metavar="DATA_DIR", help="A monitor's; it may be running.")],
    bed: Annotated[str | None, Option(metavar="NAME", help="The bed.")] = None,
    stay: StayNumber = None,
    out: Annotated[
        str | None, Option(metavar="DIR|-", help="Write here. Without it, list what is stored.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format", metavar="NAME,...", help="Of the events: jsonl (the default), csv, parquet, wfdb."
        ),
    ] = None,
    samples: Annotated[
        str | None, Option(metavar="wfdb|edf", help="Write the samples, not the events.")
    ] = None,
    only: Annotated[str | None, Option(metavar="KIND,...", help="Only these kinds of event.")] = None,
    start: Annotated[
        str | None, Option(metavar=_TIME, help="From this `t`, or a time such as 2026-03-01T14:30.")
    ] = None,
    end: Annotated[str | None, Option(metavar=_TIME, help="Up to this one.")] = None,
) -> None:
    """Write a bed's stored events or samples to files."""
    from monitor.commands.export import Export, export_stay, list_stays

    if out is None:
        list_stays(data_dir, bed)
    else:
        kinds = None if only is None else [word.strip() for word in only.split(",")]
        names = [word.strip() for words in formats or () for word in words.split(",")]
        export_stay(data_dir, bed, stay, Export(out, names, samples, kinds, start, end))
