"""The offline speed of the whole pipeline beside NeuroKit2's, and of beat detection beside sleepecg's."""

import warnings
from tempfile import TemporaryFile

import neurokit2
import numpy as np
import sleepecg

from benchmarks.beat_series import least_cpu_s
from benchmarks.pipeline import run_bed
from benchmarks.recordings import data_folder
from monitor.settings import Settings
from monitor.warm_up import collect_garbage_rarely, warm_up
from online.beats.qrs import detect_beats
from sinks.files.jsonl import write_events
from streams.protocol.blocks import Block
from streams.readers import open_recording

RECORDS = ("mitdb/100", "cves/s0044_sitstand", "icu/3975656_0015")
# Each record is run until this much of it has been, and twice at least.
_SIGNAL_S = 1200


def analyse_and_write(blocks: list[Block]) -> None:
    with TemporaryFile() as file:
        write_events(file, run_bed(blocks, None))


def measure(name: str) -> str:
    blocks = list(open_recording(data_folder() / name).blocks())
    channel = next(part.channel for part in blocks[0] if part.channel.role == "ecg")
    lead = np.concatenate([part.samples for block in blocks for part in block if part.channel == channel])
    rate_hz, duration_s = channel.rate_hz, len(lead) / channel.rate_hz
    pipelines = (
        lambda: analyse_and_write(blocks),
        lambda: neurokit2.ecg_process(lead, sampling_rate=rate_hz),
    )
    detectors = (lambda: detect_beats(lead, rate_hz), lambda: sleepecg.detect_heartbeats(lead, rate_hz))
    rounds = max(2, round(_SIGNAL_S / duration_s))
    spent_s = [*least_cpu_s(pipelines, rounds), *least_cpu_s(detectors, 10 * rounds)]
    whole, process, beats, peaks = (duration_s / it for it in spent_s)
    cells = [
        f"{ours:,.0f} | {peer:,.0f} | {ours / peer:.2f}" for ours, peer in ((whole, process), (beats, peaks))
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    warnings.simplefilter("ignore")
    warm_up(Settings())
    collect_garbage_rarely()
    print("| Times real time | Whole pipeline | ecg_process | Ratio | Beats, one lead | sleepecg | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for name in RECORDS:
        print(measure(name), flush=True)


if __name__ == "__main__":
    main()
