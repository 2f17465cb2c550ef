"""JSON as the Python types that annotations name."""

from __future__ import annotations

import collections.abc as abc
import contextlib
import dataclasses
import json
import math
import re
import sys
import types
import typing
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, Flag
from pathlib import PurePath
from typing import Any, get_args, get_origin
from uuid import UUID

from ._hints import Variables, fields_of, filled, mark_of, unaliased, variables_of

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
    if (type(value) is float and math.isfinite(value)) or (type(value) is int and value.bit_length() < 1024):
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


def _decimal(value: object) -> Decimal:
    number = Decimal(str(value))
    if type(value) is float and len(number.normalize().as_tuple().digits) > sys.float_info.dig:
        raise Misfit("the number has more digits than Python reads exactly: send it as a string")
    return number


def _keys_of(kind: Any) -> list[set[str]] | None:
    """Return the names that each field of a dataclass or a model goes by."""
    if hasattr(kind, "model_fields") or hasattr(kind, "parse_obj"):
        fields = kind.model_fields if hasattr(kind, "model_fields") else kind.__fields__
        return [{name, field.alias or name} for name, field in fields.items()]
    return [{field.name} for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else None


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
        if origin is typing.Annotated or mark_of(annotation) in ("Required", "NotRequired", "Final"):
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
        return self._once(origin, args)

    def _once(self, kind: Any, args: tuple[object, ...]) -> Decoder:
        """A class or an alias may refer to itself."""
        key, values = (kind, args), variables_of(kind, args)
        if key not in self._named:
            made: list[Decoder] = []
            self._named[key] = lambda value: made[0](value)
            try:
                made.append(self._class(kind, values) if isinstance(kind, type) else self._alias(kind, values))
            except Exception:
                del self._named[key]
                raise
            self._named[key] = made[0]
        return self._named[key]

    def _alias(self, alias: Any, values: Variables) -> Decoder:
        if type(alias).__name__ != "TypeAliasType":
            raise TypeError(f"JSON cannot be read as {alias!r}")
        return self.of(filled(alias.__value__, values))

    def _class(self, kind: Any, values: Variables) -> Decoder:
        scalars: dict[type, Decoder] = {int: _integer, float: _number, bool: _expect(bool, "true or false")}
        if kind is str:
            return _a_string
        if kind in scalars:
            return _guarded(kind.__name__, _also_from_text(scalars[kind])) if self._from_text else scalars[kind]
        if issubclass(kind, Flag):
            return _guarded(kind.__name__, lambda value: kind(_integer(value)))
        if issubclass(kind, Enum):
            return self._choice({member.value: member for member in kind})
        return _guarded(kind.__name__, self._maker(kind, values))

    def _maker(self, kind: Any, values: Variables) -> Decoder:
        if hasattr(kind, "model_validate_json"):
            return lambda value: kind.model_validate_json(json.dumps(value))
        if hasattr(kind, "parse_obj"):  # This is pydantic 1.
            return lambda value: kind.parse_obj(value)
        if dataclasses.is_dataclass(kind):
            return self._dataclass(kind, fields_of(kind, values))
        if issubclass(kind, dict) and hasattr(kind, "__required_keys__"):
            # With postponed annotations, Python does not see these marks.
            marks = {key: mark_of(hint) for key, hint in fields_of(kind, values).items()}
            needed = {key for key in marks if marks[key] == "Required" or key in kind.__required_keys__}
            return self._object(fields_of(kind, values), {key for key in needed if marks[key] != "NotRequired"})
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return self._named_tuple(kind, fields_of(kind, values))
        if kind is datetime or kind is time:
            return _moment(kind)
        if kind is date:
            return lambda value: date.fromisoformat(_a_string(value))
        if kind is timedelta:
            return lambda value: timedelta(seconds=_number(value))
        if kind is Decimal:
            return _decimal
        if issubclass(kind, PurePath | UUID):
            return lambda value: kind(_a_string(value))
        raise TypeError(f"JSON cannot be read as {kind.__qualname__}: use a dataclass, a pydantic model or plain types")

    def _named_tuple(self, kind: Any, hints: Mapping[str, object]) -> Decoder:
        names = kind._fields
        members = self._object({name: hints.get(name, Any) for name in names}, set(names) - kind._field_defaults.keys())

        def decode(value: object) -> object:
            if isinstance(value, list) and len(value) <= len(names):
                value = dict(zip(names, value, strict=False))
            return kind(**members(value))

        return decode

    def _dataclass(self, kind: Any, hints: Mapping[str, object]) -> Decoder:
        fields = dataclasses.fields(kind)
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
        only = [member for member in members if member is not types.NoneType]
        if len(only) == 1:
            one = self.of(only[0])
            return lambda value: None if value is None else one(value)
        members = tuple(map(unaliased, members))
        classes = [(member, keys) for member in members if (keys := _keys_of(get_origin(member) or member)) is not None]
        best_class = self._best_class(classes)
        # For float | int, 2**70 must stay exact. For int | str, "3" must stay a string.
        rest = sorted(members, key=lambda member: member in (float, datetime))
        tries = [
            (decoders.of(it), any(it is kind for kind, _ in classes)) for decoders in (self._exact, self) for it in rest
        ]

        def decode(value: object) -> object:
            found, whole = best_class(value) if isinstance(value, dict) else (None, False)
            if whole:
                return found
            for attempt, is_class in tries:
                if not (is_class and isinstance(value, dict)):
                    with contextlib.suppress(Misfit):
                        return attempt(value)
            if found is not None:
                return found
            raise _misfit(" or ".join(getattr(member, "__name__", str(member)) for member in members), value)

        return decode

    def _best_class(self, classes: list[tuple[Any, list[set[str]]]]) -> Decoder:
        """JSON does not say which class an object was, so its keys must.

        The decoder gives the best fit or None, and whether that has used every key.
        """
        choices = [(kind, keys, self.of(kind)) for kind, keys in classes]

        def decode(value: dict[str, object]) -> object:
            fits = []
            for kind, keys, make in choices:
                with contextlib.suppress(Misfit):
                    used = sum(not names.isdisjoint(value) for names in keys)
                    fits.append(((-used, len(keys) - used), kind.__name__, make(value)))
            fits.sort(key=lambda fit: fit[0])
            if len(fits) > 1 and fits[0][0] == fits[1][0]:
                raise Misfit(f"it fits both {fits[0][1]} and {fits[1][1]}: give each a field with a Literal of its own")
            return (fits[0][2], -fits[0][0][0] == len(value)) if fits else (None, False)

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
