"""Annotations with their names looked up and their type variables filled in."""

from __future__ import annotations

import sys
import types
import typing
from collections.abc import Mapping
from typing import Any, get_args, get_origin, get_type_hints

Variables = Mapping[object, object]


def resolved(hint: Any, namespace: dict[str, Any]) -> Any:
    """Look up the names that are written as text."""
    holder = types.SimpleNamespace(__annotations__={"it": hint})
    hint = get_type_hints(holder, namespace, include_extras=True)["it"]
    origin, args = get_origin(hint), get_args(hint)
    if sys.version_info >= (3, 11):
        return hint
    # Python 3.10 leaves the text in list["Later"] as it is.
    inner = tuple(arg if arg is ... else resolved(arg, namespace) for arg in args) if _holds_types(hint) else args
    if inner == args:
        return hint
    return typing.Union[inner] if origin in (typing.Union, types.UnionType) else origin[inner]  # noqa: UP007


def _holds_types(hint: object) -> bool:
    return isinstance(hint, types.GenericAlias) or get_origin(hint) in (typing.Union, types.UnionType)


def filled(hint: Any, variables: Variables) -> Any:
    """Put the arguments of a generic class in place of its type variables."""
    if isinstance(hint, typing.TypeVar):
        return variables.get(hint, hint)
    own = getattr(hint, "__parameters__", ()) if get_origin(hint) else ()
    return hint[tuple(variables.get(variable, variable) for variable in own)] if own and variables else hint


def variables_of(kind: object, args: tuple[object, ...]) -> dict[object, object]:
    return dict(zip(getattr(kind, "__parameters__", ()), args, strict=False))


def fields_of(kind: Any, variables: Variables) -> dict[str, Any]:
    """Return the annotations of a class and its bases."""
    namespace = {**getattr(sys.modules.get(kind.__module__), "__dict__", {}), kind.__name__: kind}
    hints = get_type_hints(kind, include_extras=True)
    fields = {name: filled(_inside(hint, namespace), variables) for name, hint in hints.items()}
    for base in vars(kind).get("__orig_bases__", kind.__bases__):
        origin = get_origin(base) or base
        if isinstance(origin, type) and issubclass(origin, typing.Generic) and origin is not typing.Generic:
            given = variables_of(origin, tuple(filled(arg, variables) for arg in get_args(base)))
            inherited = get_type_hints(origin, include_extras=True)
            fields |= {name: hint for name, hint in fields_of(origin, given).items() if hints[name] == inherited[name]}
    return fields


def _inside(hint: object, namespace: dict[str, Any]) -> Any:
    return resolved(hint, namespace) if sys.version_info < (3, 11) and _holds_types(hint) else hint


def unaliased(hint: Any) -> Any:
    """Return what a `type` statement stands for, or else the hint."""
    alias = get_origin(hint) or hint
    if type(alias).__name__ != "TypeAliasType":
        return hint
    return unaliased(filled(alias.__value__, variables_of(alias, get_args(hint))))


def mark_of(hint: object) -> str:
    """Return "Required" for Required[int], and likewise."""
    return str(getattr(get_origin(hint), "_name", ""))
