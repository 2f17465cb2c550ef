"""Python values as JSON."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any
from uuid import UUID


def is_model(value: object) -> bool:
    """Report whether it is an instance of a model of pydantic 2 or 1."""
    return (hasattr(value, "model_dump") or hasattr(value, "parse_obj")) and not isinstance(value, type)


def _plain(value: Any) -> object:
    if is_model(value):
        if hasattr(value, "model_dump"):
            return value.model_dump(mode="json", by_alias=True, round_trip=True)
        return json.loads(value.json(by_alias=True))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, PurePath | UUID | Decimal):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, bytes | bytearray | memoryview):
        raise TypeError("JSON has no bytes: use text, such as base64, or the path of a file")
    if isinstance(value, Set):
        return sorted(value, key=repr)  # Equal payloads must be equal text, in any process.
    if isinstance(value, Sequence):
        return list(value)
    if hasattr(value, "tolist"):  # NumPy and PyTorch have this on arrays and on scalars.
        return value.tolist()
    raise TypeError(f"JSON has no {type(value).__qualname__}")


def _with_text_keys(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {_with_text_keys(key): _with_text_keys(it) for key, it in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_keys(item) for item in value]
    return _with_text_keys(_plain(value))


_encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain)


def encode(value: object) -> bytes:
    """Return one line of JSON, or raise TypeError or ValueError."""
    if value is None:
        return b"null"  # It is the commonest result, and the encoder is slow to start.
    try:
        text = _encoder.encode(value)
    except TypeError:
        # The encoder does not ask about a key, such as a Path.
        text = _encoder.encode(_with_text_keys(value))
    # A file name that is not UTF-8 has lone surrogates. These become the escapes that Muster reads as bytes.
    return text.encode("utf-8", "backslashreplace")
