"""Calling a handler or a detector for a request. A worker and a test do it alike."""

from __future__ import annotations

import inspect
from collections.abc import AsyncIterable, Awaitable, Iterable, Mapping
from typing import Any

from ._app import JobType
from ._decode import Misfit
from ._errors import NoRetry
from ._job import Detection, Job, Proposal, Request, Runner
from ._options import spelled


class Refusal(NoRetry):
    """A fault that is not in the handler's code, so that a traceback would only mislead."""


def start_job(job_type: JobType[Any, Any], request: Request, runner: Runner) -> object:
    """Return the result, or an awaitable that gives it."""
    try:
        payload = job_type.signature.read_payload(request["payload"])
    except Misfit as misfit:
        raise Refusal(f"the payload does not fit the handler: {misfit.at('payload')}") from None
    return job_type.handler(Job(request, job_type.config, runner, payload))


def start_detection(job_type: JobType[Any, Any], request: Request, runner: Runner) -> Awaitable[None] | None:
    """Return once all is proposed, or else return an awaitable that does it."""
    if job_type.find is None:
        raise Refusal(f"the type {job_type.name} has no detector")
    found = job_type.find(Detection(request, job_type.config, runner))

    def propose(item: object) -> None:
        proposal = item if isinstance(item, Proposal) else Proposal(item)
        payload = job_type.signature.payload_as_json(proposal.payload)
        rest = spelled({"summary": proposal.summary, **proposal.options})
        runner.send({"proposal": {"payload": payload, **rest}})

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
