"""Submitting jobs so that a repeated request makes no second one."""

from __future__ import annotations

import base64
import contextlib
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import _operations as operations
from ._encode import encode
from ._errors import Conflict, MusterError, NotFound
from ._faithful import as_json
from ._options import NewJob, spelled
from ._request import Operation, Route, log

if TYPE_CHECKING:
    from ._app import JobType

# The admin takes a request of this size whole or not at all.
_MOST_JOBS, _MOST_BYTES = 1000, 256 << 10


def _random_text(length: int) -> str:
    return base64.b32encode(os.urandom(10)).decode().lower()[:length]


# Ids that count up behind one prefix take less of NATS's memory than random ones. The random end
# keeps others from guessing the next, and keeps a forked process from making the same.
_prefix, _counter = _random_text(10), itertools.count(1 << 24)
_warned: set[str] = set()


@dataclass
class Receipt:
    id: str
    duplicate: bool


@dataclass
class _Prepared:
    id: str
    named: bool
    may_be_dropped: bool
    data: bytes


def _prepare(job_type: JobType[Any, Any] | str, item: object, shared: Mapping[str, object]) -> _Prepared:
    job = item if isinstance(item, NewJob) else NewJob(item)
    if isinstance(job_type, str):
        name, payload = job_type, as_json(job.payload)
    else:
        name, payload = job_type.name, job_type.signature.payload_as_json(job.payload)
    if job.id == "":
        raise ValueError("the id is empty: leave it out to get a new one")
    id = job.id or f"{_prefix}{next(_counter):x}{_random_text(10)}"
    options = spelled({**shared, **job.options})
    elsewhere = "dedupe_key" in options or options.get("batch") != shared.get("batch")
    return _Prepared(id, bool(job.id), elsewhere, encode({**options, "type": name, "id": id, "payload": payload}))


def _receipt(job: _Prepared, reply: Mapping[str, Any]) -> Receipt:
    warning = reply.get("warning")
    if warning and not reply.get("differs") and warning not in _warned and len(_warned) < 100:
        _warned.add(warning)
        log.warning("%s", warning)
    # An id that was made here can only be there from an earlier try at this request.
    return Receipt(reply["id"], reply.get("duplicate", False) and (job.named or reply["id"] != job.id))


def submit(route: Route, job_type: JobType[Any, Any] | str, job: NewJob[object]) -> Operation[Receipt]:
    prepared = _prepare(job_type, job, {})
    reply = json.loads((yield from route.request("POST", "jobs", body=prepared.data)))
    if reply.get("differs"):
        raise Conflict(reply["warning"])
    return _receipt(prepared, reply)


def _parts(jobs: list[_Prepared]) -> Iterator[list[_Prepared]]:
    part: list[_Prepared] = []
    size = 0
    for job in jobs:
        if part and (len(part) == _MOST_JOBS or size + len(job.data) > _MOST_BYTES):
            yield part
            part, size = [], 0
        part.append(job)
        size += len(job.data)
    if part:
        yield part


def _open(route: Route, batch: str, jobs: list[_Prepared], limits: Mapping[str, object]) -> Operation[int]:
    """Have a batch expect these jobs too, and return how many it expected before."""
    had = promised = 0
    joining = {job.id for job in jobs if not job.may_be_dropped}
    with contextlib.suppress(NotFound):
        before = yield from operations.batch(route, f"named:{batch}")
        had, promised = before.total, before.total + before.missing
        pages = operations.Pages(route, "jobs", [("batch", f"named:{batch}")], None)
        may_repeat = any(job.named for job in jobs)
        while may_repeat and pages.more:
            joining -= {job["id"] for job in (yield from pages.next())}
    expected = max(had + len(joining), promised)
    yield from route.request("POST", "batches", batch, "open", body=encode({"expected": expected, **limits}))
    return promised


def submit_many(
    route: Route,
    job_type: JobType[Any, Any] | str,
    items: Iterable[object],
    shared: Mapping[str, object],
    limits: Mapping[str, object],
) -> Operation[list[Receipt]]:
    if isinstance(items, str | bytes | Mapping):
        raise TypeError("submit_many takes a list of payloads")
    for key in ("dedupe_key", "id"):
        if key in shared:
            raise TypeError(f"one {key} would make all the jobs into one: give each its own, in a muster.NewJob")
    batch, limits = shared.get("batch"), spelled(limits)
    if limits and not batch:
        raise TypeError("max_running and max_failures need batch=")
    jobs = [_prepare(job_type, item, shared) for item in items]
    parts = list(_parts(jobs))
    # An open batch does not end between two requests, and fails if this process dies half way.
    opened = str(batch) if batch and (limits or len(parts) != 1) else ""
    promised = (yield from _open(route, opened, jobs, limits)) if opened else 0
    receipts: list[Receipt] = []
    differences: list[str] = []
    try:
        for part in parts:
            body = b'{"jobs":[%b]}' % b",".join(job.data for job in part)
            replies = json.loads((yield from route.request("POST", "submit", body=body)))["items"]
            receipts += [_receipt(job, reply) for job, reply in zip(part, replies, strict=True)]
            differences += [reply["warning"] for reply in replies if reply.get("differs")]
        if opened and any(job.named and receipt.duplicate for job, receipt in zip(jobs, receipts, strict=True)):
            # Jobs that were there already, outside the batch, are not missing from it.
            yield from route.request("POST", "batches", opened, "open", body=encode({"expected": promised}))
        if opened:
            yield from route.request("POST", "batches", opened, "close")
    except MusterError as error:
        error.submitted = [receipt.id for receipt in receipts]
        if receipts:
            error.args = (f"the first {len(receipts)} jobs got in, and then, counting from there: {error}",)
        raise
    if differences:
        raise Conflict(
            f"{len(differences)} of the jobs were not made, and the others were. The first: {differences[0]}"
        )
    return receipts
