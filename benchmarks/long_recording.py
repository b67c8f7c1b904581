"""Peak memory of `cardiostream analyze --out` on 2.4 and on 24 hours of two leads, in each long format.

The day is the MIT-BIH Arrhythmia Database, its records end to end. Name formats to measure only those.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
import wfdb
from numpy.typing import NDArray

from benchmarks.recordings import records

RATE_HZ, COUNTS_PER_MV = 360, 200
SHORT_S, LONG_S = 8640, 86_400
LEADS = ("ECG1", "ECG2")


def half_hours(seconds: int) -> Iterator[NDArray[np.int16]]:
    for start_s, record in zip(range(0, seconds, 1800), cycle(records("mitdb")), strict=False):
        millivolts, _ = wfdb.rdsamp(str(record), sampto=min(1800, seconds - start_s) * RATE_HZ)
        yield np.rint(millivolts * COUNTS_PER_MV).astype("<i2")


def write_wfdb(folder: Path, seconds: int) -> Path:
    with (folder / "day.dat").open("wb") as file:
        file.writelines(counts.tobytes() for counts in half_hours(seconds))
    lines = [f"day.dat 16 {COUNTS_PER_MV}/mV 16 0 0 0 0 {lead}\n" for lead in LEADS]
    (folder / "day.hea").write_text(f"day 2 {RATE_HZ} {seconds * RATE_HZ}\n{''.join(lines)}")
    return folder / "day.hea"


def write_edf(folder: Path, seconds: int) -> Path:
    with (folder / "day.edf").open("wb") as file:
        for counts in half_hours(seconds):
            signals = [
                edfio.EdfSignal(
                    lead / COUNTS_PER_MV, RATE_HZ, label=name, physical_dimension="mV", physical_range=(-8, 8)
                )
                for name, lead in zip(LEADS, counts.T, strict=True)
            ]
            edf = edfio.Edf(signals, data_record_duration=1)
            data = edf.to_bytes()
            if not file.tell():
                file.write(data[:236] + b"%-8d" % seconds + data[244 : edf.bytes_in_header_record])
            file.write(data[edf.bytes_in_header_record :])
    return folder / "day.edf"


def write_csv(folder: Path, seconds: int) -> Path:
    with (folder / "day.csv").open("w") as file:
        file.write(",".join(f"{lead} (uV)" for lead in LEADS) + "\n")
        for counts in half_hours(seconds):
            for rows in np.array_split(counts.astype(int) * 1000 // COUNTS_PER_MV, 30):
                file.write("%d,%d\n" * len(rows) % tuple(rows.ravel().tolist()))
    return folder / "day.csv"


WRITERS: dict[str, Callable[[Path, int], Path]] = {"wfdb": write_wfdb, "edf": write_edf, "csv": write_csv}


def analyze(write: Callable[[Path, int], Path], seconds: int) -> tuple[float, float]:
    """The process's peak resident memory in MB, and its CPU seconds."""
    with TemporaryDirectory() as folder:
        arguments = ["analyze", str(write(Path(folder), seconds)), "--fs", str(RATE_HZ), "--out", folder]
        with subprocess.Popen(
            [sys.executable, "-m", "monitor", *arguments], stdout=subprocess.DEVNULL
        ) as run:
            _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit("analyze failed")
    # A process starts out with its parent's peak.
    if usage.ru_maxrss <= resource.getrusage(resource.RUSAGE_SELF).ru_maxrss:
        raise SystemExit("this benchmark's own memory hides that of analyze")
    megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return usage.ru_maxrss / megabyte, usage.ru_utime + usage.ru_stime


def main() -> None:
    # Compiling the kernels takes more memory than any recording, and would flatter the ratio.
    analyze(write_wfdb, 600)
    print("| Format | 2.4 h, MB | 24 h, MB | Ratio | 24 h, CPU s |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or WRITERS:
        (short_mb, _), (long_mb, cpu_s) = (analyze(WRITERS[name], seconds) for seconds in (SHORT_S, LONG_S))
        print(
            f"| {name} | {short_mb:.0f} | {long_mb:.0f} | {long_mb / short_mb:.2f} | {cpu_s:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
