"""Values as JSON, exact to the last bit. Reading makes only the declared classes, and runs nothing."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from .._checks import unmasked
from .._saved import CLASSES, WORDS
from ..parameters import PV
from ..return_codes import ReturnCode

_LEFT_OUT = {"_origin", "context", "side"}  # functions and data
_USUAL_NAN = struct.pack(">d", math.nan)


def encode(value: Any) -> Any:
    if isinstance(value, ReturnCode):
        return {"type": "return_code", "value": int(value)}
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"type": "float", "value": _number(value)}
    if type(value) in WORDS:
        kept = (field.name for field in fields(value) if field.name not in _LEFT_OUT)
        found = {name: getattr(value, name) for name in kept}
        return {
            "type": WORDS[type(value)],
            "fields": {name: encode(None if callable(v) else v) for name, v in found.items()},
        }
    if isinstance(value, PV):
        return {"type": "pv", "value": encode(value._state())}
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple | set | range):
        return [encode(item) for item in value]
    array = np.asarray(unmasked(value))
    if array.dtype.kind not in "biuf":
        if not array.ndim:
            raise TypeError(f"A {type(value).__name__} cannot be saved.")
        return encode(array.tolist())
    kind, data = {"b": "bool", "f": "float"}.get(array.dtype.kind, "int"), array.ravel().tolist()
    if not np.isfinite(array).all():
        data = [_number(item) for item in data]
    return {"type": "array", "dtype": kind, "shape": list(array.shape), "data": data}


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    kind = value["type"]
    if kind == "array":
        dtype = {"bool": bool, "int": np.int64, "float": float}[value["dtype"]]
        return np.array(
            [_float(item) if isinstance(item, str) else item for item in value["data"]], dtype
        ).reshape(value["shape"])
    if kind == "mapping":
        return {decode(key): decode(item) for key, item in value["items"]}
    if kind in CLASSES:
        return CLASSES[kind](
            **{name: decode(item) for name, item in value["fields"].items() if name not in _LEFT_OUT}
        )
    readers: dict[str, Any] = {"float": _float, "return_code": ReturnCode, "pv": PV._from_state}
    return readers[kind](decode(value["value"]))


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity. A NaN with other bits than the usual ones keeps them."""
    if math.isfinite(value):
        return value
    bits = struct.pack(">d", value)
    return f"nan:{bits.hex()}" if math.isnan(value) and bits != _USUAL_NAN else str(value)


def _float(text: str) -> float:
    return struct.unpack(">d", bytes.fromhex(text[4:]))[0] if text.startswith("nan:") else float(text)
