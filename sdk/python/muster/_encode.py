"""Python values as JSON."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Mapping, Sequence, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from functools import partial
from pathlib import PurePath
from typing import Any
from uuid import UUID


def _dump_model(model: Any, for_people: bool) -> object:
    """Return the spelling that the model reads back as it is. An alias or a SecretStr can keep one from that."""
    kind, modern = type(model), hasattr(model, "model_dump")  # Otherwise it is pydantic 1.
    dumps = []
    for by_alias in (True, False):
        with contextlib.suppress(ValueError):
            if modern:
                dumps.append(model.model_dump(mode="json", by_alias=by_alias, round_trip=True))
                same = kind.model_validate_json(json.dumps(dumps[-1])).model_dump() == model.model_dump()
            else:
                dumps.append(json.loads(model.json(by_alias=by_alias)))
                same = kind.parse_obj(dumps[-1]).dict() == model.dict()
            if same:
                return dumps[-1]
    if for_people and dumps:
        return dumps[0]
    raise ValueError(
        f"this {kind.__name__} does not come back from its JSON as it is. "
        "The cause may be a SecretStr, a serializer, or a validator that changes a value each time"
    )


def _plain(value: Any, for_people: bool) -> object:
    if (hasattr(value, "model_dump") or hasattr(value, "parse_obj")) and not isinstance(value, type):
        return _dump_model(value, for_people)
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


def _with_text_keys(value: object, for_people: bool) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {_with_text_keys(key, for_people): _with_text_keys(it, for_people) for key, it in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_keys(item, for_people) for item in value]
    return _with_text_keys(_plain(value, for_people), for_people)


_encoders = {
    for_people: json.JSONEncoder(
        ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=partial(_plain, for_people=for_people)
    )
    for for_people in (False, True)
}


def encode(value: object, *, for_people: bool = False) -> bytes:
    """Return one line of JSON, or raise TypeError or ValueError. for_people lets a model hide or rename its fields."""
    if value is None:
        return b"null"  # It is the commonest result, and the encoder is slow to start.
    try:
        text = _encoders[for_people].encode(value)
    except TypeError:
        # The encoder does not ask about a key, such as a Path.
        text = _encoders[for_people].encode(_with_text_keys(value, for_people))
    # A file name that is not UTF-8 has lone surrogates. These become the escapes that Muster reads as bytes.
    return text.encode("utf-8", "backslashreplace")
