"""A bundle is one message that carries many, as a gateway has them. Each counts as if it had come alone."""

from collections.abc import Sequence
from io import BytesIO
from itertools import chain
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from streams.protocol import wire
from streams.protocol.limits import MAX_CHANNELS
from streams.protocol.samples import InputError

MAX_BUNDLED_MESSAGES = 1000
MAX_BUNDLE_BYTES = wire.MAX_FRAME_BYTES

_FrameSizes = Annotated[list[wire.Count], Meta(min_length=1, max_length=1 + MAX_CHANNELS)]


class BundleHeader(msgspec.Struct, forbid_unknown_fields=True):
    """One frame follows it, which holds the frames of all the messages end to end."""

    v: int
    type: Literal["bundle"]
    # For each message, the bytes in each of its frames.
    sizes: Annotated[list[_FrameSizes], Meta(max_length=MAX_BUNDLED_MESSAGES)]


class _Type(msgspec.Struct):
    type: str = ""


_decode_header = msgspec.json.Decoder(BundleHeader).decode
_decode_type = msgspec.json.Decoder(_Type).decode
# Bundled messages are answered in lists. A bundle that cannot be read gets a lone refusal.
decode_replies = msgspec.json.Decoder(list[wire.Reply] | wire.Reply).decode


def pack_bundle(messages: Sequence[Sequence[bytes]]) -> list[bytes]:
    header = BundleHeader(wire.PROTOCOL_VERSION, "bundle", [list(map(len, frames)) for frames in messages])
    return [wire.encode(header), b"".join(chain.from_iterable(messages))]


def is_bundle(header: bytes) -> bool:
    try:
        return len(header) <= wire.MAX_HEADER_BYTES and _decode_type(header.rstrip(b"\0")).type == "bundle"
    except wire.UNREADABLE:
        return False


def unpack_bundle(frames: Sequence[bytes]) -> list[list[bytes]]:
    """The frames of each message, as yet unread. Raises `InputError` if the bundle itself is malformed."""
    header = wire.decode_json(frames[0], _decode_header)
    wire.check_version(header.v)
    if len(frames) != 2:
        raise InputError("one frame follows a bundle's header: join the messages' frames end to end")
    body = frames[1]
    if len(body) > MAX_BUNDLE_BYTES:
        raise InputError(f"the bundle has {len(body)} bytes, and the limit is {MAX_BUNDLE_BYTES}")
    if (total := sum(map(sum, header.sizes))) != len(body):
        raise InputError(f"the bundle's sizes add up to {total:.0f} bytes, but {len(body)} follow")
    read = BytesIO(body).read
    return [list(map(read, map(int, sizes))) for sizes in header.sizes]
