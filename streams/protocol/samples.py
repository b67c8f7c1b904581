"""What a source hands to a bed: stretches of samples, or beats that are already detected."""

import sys
from functools import lru_cache
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

Role = Literal["ecg", "abp", "pleth", "resp"]


class InputError(ValueError):
    """Input or usage that cannot be accepted. It is a `ValueError` that names the cause and the remedy.

    Examples
    --------
    >>> from streams import InputError
    >>> from streams.virtual import VirtualPatient
    >>> try:
    ...     VirtualPatient(scenarios="asystol")
    ... except InputError as error:
    ...     print(error)
    'asystol' is no scenario; try asystole
    """


class Channel(msgspec.Struct, frozen=True):
    """One signal of a bed.

    Attributes
    ----------
    name
        Its name, such as `"II"`.
    role
        What it measures: `"ecg"`, `"abp"` for arterial pressure, or `"pleth"` for any other pulse.
    rate_hz
        Its sample rate.
    unit
        Its unit, such as `"mV"` or `"mmHg"`. Leave it empty if it is not known, as for a converter's counts.

    Examples
    --------
    >>> from streams import Channel
    >>> Channel("II", "ecg", 500, "mV")
    Channel(name='II', role='ecg', rate_hz=500, unit='mV')
    """

    name: str
    role: Role
    rate_hz: float
    unit: str = ""


@lru_cache(maxsize=1024, typed=True)
def shared_channel(name: str, role: Role, rate_hz: float, unit: str) -> Channel:
    """The same object for all beds that have it, which a large ward then finds in the processor's cache."""
    return Channel(sys.intern(name), role, rate_hz, sys.intern(unit))


class Segment(msgspec.Struct, frozen=True):
    """Consecutive samples of one channel.

    Attributes
    ----------
    channel
        The `Channel` that they belong to.
    first_index
        The index of the first sample. Sample `i` lies `i / rate_hz` seconds after the stream's start.
    samples
        The values, in the channel's unit. NaN marks an invalid sample.

    Examples
    --------
    >>> import numpy as np
    >>> from streams import Channel, Segment
    >>> segment = Segment(Channel("II", "ecg", 500, "mV"), first_index=1000, samples=np.zeros(500))
    >>> segment.first_index / segment.channel.rate_hz
    2.0
    """

    channel: Channel
    first_index: int
    samples: NDArray[np.float64]


class GivenBeat(msgspec.Struct, frozen=True, omit_defaults=True):
    """A beat that a device or an annotator has already detected.

    Attributes
    ----------
    t
        Its time, in seconds from the stream's start.
    rr_ms
        The interval that ends at this beat. Give `None` for the first beat, and after a gap.
    label
        `"N"`, `"S"`, `"V"` or `"Q"`. `None` leaves the labelling to the monitor, which goes by timing alone.
    sbp_mmhg, dbp_mmhg, map_mmhg
        The systolic, diastolic and mean pressure of the pulse that this beat ejects, if they are known.

    Examples
    --------
    >>> from streams import GivenBeat
    >>> beats = [GivenBeat(0.0), GivenBeat(0.81, rr_ms=810.0, sbp_mmhg=121.0)]
    """

    t: float
    rr_ms: float | None = None
    label: Literal["N", "S", "V", "Q"] | None = None
    sbp_mmhg: float | None = None
    dbp_mmhg: float | None = None
    map_mmhg: float | None = None


class BeatBatch(msgspec.Struct, frozen=True):
    """Consecutive beats of one stream.

    Attributes
    ----------
    first_index
        The number of beats that the stream has had before these, so that gaps and repeats show.
    beats
        A list of `GivenBeat`.
    rr_step_ms
        The grid that beat times lie on, such as an annotation file's sample period, or 0 if it is not known.

    Examples
    --------
    >>> from monitor.bed import Bed
    >>> from streams import BeatBatch, GivenBeat
    >>> batch = BeatBatch(0, [GivenBeat(0.0), GivenBeat(0.8, 800.0), GivenBeat(1.61, 810.0)])
    >>> [event.result.rr_ms for event in Bed("bed-1", only=["beat"]).add_beats(batch)]
    [None, 800.0, 810.0]
    """

    first_index: int
    beats: list[GivenBeat]
    rr_step_ms: float = 0.0
