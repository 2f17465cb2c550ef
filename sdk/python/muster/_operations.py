"""Following and changing jobs and batches, as steps that either client can drive."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ._encode import encode
from ._errors import Conflict, JobFailed, NotFound, Unavailable
from ._options import spell_duration, spelled
from ._records import BatchRecord, JobRecord, State, read_batch, read_job
from ._request import Operation, Route

if TYPE_CHECKING:
    from ._app import JobType

T = TypeVar("T")

Timeout = float | None
_LONGEST_HOLD = 20.0
_PAGE = 1000
_MOST_IDS = 10_000


class HasID(Protocol):
    @property
    def id(self) -> str: ...


def _ids(jobs: Iterable[HasID | str] | HasID | str) -> list[str]:
    if isinstance(jobs, str) or not isinstance(jobs, Iterable):
        jobs = [jobs]
    return [job if isinstance(job, str) else job.id for job in jobs]


def _deadline(timeout: Timeout) -> float:
    return time.monotonic() + (float("inf") if timeout is None else timeout)


def _until(ask: Callable[[float], Operation[tuple[T, str]]], what: str, deadline: float) -> Operation[T]:
    """Ask until nothing holds the answer up. A wait outlasts any outage, unless it has a deadline."""
    while True:
        try:
            answer, obstacle = yield from ask(min(max(deadline - time.monotonic(), 0.001), _LONGEST_HOLD))
        except Unavailable as error:
            obstacle = str(error)
        else:
            if not obstacle:
                return answer
        if time.monotonic() >= deadline:
            raise TimeoutError(f"{what} has not ended: {obstacle}")


def _show(route: Route, collection: str, name: str, hold: float, deadline: float) -> Operation[Any]:
    query = [("wait", spell_duration(hold))]
    return json.loads((yield from route.request("GET", collection, name, query=query, hold=hold, deadline=deadline)))


def job(route: Route, id: str) -> Operation[JobRecord]:
    return read_job(json.loads((yield from route.request("GET", "jobs", id))))


def logs(route: Route, id: str) -> Operation[str]:
    return (yield from route.request("GET", "jobs", id, "logs")).decode(errors="replace")


def wait_job(route: Route, id: str, timeout: Timeout) -> Operation[JobRecord]:
    deadline = _deadline(timeout)

    def ask(hold: float) -> Operation[tuple[JobRecord, str]]:
        found = read_job((yield from _show(route, "jobs", id, hold, deadline)))
        return found, "" if found.ended else found.waiting_reason or f"it is {found.state}"

    return (yield from _until(ask, f"job {id}", deadline))


def result(route: Route, id: str, job_type: JobType[Any, Any] | str | None, timeout: Timeout) -> Operation[Any]:
    ended = yield from wait_job(route, id, timeout)
    if ended.state != "completed":
        raise JobFailed(ended)
    if job_type is None or isinstance(job_type, str):
        return ended.result
    if ended.type != job_type.name:
        raise Conflict(f"job {id} has the type {ended.type}, and not {job_type.name}")
    return job_type.signature.read_result(ended.result)


def wait_all(route: Route, jobs: Iterable[HasID | str], timeout: Timeout) -> Operation[list[State]]:
    ids, deadline = _ids(jobs), _deadline(timeout)
    states: list[State] = []

    def ask(hold: float) -> Operation[tuple[list[State], str]]:
        hold = max(hold, 0.5)  # The admin needs a moment even to see that all have ended.
        body = encode({"ids": ids[len(states) : len(states) + _MOST_IDS], "wait": spell_duration(hold)})
        reply = json.loads((yield from route.request("POST", "wait", body=body, hold=hold, deadline=deadline)))
        return reply.get("states", []), "" if reply["done"] else "its state is pending, assigned or running"

    while len(states) < len(ids):
        states += yield from _until(ask, "one of the jobs", deadline)
    if gone := [id for id, state in zip(ids, states, strict=True) if not state]:
        raise NotFound(f"there is no job {gone[0]}: retention may have let it go")
    return states


def _changed(reply: Mapping[str, Any]) -> int:
    for refusal in reply.get("refusals", []):
        if refusal["error"]["code"] == "not_found":
            raise NotFound(f"{refusal['error']['message']}; {reply['changed']} others were changed")
    return int(reply["changed"])


def change(route: Route, verb: str, jobs: Iterable[HasID | str] | HasID | str, **more: str) -> Operation[int]:
    ids, changed = _ids(jobs), 0
    for start in range(0, len(ids), _MOST_IDS):
        body = encode({"ids": ids[start : start + _MOST_IDS], **more})
        changed += _changed(json.loads((yield from route.request("POST", verb, body=body))))
    return changed


def filter_query(filter: Mapping[str, object]) -> list[tuple[str, object]]:
    query: list[tuple[str, object]] = []
    for key, value in spelled(filter).items():
        if isinstance(value, Mapping):
            query += [("tag" if key == "tags" else key, f"{name}={text}") for name, text in value.items()]
            continue
        values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if not (texts := list(values)) or "" in texts:
            raise ValueError(f"the filter {key} is empty: leave it out to select all")
        query += [(key, text) for text in texts]
    return query


class Pages:
    """A list that comes a page at a time."""

    def __init__(self, route: Route, collection: str, query: Sequence[tuple[str, object]], limit: int | None) -> None:
        self._route, self._collection, self._query = route, collection, query
        self._left = float("inf") if limit is None else limit
        self._cursor = ""
        self.more = self._left > 0

    def next(self) -> Operation[list[dict[str, Any]]]:
        query = [*self._query, ("limit", min(self._left, _PAGE)), ("cursor", self._cursor)]
        page = json.loads((yield from self._route.request("GET", self._collection, query=query)))
        items: list[dict[str, Any]] = page["items"]
        self._cursor, self._left = page.get("next_cursor", ""), self._left - len(items)
        self.more = bool(self._cursor) and self._left > 0
        return items


def batch(route: Route, name: str) -> Operation[BatchRecord]:
    return read_batch(json.loads((yield from route.request("GET", "batches", name))))


def wait_batch(route: Route, name: str, timeout: Timeout) -> Operation[BatchRecord]:
    deadline = _deadline(timeout)

    def ask(hold: float) -> Operation[tuple[BatchRecord, str]]:
        found = read_batch((yield from _show(route, "batches", name, hold, deadline)))
        return found, "" if found.ended else ", ".join(
            f"{n} {state}" for state, n in found.jobs.items() if n
        ) or "it is open"

    return (yield from _until(ask, f"the batch {name}", deadline))


def batch_results(route: Route, name: str, partial: bool) -> Operation[list[JobRecord]]:
    lines = yield from route.request("GET", "batches", name, "results", query=[("partial", str(partial).lower())])
    return [read_job(json.loads(line)) for line in lines.splitlines()]


def cancel_batch(route: Route, name: str, reason: str) -> Operation[BatchRecord]:
    reply = yield from route.request("POST", "batches", name, "cancel", body=encode({"reason": reason}))
    return read_batch(json.loads(reply))


def retry_batch(route: Route, name: str) -> Operation[int]:
    return _changed(json.loads((yield from route.request("POST", "batches", name, "retry"))))


def set_batch(route: Route, name: str, limits: Mapping[str, object]) -> Operation[BatchRecord]:
    reply = yield from route.request("PATCH", "batches", name, body=encode({"settings": spelled(limits)}))
    return read_batch(json.loads(reply))
