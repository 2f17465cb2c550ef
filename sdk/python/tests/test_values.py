"""Payloads and results as the types that annotations name."""

from __future__ import annotations

import asyncio
import enum
import json
import random
import re
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from http.client import HTTPException
from pathlib import Path
from typing import Annotated, Generic, Literal, NamedTuple, NewType, TypedDict, TypeVar
from uuid import UUID

import pydantic
import pytest
from muster._async_connections import read_response
from muster._decode import Misfit, payloads
from muster._encode import encode
from muster._faithful import as_json


class Colour(enum.Enum):
    RED = "red"


class Point(NamedTuple):
    x: int
    y: float


class Row(TypedDict, total=False):
    day: date


class Model(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True)
    big: int
    when: datetime
    user_name: str = pydantic.Field("", alias="userName")


@dataclass(frozen=True)
class Tree:
    value: int
    branches: list[Tree] = field(default_factory=list)
    model: Model | None = None
    size: int = field(init=False, default=0)

    def __post_init__(self):
        if self.value < 0:
            raise ValueError("it is negative")


Item = TypeVar("Item")


@dataclass
class Page(Generic[Item]):
    items: list[Item]


class Cat(pydantic.BaseModel):
    name: str
    lives: int = 9


class Dog(pydantic.BaseModel):
    name: str
    tricks: int = 0


class Puppy(Dog):
    age: int = 0


class Lossy(pydantic.BaseModel):
    password: pydantic.SecretStr | None = None
    dry: bool = pydantic.Field(False, exclude=True)
    count: int = pydantic.Field(1, serialization_alias="COUNT")
    dog: Dog | None = None


class Loose(pydantic.BaseModel):
    out: Path = "out"
    sizes: list[int] = ()
    more: dict[str, object] = {}


@dataclass
class Paths(Page[Path]):
    pass


Later = dataclass(type("Later", (), {"__annotations__": {"rest": list["Later"] | None}, "__module__": __name__}))


NOW = datetime(2030, 1, 2, 3, 4, 5, 6000, timezone.utc)
SAMPLES = [
    (Tree, Tree(2**70, [Tree(1, model=Model(big=2**70, when=NOW, userName="a"))])),
    (dict[int, set[Colour]], {7: {Colour.RED}}),
    (tuple[Point, Row, timedelta], (Point(1, 2.0), {"day": NOW.date()}, timedelta(seconds=1.5))),
    (tuple[Path | None, ...], (Path("a/b"), None)),
    (list[Annotated[Decimal, "note"]], [Decimal("0.10")]),
    (NewType("Key", UUID), UUID(int=5)),
    (list[int | str], [3, "3"]),
    (list[float | int], [2**70 + 1, 0.5]),
    (list[Literal["a", 1] | Tree], ["a", 1, Tree(1)]),
    (list[datetime | date], [NOW, NOW.date()]),
    (Paths, Paths([Path("a")])),
    (Later, Later([Later(None)])),
    (list[pydantic.RootModel[list[int]] | str], [pydantic.RootModel[list[int]]([1]), "a"]),
    (list[Cat | dict[str, str]], [{"name": "a", "other": "b"}]),
    (Page[Point], Page([Point(1, 2.0)])),
    (list[Cat | Dog], [Dog(name="a", tricks=3), Cat(name="b", lives=7)]),
    (dict[Path, re.RegexFlag], {Path("a"): re.I | re.M}),
]


@pytest.mark.parametrize(("kind", "value"), SAMPLES)
def test_a_value_comes_back_with_its_types(kind, value):
    assert repr(payloads.of(kind)(json.loads(encode(value)))).replace("TzInfo(0)", "datetime.timezone.utc") == repr(
        value
    )


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (Lossy(password="hunter2"), "payload.password would arrive with another value"),
        (Lossy(dry=True), "payload.dry would"),
        (Lossy(count=7), "payload.count would"),
        (Lossy(dog=Puppy(name="a", age=1)), "payload.dog is a Puppy, and would arrive as a Dog"),
    ],
)
def test_a_payload_that_json_would_change_is_refused(payload, message):
    with pytest.raises(TypeError, match=message):
        as_json(payload)


def test_a_payload_that_json_only_spells_otherwise_is_not():
    assert as_json(Loose(more={"a": (1, NOW, Path("b"))}, sizes=[1], out="c"))["out"] == "c"
    assert as_json({"value": "3"}, payloads.of(Tree)) == {"value": "3"}
    for kind, value in SAMPLES:
        assert as_json(value, payloads.of(kind)) == json.loads(encode(value))


def test_text_from_a_csv_file_fills_numbers():
    assert payloads.of(tuple[int, float, bool, int | None, str])(["3", "1e-3", "TRUE", "4", "007"]) == (
        3,
        0.001,
        True,
        4,
        "007",
    )


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        (int, True, "payload: expected a whole number, and got true"),
        (int, 1.5, "a whole number"),
        (int, 1e30, "a whole number"),
        (int, "007", "a whole number"),
        (float, "nan", "a number"),
        (float, "1e999", "a number"),
        (Decimal, 12345678901234567.891, "send it as a string"),
        (Cat | Dog, {"name": "a"}, "it fits both Cat and Dog"),
        (bool, 1, "true or false"),
        (list[str], "ab", "a list"),
        (Literal[1], True, "one of 1"),
        (Tree, {}, "lacks the key 'value'"),
        (Tree, {"value": 1, "branches": [{"value": -1}]}, "payload.branches.0: it is not a valid Tree: it is negative"),
        (Tree, {"value": 1, "model": {"big": 1}}, "payload.model: it is not a valid Model"),
    ],
)
def test_what_does_not_fit_is_named(kind, value, message):
    with pytest.raises(Misfit) as misfit:
        payloads.of(kind)(value)
    assert message in misfit.value.at("payload")


def test_any_json_either_fits_or_is_a_misfit():
    chance = random.Random(1)

    def value(depth):
        if depth and chance.random() < 0.6:
            items = [value(depth - 1) for _ in range(chance.randrange(4))]
            return chance.choice([items, {chance.choice(["value", "branches", "day", "7"]): it for it in items}])
        return chance.choice([None, True, -1, 10**400, 1e308, 0.5, "", "red", "1e999", "2030-01-02", "a"])

    fits = 0
    for _ in range(20_000):
        try:
            payloads.of(chance.choice(SAMPLES)[0])(value(3))
            fits += 1
        except Misfit:
            pass
    assert fits > 100


def test_a_reply_that_is_cut_or_garbled_is_never_taken_for_whole():
    chance = random.Random(1)
    whole = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nab\r\n1\r\nc\r\n0\r\n\r\n"

    async def read(data):
        reader = asyncio.StreamReader()
        reader.feed_data(data)
        reader.feed_eof()
        try:
            return (await read_response(reader))[0].body
        except HTTPException:
            return None

    async def check():
        assert [await read(whole[:n]) for n in range(len(whole) + 1)] == [None] * len(whole) + [b"abc"]
        for _ in range(5000):
            at = chance.randrange(len(whole))
            assert isinstance(await read(whole[:at] + chance.randbytes(1) + whole[at + 1 :]), bytes | None)

    asyncio.run(check())
