"""Stages whose attributes lie in the object itself, which a ward of hundreds of beds reads much sooner."""

import dis
from functools import cache
from types import FunctionType
from typing import Any

from online.core.state import Stateful

_UNSET = object()


class _SlotsFromMethods(type):
    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> type:
        assigned = dict.fromkeys(
            step.argval
            for method in namespace.values()
            if isinstance(method, FunctionType)
            for step in dis.get_instructions(method)
            if step.opname == "STORE_ATTR"
        )
        own = [it for it in assigned if it not in namespace and not any(hasattr(base, it) for base in bases)]
        return super().__new__(cls, name, bases, namespace | {"__slots__": own})


class Slotted(Stateful, metaclass=_SlotsFromMethods):
    """Each attribute that a method assigns gets a slot, and there can be no other.

    Saving a plain object makes Python build its dictionary, and every later read of an attribute is slower.
    """

    def export_state(self) -> dict[str, Any]:
        return {
            name: it for name in _slots_of(type(self)) if (it := getattr(self, name, _UNSET)) is not _UNSET
        }


@cache
def _slots_of(kind: type) -> list[str]:
    return [name for base in reversed(kind.__mro__) for name in vars(base).get("__slots__", ())]
