"""JSON as the Python types that annotations name."""

from __future__ import annotations

import collections.abc as abc
import dataclasses
import json
import re
import types
import typing
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any, get_args, get_origin, get_type_hints
from uuid import UUID

Decoder = Callable[[Any], Any]

_LISTS: dict[object, Decoder] = {
    **dict.fromkeys((list, abc.Sequence, abc.MutableSequence, abc.Iterable, abc.Collection), list),
    **dict.fromkeys((set, abc.Set, abc.MutableSet), set),
    frozenset: frozenset,
}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_LARGEST_EXACT_FLOAT = 2**53


class Misfit(ValueError):
    """A value does not fit its annotation."""

    path = ""

    def at(self, root: str) -> str:
        return f"{root}{self.path}: {self}"


def _misfit(wanted: str, value: object) -> Misfit:
    # The value stays whole or out, since a part of a secret would not be masked.
    text = json.dumps(value, ensure_ascii=False)
    return Misfit(f"expected {wanted}, and got {text if len(text) <= 80 else 'a long ' + type(value).__name__}")


def _inside(step: object, decode: Decoder, value: object) -> Any:
    try:
        return decode(value)
    except Misfit as misfit:
        misfit.path = f".{step}{misfit.path}"
        raise


def _expect(kind: type, wanted: str) -> Decoder:
    def decode(value: object) -> object:
        if type(value) is not kind:
            raise _misfit(wanted, value)
        return value

    return decode


def _unchanged(value: object) -> object:
    return value


_a_list, _an_object, _a_string = _expect(list, "a list"), _expect(dict, "an object"), _expect(str, "a string")


def _integer(value: object) -> int:
    if type(value) is int or (type(value) is float and value.is_integer() and abs(value) <= _LARGEST_EXACT_FLOAT):
        return int(value)
    raise _misfit("a whole number", value)


def _number(value: object) -> float:
    if type(value) is float or (type(value) is int and value.bit_length() < 1024):
        return float(value)
    raise _misfit("a number", value)


def _also_from_text(decode: Decoder) -> Decoder:
    """The cells of a CSV file, and n=3 on the command line, arrive as strings."""

    def lenient(value: object) -> object:
        if isinstance(value, str) and (_NUMBER.fullmatch(value) or value.lower() in ("true", "false")):
            value = json.loads(value.lower())
        return decode(value)

    return lenient


def _moment(kind: type[datetime] | type[time]) -> Decoder:
    def decode(value: object) -> object:
        text: str = _a_string(value)
        # Python 3.10 takes no Z, and only 3 or 6 digits after the point.
        text = re.sub(r"\.\d+", lambda found: found[0][:7].ljust(7, "0"), text.replace("Z", "+00:00"))
        return kind.fromisoformat(text)

    return decode


def _guarded(name: str, make: Decoder) -> Decoder:
    """Report what a class's own checks refuse as any other misfit."""

    def decode(value: object) -> object:
        try:
            return make(value)
        except Misfit:
            raise
        except (ValueError, TypeError, ArithmeticError, AssertionError) as error:
            raise Misfit(f"it is not a valid {name}: {error}") from error

    return decode


class Decoders:
    """Makes a decoder for an annotation, or raises TypeError if JSON cannot be that."""

    def __init__(self, *, unknown_keys: bool, from_text: bool = True) -> None:
        self._unknown_keys = unknown_keys
        self._from_text = from_text
        self._exact = Decoders(unknown_keys=False, from_text=False) if from_text else self
        self._named: dict[object, Decoder] = {}

    def of(self, annotation: Any) -> Decoder:
        origin, args = get_origin(annotation) or annotation, get_args(annotation)
        if annotation in (Any, object) or isinstance(annotation, typing.TypeVar):
            return _unchanged
        if annotation is None or annotation is types.NoneType:
            return _expect(types.NoneType, "null")
        if origin is typing.Annotated or getattr(origin, "_name", "") in ("Required", "NotRequired", "Final"):
            return self.of(args[0])
        if origin is typing.Union or origin is types.UnionType:
            return self._union(args)
        if origin is typing.Literal:
            return self._choice({value: value for value in args})
        if origin in _LISTS:
            return self._list(_LISTS[origin], self.of(args[0] if args else Any))
        if origin is tuple:
            return self._tuple(args or (Any, ...))
        if origin in (dict, abc.Mapping, abc.MutableMapping):
            return self._dict(*(args or (Any, Any)))
        if hasattr(origin, "__supertype__"):  # This is a NewType.
            return self.of(origin.__supertype__)
        return self._once(origin)

    def _once(self, kind: Any) -> Decoder:
        """A class or an alias may refer to itself."""
        if kind not in self._named:
            made: list[Decoder] = []
            self._named[kind] = lambda value: made[0](value)
            try:
                made.append(self._class(kind) if isinstance(kind, type) else self._alias(kind))
            except Exception:
                del self._named[kind]
                raise
            self._named[kind] = made[0]
        return self._named[kind]

    def _alias(self, alias: Any) -> Decoder:
        if type(alias).__name__ != "TypeAliasType":
            raise TypeError(f"JSON cannot be read as {alias!r}")
        return self.of(alias.__value__)

    def _class(self, kind: Any) -> Decoder:
        scalars: dict[type, Decoder] = {int: _integer, float: _number, bool: _expect(bool, "true or false")}
        if kind is str:
            return _a_string
        if kind in scalars:
            return _guarded(kind.__name__, _also_from_text(scalars[kind])) if self._from_text else scalars[kind]
        if issubclass(kind, Enum):
            return self._choice({member.value: member for member in kind})
        return _guarded(kind.__name__, self._maker(kind))

    def _maker(self, kind: Any) -> Decoder:
        if hasattr(kind, "model_validate_json"):
            return lambda value: kind.model_validate_json(json.dumps(value))
        if hasattr(kind, "parse_obj"):  # This is pydantic 1.
            return lambda value: kind.parse_obj(value)
        if dataclasses.is_dataclass(kind):
            return self._dataclass(kind)
        if issubclass(kind, dict) and hasattr(kind, "__required_keys__"):
            hints = get_type_hints(kind, include_extras=True)
            # With postponed annotations, Python takes such a key for a required one.
            optional = {key for key in hints if getattr(get_origin(hints[key]), "_name", "") == "NotRequired"}
            return self._object(hints, kind.__required_keys__ - optional)
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            items = self._tuple(tuple(get_type_hints(kind).get(name, Any) for name in kind._fields))
            return lambda value: kind(*items(value))
        if kind is datetime or kind is time:
            return _moment(kind)
        if kind is date:
            return lambda value: date.fromisoformat(_a_string(value))
        if kind is timedelta:
            return lambda value: timedelta(seconds=_number(value))
        if kind is Decimal:
            return lambda value: Decimal(str(value))
        if issubclass(kind, PurePath | UUID):
            return lambda value: kind(_a_string(value))
        raise TypeError(f"JSON cannot be read as {kind.__qualname__}: use a dataclass, a pydantic model or plain types")

    def _dataclass(self, kind: Any) -> Decoder:
        hints, fields = get_type_hints(kind), dataclasses.fields(kind)
        required = {f.name for f in fields if f.init and f.default is f.default_factory is dataclasses.MISSING}
        members = self._object({field.name: hints[field.name] for field in fields}, required)
        later = [field.name for field in fields if not field.init]

        def decode(value: object) -> object:
            given = members(value)
            rest = {name: given.pop(name) for name in later if name in given}
            made = kind(**given)
            for name, member in rest.items():
                object.__setattr__(made, name, member)
            return made

        return decode

    def _object(self, hints: Mapping[str, object], required: abc.Set[str]) -> Decoder:
        decoders = {key: self.of(hint) for key, hint in hints.items()}

        def decode(value: Any) -> dict[str, object]:
            unknown = _an_object(value).keys() - decoders.keys()
            if unknown and not self._unknown_keys:
                raise Misfit(f"it has the unknown key {min(unknown)!r}; the keys are {', '.join(decoders) or 'none'}")
            if missing := required - value.keys():
                raise Misfit(f"it lacks the key {min(missing)!r}")
            return {key: _inside(key, decoders[key], member) for key, member in value.items() if key in decoders}

        return decode

    def _union(self, members: tuple[object, ...]) -> Decoder:
        # For float | int, 2**70 must stay exact. For int | str, "3" must stay a string.
        ordered = sorted(members, key=lambda member: member is float)
        tries = [decoders.of(member) for decoders in (self._exact, self) for member in ordered]
        only = [member for member in members if member is not types.NoneType]
        if len(only) == 1:
            one = self.of(only[0])
            return lambda value: None if value is None else one(value)

        def decode(value: object) -> object:
            for attempt in tries:
                try:
                    return attempt(value)
                except Misfit:
                    continue
            raise _misfit(" or ".join(getattr(member, "__name__", str(member)) for member in members), value)

        return decode

    def _choice(self, choices: Mapping[object, object]) -> Decoder:
        def decode(value: object) -> object:
            for plain, choice in choices.items():
                if type(value) is type(plain) and value == plain:
                    return choice
            for plain, choice in choices.items():
                if value == getattr(plain, "value", ...) or (self._from_text and value == str(plain)):
                    return choice
            raise _misfit("one of " + ", ".join(map(repr, choices)), value)

        return decode

    def _list(self, collect: Decoder, item: Decoder) -> Decoder:
        return lambda value: collect(_inside(i, item, member) for i, member in enumerate(_a_list(value)))

    def _tuple(self, args: tuple[object, ...]) -> Decoder:
        if args[-1:] == (...,):
            return self._list(tuple, self.of(args[0]))
        items = [self.of(arg) for arg in args]

        def decode(value: Any) -> tuple[object, ...]:
            if len(_a_list(value)) != len(items):
                raise _misfit(f"a list of {len(items)}", value)
            return tuple(_inside(i, item, value[i]) for i, item in enumerate(items))

        return decode

    def _dict(self, key_type: object, member_type: object) -> Decoder:
        key, member = payloads.of(key_type), self.of(member_type)  # In JSON, every key is text.
        return lambda value: {_inside(k, key, k): _inside(k, member, v) for k, v in _an_object(value).items()}


payloads = Decoders(unknown_keys=False)
"""A misspelled key must not pass for one that was left to its default."""

replies = Decoders(unknown_keys=True)
"""A newer worker or admin may say more than this program knows."""
