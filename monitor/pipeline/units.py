"""From a channel's own unit to millivolts or mmHg."""

from streams.samples import Channel, InputError

_MILLIVOLTS = {"mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "v": 1e3, "nv": 1e-6}
_MMHG = {"mmhg": 1.0, "torr": 1.0, "kpa": 7.500617, "cmh2o": 0.735559}


def _spelling(unit: str) -> str:
    return unit.casefold().replace(" ", "").replace("[", "").replace("]", "")


def is_calibrated(channel: Channel) -> bool:
    return _spelling(channel.unit) in (_MMHG if channel.role == "abp" else _MILLIVOLTS)


def scale_of(channel: Channel) -> float:
    """Beats need no unit, so an ECG or pleth in an unknown one stays as it is. Pressure limits do."""
    unit = _spelling(channel.unit)
    if channel.role != "abp":
        return _MILLIVOLTS.get(unit, 1.0) if channel.role == "ecg" else 1.0
    if unit and unit not in _MMHG:
        raise InputError(f"pressure channel {channel.name!r} is in {channel.unit!r}; give it in mmHg or kPa")
    return _MMHG.get(unit, 1.0)
