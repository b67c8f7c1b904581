"""The messages that a feed sends and the replies that it gets. `docs/protocol.md` is the specification."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal, TypeVar, get_args

import msgspec
import numpy as np
from msgspec import Meta

from streams.protocol.blocks import Block
from streams.protocol.limits import MAX_CHANNELS, MAX_MESSAGE_BYTES, Extent, check_beats_span, check_extents
from streams.protocol.markers import MarkerSeconds, MarkerText, check_marker
from streams.protocol.names import MAX_NAME_LENGTH, check_bed_name
from streams.protocol.samples import BeatBatch, Channel, GivenBeat, InputError, Role, Segment, shared_channel

PROTOCOL_VERSION = 1
MAX_HEADER_BYTES = 1 << 20
MAX_FRAME_BYTES = 4 << 20
MAX_BEATS = 4096
MAX_MARKERS = 64
MAX_RATE_HZ = 100_000
DAY_S = 86_400
_SHORT_S, _SHORT_SAMPLES = 5, 10_000

SampleType = Literal["float32", "float64", "int8", "uint8", "int16", "uint16", "int32", "uint32"]
_DTYPES = {name: np.dtype(name).newbyteorder("<") for name in get_args(SampleType)}

ReplyStatus = Literal["ok", "resend", "refused"]
Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
# A float, because MATLAB writes a million as 1.0E+6.
Count = Annotated[float, Meta(ge=0, le=2**53, multiple_of=1)]


class ChannelHeader(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Describes one frame. A sample's value is `stored * scale + offset`; a stored `invalid` is NaN."""

    name: Name
    role: Role
    rate_hz: Annotated[float, Meta(ge=1, le=MAX_RATE_HZ)]
    dtype: SampleType
    first_index: Count
    unit: Annotated[str, Meta(max_length=MAX_NAME_LENGTH)] = ""
    scale: float = 1.0
    offset: float = 0.0
    invalid: float | None = None


class _StrictBeat(GivenBeat, frozen=True, forbid_unknown_fields=True):
    """On the wire a misspelt field is an error, not a missing value."""


class SentMarker(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """`t` counts from the stream's sample 0. Without it, the marker lies at the end of what has been sent."""

    text: MarkerText
    t: MarkerSeconds | None = None
    duration_s: MarkerSeconds | None = None


class Header(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The first frame of every message."""

    v: int
    bed: str
    stream: Name
    type: Literal["samples", "beats", "end"] = "samples"
    start_unix_s: Annotated[float, Meta(ge=0, le=1e11)] | None = None
    # This message's number, and the lowest number that the feed can still send again.
    message: Count | None = None
    oldest: Count | None = None
    reply: bool = True
    # A lone object counts as a list of one, as MATLAB writes it.
    channels: Annotated[list[ChannelHeader], Meta(max_length=MAX_CHANNELS)] | ChannelHeader | None = None
    beats: Annotated[list[_StrictBeat], Meta(max_length=MAX_BEATS)] | _StrictBeat | None = None
    first_index: Count | None = None
    rr_step_ms: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    # The time of day of sample 0 by the device's own clock. Streams that both give it are joined by it.
    start_of_day_s: Annotated[float, Meta(ge=0, le=DAY_S)] | None = None
    # They are set after the message's samples or beats, of which there need be none.
    markers: Annotated[list[SentMarker], Meta(max_length=MAX_MARKERS)] | SentMarker | None = None


class Reply(msgspec.Struct, omit_defaults=True):
    """The monitor's answer. `expected` comes with `resend`, and `reason` with `refused`."""

    v: int
    status: ReplyStatus
    bed: str | None = None
    stream: str | None = None
    message: int | None = None
    expected: int | None = None
    reason: str | None = None
    # With `refused`: a newer stream has taken this one's bed.
    replaced: bool = False


class Address(msgspec.Struct):
    """What can still be read of a header that is refused."""

    v: int | None = None
    bed: Name | None = None
    stream: Name | None = None
    message: Count | None = None
    reply: bool = True


# The hook takes numpy's scalars, which callers will put in beats.
encode = msgspec.json.Encoder(enc_hook=float).encode
decode_reply = msgspec.json.Decoder(Reply).decode
_decode_header = msgspec.json.Decoder(Header).decode
_T = TypeVar("_T")
_name_of = attrgetter("name")
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def pack(header: Header, block: Block) -> list[bytes]:
    """Describe the block in the header, and return the frames that follow it. No sample is rounded."""
    if isinstance(block, BeatBatch):
        header.type, header.first_index, header.rr_step_ms = "beats", block.first_index, block.rr_step_ms
        header.beats = [_StrictBeat(*msgspec.structs.astuple(beat)) for beat in block.beats]
        return []
    header.channels = [_describe(segment.channel, segment.first_index) for segment in block]
    return [np.asarray(segment.samples, "<f8").tobytes() for segment in block]


def _describe(channel: Channel, first_index: int) -> ChannelHeader:
    rate_hz = float(channel.rate_hz)
    return ChannelHeader(channel.name, channel.role, rate_hz, "float64", int(first_index), channel.unit)


def unpack(frames: Sequence[bytes]) -> tuple[Header, Block | None]:
    """A message's header and what it carries, `None` for an end. Raises `InputError` if it is malformed."""
    header = decode_header(frames[0])
    return header, read_block(header, frames)


def decode_header(frame: bytes) -> Header:
    """Only its fields' types and ranges are checked. `read_block` does the rest."""
    return decode_json(frame, _decode_header)


def decode_json(frame: bytes, decode: Callable[[bytes], _T]) -> _T:
    if len(frame) > MAX_HEADER_BYTES:
        raise InputError(f"the header has {len(frame)} bytes, and the limit is {MAX_HEADER_BYTES}")
    try:
        # C senders tend to include the string's terminator.
        return decode(frame.rstrip(b"\0"))
    except UNREADABLE as error:
        check_version(read_address(frame).v)
        raise InputError(f"bad header: {str(error)[:200]}") from None


def read_block(header: Header, frames: Sequence[bytes]) -> Block | None:
    """`frames` are the whole message, with the header's own."""
    _check_header(header)
    if sum(map(len, frames)) > MAX_MESSAGE_BYTES:
        raise InputError(f"the frames hold more than {MAX_MESSAGE_BYTES} bytes in all, and that is the limit")
    if header.type != "samples" and (header.channels or len(frames) > 1):
        raise InputError(f"a message of type {header.type} is one frame, and has no channels")
    if header.type != "beats" and (header.beats or header.first_index is not None):
        raise InputError("beats and first_index belong in a header of type beats")
    if header.type == "samples":
        return _read_segments(header, frames[1:])
    return _read_beats(header) if header.type == "beats" else None


def read_address(frame: bytes) -> Address:
    """Who sent a header, as far as it tells."""
    try:
        return msgspec.json.decode(frame[:MAX_HEADER_BYTES].rstrip(b"\0"), type=Address)
    except UNREADABLE:
        return Address()


def _check_header(header: Header) -> None:
    check_version(header.v)
    check_bed_name(header.bed)
    if header.markers is not None:
        _check_markers(header)
    if (header.message is None) != (header.oldest is None) or (header.oldest or 0) > (header.message or 0):
        raise InputError("give both message and oldest, with oldest at most message, or neither")


def channels_of(header: Header) -> list[ChannelHeader]:
    return [header.channels] if isinstance(header.channels, ChannelHeader) else header.channels or []


def sample_bytes(header: ChannelHeader) -> int:
    return int(_DTYPES[header.dtype].itemsize)


def markers_of(header: Header) -> list[SentMarker]:
    return [header.markers] if isinstance(header.markers, SentMarker) else header.markers or []


def _check_markers(header: Header) -> None:
    if header.type == "end":
        raise InputError("an end carries no markers: send them in a message before it")
    for marker in markers_of(header):
        check_marker(marker.text)


def check_version(version: int | None) -> None:
    if version not in (None, PROTOCOL_VERSION):
        raise InputError(f"this monitor speaks protocol version {PROTOCOL_VERSION}, not {version}")


def _read_segments(header: Header, frames: Sequence[bytes]) -> list[Segment]:
    channels = channels_of(header)
    if not channels:
        raise InputError("a message of samples must list its channels")
    if len(frames) > MAX_CHANNELS:
        raise InputError(f"more than {MAX_CHANNELS} frames follow the header, and that is the limit")
    if len(channels) != len(frames):
        raise InputError(f"the header lists {len(channels)} channel(s), but {len(frames)} frame(s) follow it")
    if len(set(map(_name_of, channels))) < len(channels):
        raise InputError("two channels have the same name")
    # Before any sample is converted, which would take up to eight times its size.
    if not _is_plainly_short(channels, frames):
        check_extents(map(_measure, channels, frames))
    for it in channels:
        if it.scale == 0:
            raise InputError(f"channel {it.name!r} has a scale of 0")
    described = [shared_channel(it.name, it.role, it.rate_hz, it.unit) for it in channels]
    return read_samples(channels, described, frames)


def _is_plainly_short(channels: Sequence[ChannelHeader], frames: Sequence[bytes]) -> bool:
    """A live chunk: whole samples, a few seconds at most, all from the same moment."""
    start_s = channels[0].first_index / channels[0].rate_hz
    for header, frame in zip(channels, frames, strict=False):
        count, rest = divmod(len(frame), _DTYPES[header.dtype].itemsize)
        end_s = (header.first_index + count) / header.rate_hz
        if (
            rest
            or count > _SHORT_SAMPLES
            or count > _SHORT_S * header.rate_hz
            or abs(end_s - start_s) > _SHORT_S
        ):
            return False
    return True


def _measure(header: ChannelHeader, frame: bytes) -> Extent:
    name, dtype = header.name, _DTYPES[header.dtype]
    if len(frame) > MAX_FRAME_BYTES:
        raise InputError(f"channel {name!r} has {len(frame)} bytes, and the limit is {MAX_FRAME_BYTES}")
    if len(frame) % dtype.itemsize:
        raise InputError(
            f"channel {name!r} has {len(frame)} bytes: no whole number of {header.dtype} samples"
        )
    rate_hz = header.rate_hz
    return Extent(header.first_index / rate_hz, len(frame) / dtype.itemsize / rate_hz, rate_hz)


# Arbitrary bytes can overflow or be signalling NaNs. Both end as invalid samples.
@np.errstate(all="ignore")
def read_samples(
    headers: Sequence[ChannelHeader], channels: Sequence[Channel], frames: Sequence[bytes]
) -> list[Segment]:
    """Of frames that are known to fit their headers."""
    segments = []
    for place, header in enumerate(headers):
        stored: Any = np.frombuffer(frames[place], _DTYPES[header.dtype])
        samples = stored.astype(np.float64)
        if header.scale != 1 or header.offset:
            samples = samples * header.scale + header.offset
        if header.invalid is not None:
            samples[stored == header.invalid] = np.nan
        segments.append(Segment(channels[place], int(header.first_index), samples))
    return segments


def _read_beats(header: Header) -> BeatBatch:
    if header.beats is None or header.first_index is None:
        raise InputError("a message of type beats needs beats and first_index")
    given = header.beats if isinstance(header.beats, list) else [header.beats]
    previous_s = -1.0
    for beat in given:
        if beat.t < 0 or beat.t <= previous_s:
            raise InputError(f"beat times must rise from 0, and {beat.t} does not")
        if beat.rr_ms is not None and beat.rr_ms <= 0:
            raise InputError(f"the beat at {beat.t} s has an rr_ms of {beat.rr_ms}: send null if unknown")
        previous_s = beat.t
    check_beats_span(given)
    beats = [GivenBeat(*msgspec.structs.astuple(beat)) for beat in given]
    return BeatBatch(int(header.first_index), beats, header.rr_step_ms)
