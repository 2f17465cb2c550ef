"""Running handlers with no server."""

import asyncio
import functools
from datetime import timedelta

import muster
import pytest
from muster import testing
from tasks import Sum, Total, add, configured, do, join, nap, split


def test_an_outcome_has_all_that_a_handler_did():
    outcome = testing.run(add, Sum([1, 2]))
    assert (outcome.result, outcome.progress) == (Total(3), [muster.Progress(40, "adding")])
    assert testing.run(split, 1).children == [
        testing.Child("add-1", "add", {"terms": [0, 2**64], "note": ""}, options={"tags": {"n": "0"}}),
        testing.Child("then", "join", {}, then=True),
    ]
    assert testing.run(join, parents={"a": Total(1), "b": None}).result == Total(1, ["a"])
    outcome = testing.run(configured, "x", config={"pause": timedelta(seconds=2)}, secrets={"key": "k"})
    assert (outcome.result, outcome.log) == ("x 2.0 1024 1.0", "the key is k\n")


def test_async_handlers_run_from_plain_and_from_async_tests():
    assert testing.run(nap, 0).log == asyncio.run(testing.run_async(nap, 0)).log == "woke\n"


def test_what_a_handler_raises_is_raised():
    with pytest.raises(muster.Snooze):
        testing.run(do, "snooze_once")
    assert testing.run(do, "snooze_once").result == "awake"
    with pytest.raises(muster.NoRetry, match="does not fit"):
        testing.run(add, {})
    with pytest.raises(TypeError, match="no config field paws"):
        testing.run(configured, "x", config={"paws": 1})


def test_a_partial_keeps_its_annotations():
    def scale(job: muster.Job[Total], by: int) -> int:
        return job.payload.value * by

    assert testing.run(muster.App().job(name="double")(functools.partial(scale, by=2)), Total(2)).result == 4


def test_a_detector_gives_its_proposals():
    found = testing.detect(configured, config={"mode": "safe"})
    assert [(it.payload, it.options) for it in found] == [
        ("safe", {}),
        ("second", {"dedupe_key": "k", "tenant": "acme"}),
    ]
