"""Where the real recordings are, and their reference labels."""

import os
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


def data_folder() -> Path:
    return Path(os.environ.get("CARDIOSTREAM_DATA", CHECKOUT.parent / "shared" / "data")).resolve()


def records(database: str) -> list[Path]:
    """Every record of a database, as a path without `.hea`."""
    found = sorted(header.with_suffix("") for header in (data_folder() / database).glob("*.hea"))
    if not found:
        raise SystemExit(f"no records in {data_folder() / database}: set CARDIOSTREAM_DATA")
    return found
