"""What travels, and where samples come from. The clients load on first use, so that commands start fast."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streams.feed import Feed, RefusedError
    from streams.samples import Channel, GivenBeat, InputError
    from streams.sockets import KeyRefusedError, NoMonitorError
    from streams.subscriber import Subscriber

__all__ = [
    "Channel",
    "Feed",
    "GivenBeat",
    "InputError",
    "KeyRefusedError",
    "NoMonitorError",
    "RefusedError",
    "Subscriber",
]

_MODULES = {
    "Channel": "samples",
    "Feed": "feed",
    "GivenBeat": "samples",
    "InputError": "samples",
    "KeyRefusedError": "sockets",
    "NoMonitorError": "sockets",
    "RefusedError": "feed",
    "Subscriber": "subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'streams' has no attribute {name!r}")
    return getattr(import_module(f"streams.{_MODULES[name]}"), name)
