"""Checking that a handler will get the payload that was submitted."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from datetime import date, time, timedelta
from typing import Any

from ._decode import Decoder, Misfit, payloads
from ._encode import encode, is_model


def as_json(payload: object, read: Decoder | None = None) -> Any:
    """Return it as plain JSON. Raise TypeError if `read` would refuse that, or would make another value of it."""
    plain = json.loads(encode(payload))
    if read is None and not is_model(payload):
        return plain
    try:
        arrived = (read or payloads.of(type(payload)))(json.loads(encode(plain)))
    except Misfit as misfit:
        raise TypeError(f"the payload does not fit its type: {misfit.at('payload')}") from None
    if change := _change(payload, arrived, "payload"):
        raise TypeError(f"{change}. The cause may be a subclass, an alias, a serializer, a validator or a SecretStr")
    return plain


def _members(value: Any) -> Mapping[str, object] | None:
    if is_model(value):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return None


def _change(sent: Any, arrived: Any, path: str) -> str:
    """Name the first difference that is more than one of spelling, as between a tuple and a list."""
    ours, theirs = _members(sent), _members(arrived)
    if ours is not None and theirs is not None:
        # Page[int] and Page are two classes to pydantic.
        names = [type(value).__name__.partition("[")[0] for value in (sent, arrived)]
        if names[0] != names[1]:
            return f"{path} is a {names[0]}, and would arrive as a {names[1]}"
        pairs = [(name, member, theirs.get(name)) for name, member in ours.items()]
    elif isinstance(sent, Mapping) and isinstance(arrived, Mapping) and len(sent) == len(arrived):
        pairs = [
            (key, member, arrived.get(key, other))
            for (key, member), other in zip(sent.items(), arrived.values(), strict=True)
        ]
    elif isinstance(sent, list | tuple) and isinstance(arrived, list | tuple) and len(sent) == len(arrived):
        pairs = [(str(i), member, arrived[i]) for i, member in enumerate(sent)]
    else:
        return "" if _is_same(sent, arrived) else f"{path} would arrive with another value"
    return next(filter(None, (_change(member, other, f"{path}.{name}") for name, member, other in pairs)), "")


def _is_same(sent: object, arrived: object) -> bool:
    if isinstance(sent, str | Mapping | list | tuple) and type(sent) is not type(arrived):
        return True  # It was given as JSON, and has been read as its annotation says.
    if isinstance(sent, date | time | timedelta) and isinstance(arrived, str):
        return True  # The annotation asks for plain JSON, and pydantic has its own spelling of times.
    try:
        return bool(json.loads(encode(sent)) == json.loads(encode(arrived)) or sent == arrived)
    except TypeError:
        return bool(sent == arrived)
