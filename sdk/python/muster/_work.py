"""Calling a handler or a detector for a request. A worker and a test do it alike."""

from __future__ import annotations

import inspect
from collections.abc import AsyncIterable, Awaitable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

from ._app import JobType
from ._config import read_config
from ._decode import Misfit, replies
from ._errors import NoRetry
from ._job import Detection, Job, Proposal, Runner
from ._options import spelled

Request = Mapping[str, Any]


class Refusal(NoRetry):
    """A fault that is not in the handler's code, so that a traceback would only mislead."""


def _shared(job_type: JobType[Any, Any], request: Request, runner: Runner) -> dict[str, Any]:
    return {
        "type": job_type.name,
        "queue": request["queue"],
        "worker": request["worker"],
        "config": read_config(job_type.config, request.get("config", {})),
        "context": request.get("context", {}),
        "secrets": request.get("secrets", {}),
        "_runner": runner,
    }


def start_job(job_type: JobType[Any, Any], request: Request, runner: Runner) -> object:
    """Return the result, or an awaitable that gives it."""
    try:
        payload = job_type.signature.read_payload(request["payload"])
    except Misfit as misfit:
        raise Refusal(f"the payload does not fit the handler: {misfit.at('payload')}") from None
    job = Job(
        id=request["id"],
        payload=payload,
        tenant=request.get("tenant", ""),
        priority=request.get("priority", 0),
        attempt=request["attempt"],
        stop_timeout=timedelta(seconds=request["stop_timeout"]),
        parents=request.get("parents", {}),
        gpus=request.get("gpus", []),
        cpus=request.get("cpus", 0),
        memory=request.get("memory", 0),
        resources=request.get("resources", {}),
        peers=request.get("peers", []),
        rank=request.get("rank", 0),
        trace={key: request[key] for key in ("traceparent", "tracestate") if key in request},
        **_shared(job_type, request, runner),
    )
    return job_type.handler(job)


def start_detection(job_type: JobType[Any, Any], request: Request, runner: Runner) -> Awaitable[None] | None:
    """Return once all is proposed, or else return an awaitable that does it."""
    if job_type.find is None:
        raise Refusal(f"the type {job_type.name} has no detector")
    last_good_run = replies.of(datetime | None)(request.get("last_good_run"))
    found = job_type.find(
        Detection(run=request["run"], last_good_run=last_good_run, **_shared(job_type, request, runner))
    )

    def propose(item: object) -> None:
        proposal = item if isinstance(item, Proposal) else Proposal(item)
        job_type.signature.check_payload(proposal.payload)
        rest = spelled({"summary": proposal.summary, **proposal.options})
        runner.send({"proposal": {"payload": proposal.payload, **rest}})

    def propose_all(items: Iterable[object] | None) -> None:
        if isinstance(items, str | Mapping):
            raise TypeError("a detector yields payloads or returns a list of them, even if there is only one")
        for item in () if items is None else items:
            propose(item)

    async def propose_later() -> None:
        if isinstance(found, AsyncIterable):
            async for item in found:
                propose(item)
        elif inspect.isawaitable(found):
            propose_all(await found)

    if isinstance(found, AsyncIterable | Awaitable):
        return propose_later()
    propose_all(found)
    return None
