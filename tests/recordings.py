"""Small files in each format, and a plain view of what a reader makes of one."""

import json
import struct

import edfio
import numpy as np

from streams.readers import ReadOptions, open_recording


def read_signals(path, **options):
    """Each channel's samples from time 0, with NaN in the gaps."""
    recording = open_recording(path, ReadOptions(**options))
    signals = {channel: np.empty(0) for channel in recording.channels}
    for block in recording.blocks():
        assert tuple(part.channel for part in block) == recording.channels
        for part in block:
            gap = np.full(part.first_index - len(signals[part.channel]), np.nan)
            signals[part.channel] = np.concatenate([signals[part.channel], gap, part.samples])
    return signals


def read_beats(path, **options):
    return [beat for block in open_recording(path, ReadOptions(**options)).blocks() for beat in block.beats]


def edf_bytes(signals, *, is_bdf=False, onsets_s=None):
    """`signals` are (label, unit, rate, samples). Onsets, of one digit each, make the file discontinuous."""
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    stored = [
        signal(np.asarray(samples, float), rate_hz, label=label, physical_dimension=unit)
        for label, unit, rate_hz, samples in signals
    ]
    notes = None if onsets_s is None else [edfio.EdfAnnotation(0, None, "start")]
    data = file(stored, annotations=notes, data_record_duration=1).to_bytes()
    if onsets_s is not None:
        data = data.replace(b"DF+C", b"DF+D", 1)
        places = [data.index(b"+%d\x14\x14" % record) + 1 for record in range(len(onsets_s))]
        for at, onset_s in zip(places, onsets_s, strict=True):
            data = data[:at] + b"%d" % onset_s + data[at + 1 :]
    return data


def xdf_bytes(streams):
    """Each stream is (name, type, rate, [(label, unit)], stamps, rows, its clock's offset)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate_hz, channels, stamps_s, rows, offset_s) in enumerate(streams, 1):
        key = struct.pack("<I", number)
        described = "".join(f"<channel><label>{a}</label><unit>{b}</unit></channel>" for a, b in channels)
        info = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(channels)}</channel_count>"
            f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>double64</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        samples = b"".join(
            struct.pack(f"<Bd{len(row)}d", 8, stamp_s, *row)
            for stamp_s, row in zip(stamps_s, rows, strict=True)
        )
        data += chunk(2, key + info.encode()) + chunk(3, key + struct.pack("<BI", 4, len(rows)) + samples)
        data += chunk(4, key + struct.pack("<dd", stamps_s[0], offset_s)) + chunk(6, key + b"<info></info>")
    return data


def labchart_block(rows, *, start_days=45855.5, interval="0.004 s", dates=""):
    return (
        f"Interval=\t{interval}\nExcelDateTime=\t{start_days!r}\t07/17/25 12:00:00\n"
        f"TimeFormat=\tStartOfBlock\nDateFormat=\t{dates}\nChannelTitle=\tECG\tFlow\tFinger Pressure\n"
        "Range=\t500.0 µV\t10.000 V\t10.000 V\nUnitName=\t*\tL/s\tmmHg\n"
    ) + "".join("\t".join(map(str, row)) + "\n" for row in rows)


def opensignals_text(rows, *devices):
    bitalino = {
        "device": "bitalino",
        "sampling rate": 100,
        "column": ["nSeq", "I1", "A1", "A2"],
        "sensor": ["EDA", "ECG"],
        "resolution": [4, 1, 10, 10],
    }
    header = json.dumps({str(number): bitalino | device for number, device in enumerate(devices or [{}])})
    lines = ["# OpenSignals Text File Format", f"# {header}", "# EndOfHeader"]
    return "\n".join([*lines, *("\t".join(map(str, row)) + "\t" for row in rows)]) + "\n"


def polar_text(values, interval=238):
    sections = f"[Params]\nVersion=106\nInterval={interval}\n\n[Note]\nMüller\n\n[HRZones]\n180\n162\n\n"
    return sections + "[HRData]\n" + "".join(f"{value}\n" for value in values)
