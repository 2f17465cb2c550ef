"""The fields of a type's config form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from datetime import timedelta
from typing import Any, Literal

from ._options import spell_duration

FieldType = Literal["bool", "integer", "number", "string", "bytes", "duration", "enum", "list", "object"]

# A bool is an int too, so it comes first.
_TYPE_OF_DEFAULT: dict[type, FieldType] = {
    bool: "bool",
    int: "integer",
    float: "number",
    timedelta: "duration",
    list: "list",
    tuple: "list",
    dict: "object",
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600}


@dataclass(frozen=True)
class Field:
    """A config value that operators set. The admin holds every save to its rules.

    With no `type`, the default decides it, and with neither it is a string. A handler gets a duration as
    a timedelta, and bytes as an int, so give their defaults in that form.
    """

    type: FieldType | None = None
    _: KW_ONLY
    default: object = None
    label: str | None = None
    help: str | None = None
    section: str | None = None
    required: bool = False
    """Holds the type's jobs back until the field has a value."""
    sensitive: bool = False
    """Keeps the value out of everything that people read."""
    multiline: bool = False
    min: float | timedelta | str | None = None
    max: float | timedelta | str | None = None
    options: Sequence[str] | None = None
    pattern: str | None = None
    show_when: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        if self.type is None:
            implied = (name for kind, name in _TYPE_OF_DEFAULT.items() if isinstance(self.default, kind))
            object.__setattr__(self, "type", next(implied, "string" if self.options is None else "enum"))
        if isinstance(self.default, str) and self.type not in ("string", "enum"):
            wanted = {"duration": "a timedelta", "bytes": "an int"}.get(str(self.type), "a value of that type")
            raise TypeError(f"the default of a field of type {self.type} is {wanted}, and not {self.default!r}")


def describe_field(field: Field) -> dict[str, object]:
    given = {part.name: getattr(field, part.name) for part in fields(field)}
    return {
        key: spell_duration(value) if isinstance(value, timedelta) else value
        for key, value in given.items()
        if value is not None
    }


def read_config(form: Mapping[str, Field], values: dict[str, Any]) -> dict[str, Any]:
    """Give the values that JSON has no type for their Python types, in place."""
    for name, field in form.items():
        if field.type == "number" and name in values:
            values[name] = float(values[name])
        elif field.type == "duration" and isinstance(values.get(name), str):
            parts = re.findall(r"([\d.]+)([^\d.]+)", values[name])
            values[name] = timedelta(seconds=sum(float(count) * _SECONDS[unit] for count, unit in parts))
    return values
