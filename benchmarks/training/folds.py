"""Which patients a network may learn from."""

from pathlib import Path

from benchmarks.recordings import Labelled, load_labelled, records

FOLD_COUNT = 2
# `nstdb` is these two records with noise added, so no network ever sees them.
_NEVER_LEARNED = ("118", "119")


def fold_of(name: str) -> int:
    """`mitdb` records alternate between the folds. 201 and 202 are one patient."""
    names = [record.name for record in records("mitdb") if record.name != "202"]
    return names.index("201" if name == "202" else name) % FOLD_COUNT


def held_out_path(name: str, fold: int) -> Path:
    return Path(__file__).parent / "held_out" / f"{name}_{fold}.npy"


def mitdb_for_training(held_out: int | None) -> list[Labelled]:
    return [
        load_labelled(record)
        for record in records("mitdb")
        if record.name not in _NEVER_LEARNED and fold_of(record.name) != held_out
    ]
