"""Save any stage of the pipeline mid-stream, and restore it, without pickle."""

import sys
from collections import deque
from collections.abc import Collection
from functools import cache
from types import GenericAlias
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from online.results import plain_value

STATE_VERSION = 3
_SCALARS = frozenset({type(None), bool, int, float, str})
_SMALL_BYTES = 4096


class Stateful:
    """An object whose attributes are its whole state, so that it can be saved and outlives a restart.

    Attributes may be scalars, arrays, lists, tuples, deques, dicts, numpy generators, msgspec structs such as
    settings and results, and other `Stateful` objects; no two may share a mutable value. Anything else, such
    as a library's model, is turned into those by overriding `export_state` and `import_state`.

    Examples
    --------
    >>> from online import Stateful
    >>> class BeatCount(Stateful):
    ...     def __init__(self):
    ...         self.beats = 0
    >>> BeatCount().export_state()
    {'beats': 0}
    """

    __slots__ = ()

    def export_state(self) -> dict[str, Any]:
        """Give what is to be saved.

        Returns
        -------
        dict
            The attributes, by name.
        """
        return dict(vars(self))

    def import_state(self, state: dict[str, Any]) -> None:
        """Take up a saved state. It is called in place of `__init__`.

        Parameters
        ----------
        state
            What `export_state` gave.
        """
        # One by one, since filling the object's dictionary would slow every later read.
        for name, value in state.items():
            object.__setattr__(self, name, value)


class SmallRecord(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A few scalars that a stage keeps many of. It is quick to make, and is saved as a row."""


_S = TypeVar("_S", bound=Stateful)


def save(stage: Stateful) -> bytes:
    """Save the whole state of a bed or an estimator. Only the same release can restore it.

    Parameters
    ----------
    stage
        A `Bed`, an estimator or any other `Stateful` object.

    Returns
    -------
    bytes
        The state, as MessagePack.

    Examples
    --------
    >>> from online.brs import VariogramBrs
    >>> from online.state import save
    >>> type(save(VariogramBrs()))
    <class 'bytes'>
    """
    return msgspec.msgpack.encode({"version": STATE_VERSION, "state": _pack(stage)})


def restore(saved: bytes, expected: type[_S]) -> _S:
    """Rebuild a bed or an estimator that was saved.

    Parameters
    ----------
    saved
        What `save` gave.
    expected
        The class of the object that was saved.

    Returns
    -------
    Stateful
        An object that carries on exactly where the saved one stood.

    Raises
    ------
    ValueError
        If the bytes are damaged, come from another release, or hold another class.

    Examples
    --------
    >>> from online import Cycle
    >>> from online.brs import VariogramBrs
    >>> from online.state import restore, save
    >>> brs = VariogramBrs()
    >>> brs.update(Cycle(t=0.8, rr_ms=800.0, sbp_mmhg=120.0))
    >>> restore(save(brs), VariogramBrs).get() == brs.get()
    True
    """
    try:
        document = msgspec.msgpack.decode(saved)
        if document["version"] != STATE_VERSION:
            raise ValueError(f"it has version {document['version']}, and this release reads {STATE_VERSION}")
        stage = _Unpacker().unpack(document["state"])
    except (msgspec.MsgspecError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"cannot restore the saved state: {error}") from error
    if not isinstance(stage, expected):
        raise ValueError(f"the saved state is a {type(stage).__name__}, not a {expected.__name__}")
    return stage


def _pack(value: Any) -> Any:
    """Scalars stay as they are; everything else becomes a list that starts with a tag."""
    if type(value) in _SCALARS:
        return value
    match value:
        case Stateful():
            state = {
                name: it if type(it) in _SCALARS else _pack(it) for name, it in value.export_state().items()
            }
            return ["stage", _full_name(type(value)), state]
        case np.ndarray():
            # Large arrays are most of a bed, and a view spares copying them twice.
            data = value.ravel().view(np.uint8).data if value.nbytes > _SMALL_BYTES else value.tobytes()
            return ["array", _description(value.dtype), value.shape, data]
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case msgspec.Struct():
            return ["struct", _full_name(type(value)), _as_builtins(value)]
        case np.random.Generator():
            # JSON, because the generator's 128-bit integers do not fit MessagePack.
            return ["generator", msgspec.json.encode(value.bit_generator.state)]
        case deque() if len(kinds := set(map(type, value))) == 1 and isinstance(value[0], msgspec.Struct):
            return ["structs", value.maxlen, _full_name(kinds.pop()), _as_builtins(list(value))]
        case deque():
            return ["deque", value.maxlen, _pack_all(value)]
        case list() | tuple() if not hasattr(value, "_fields"):
            return ["list" if isinstance(value, list) else "tuple", _pack_all(value)]
        case dict():
            return ["dict", [[_pack(key), _pack(item)] for key, item in value.items()]]
    raise TypeError(f"cannot save a {type(value).__name__}")


def _pack_all(values: Collection[Any]) -> list[Any]:
    return list(values) if _SCALARS.issuperset(map(type, values)) else list(map(_pack, values))


@cache
def _description(dtype: np.dtype[Any]) -> Any:
    return _pack(dtype_to_descr(dtype))


def _as_builtins(value: Any) -> Any:
    return msgspec.to_builtins(value, enc_hook=plain_value)


def _full_name(kind: type) -> str:
    """With its module, so that a user's class cannot be taken for one of ours."""
    return f"{kind.__module__}:{kind.__qualname__}"


class _Unpacker:
    """Builds only classes that are already loaded, and imports nothing."""

    def __init__(self) -> None:
        self._stages, self._structs = _subclasses(Stateful), _subclasses(msgspec.Struct)

    def unpack(self, packed: Any) -> Any:
        if not isinstance(packed, list):
            # Python finds a name soonest if it is the very object that the code holds.
            return sys.intern(packed) if type(packed) is str else packed
        match packed:
            case ["array", descr, shape, data]:
                return (
                    np.frombuffer(data, _as_declared(descr_to_dtype(self.unpack(descr))))
                    .reshape(shape)
                    .copy()
                )
            case ["stage", name, state]:
                stage = object.__new__(self._stages[name])
                stage.import_state({self.unpack(key): self.unpack(it) for key, it in state.items()})
                return stage
            case ["struct", name, fields]:
                return msgspec.convert(fields, self._structs[name])
            case ["structs", maxlen, name, rows]:
                return deque(msgspec.convert(rows, GenericAlias(list, self._structs[name])), maxlen)
            case ["generator", state]:
                generator = np.random.default_rng(0)
                generator.bit_generator.state = msgspec.json.decode(state)
                return generator
            case ["deque", maxlen, items]:
                return deque(map(self.unpack, items), maxlen)
            case ["list", items]:
                return [self.unpack(item) for item in items]
            case ["tuple", items]:
                return tuple(map(self.unpack, items))
            case ["dict", pairs]:
                return {self.unpack(key): self.unpack(item) for key, item in pairs}
        raise ValueError("it holds an entry of unknown type")


@cache
def _as_declared(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The very object that a module names. numba would compare an equal one field by field at every call."""
    modules = [it for name, it in list(sys.modules.items()) if name.startswith("online.")]
    declared = (it for module in modules for it in vars(module).values() if isinstance(it, np.dtype))
    return next((it for it in declared if it == dtype), dtype)


def _subclasses(base: type[Any]) -> dict[str, type[Any]]:
    found = {_full_name(base): base}
    for child in base.__subclasses__():
        found |= _subclasses(child)
    return found
