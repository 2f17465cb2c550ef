"""What handlers and detectors are given."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, Literal, Protocol, TypeVar, cast

from ._decode import Misfit, replies
from ._errors import NoRetry
from ._options import Options, Payload_co, spelled

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._app import JobType

P = TypeVar("P")
R = TypeVar("R")

NO_PAYLOAD: Any = MappingProxyType({})
"""The default payload, which is {}. None is null."""


class Runner(Protocol):
    """What runs a job: a worker, or a test."""

    @property
    def stopping(self) -> bool: ...

    def send(self, line: Mapping[str, object]) -> None: ...


@dataclass(kw_only=True, eq=False)
class _Work:
    type: str
    queue: str
    worker: str
    config: Mapping[str, Any] = field(repr=False)
    """The type's config values. A field that has no default, and is not required, may be missing."""
    context: Mapping[str, str]
    """The queue's shared context."""
    secrets: Mapping[str, str] = field(repr=False)
    """Those that the type names."""
    _runner: Runner = field(repr=False)

    @property
    def canceled(self) -> bool:
        """Whether the work has been told to stop. Threads must look at this, since they get no exception."""
        return self._runner.stopping


@dataclass(kw_only=True, eq=False)
class Detection(_Work):
    """One call of a detector."""

    run: str
    last_good_run: datetime | None
    """When the last run began that found all its work and finished it with no failure."""


class Proposal(Generic[Payload_co]):
    """A job that a detector suggests, for when it needs more than a payload.

    No job is made while one with the same dedupe_key is live. By default, equal payloads are the same work.
    """

    def __init__(self, payload: Payload_co, *, summary: str | None = None, **options: Unpack[Options]) -> None:
        self.payload = payload
        self.summary = summary
        self.options = options


@dataclass(kw_only=True, eq=False)
class Job(_Work, Generic[Payload_co]):
    """One attempt at a job. Any thread may call its methods."""

    id: str
    payload: Payload_co
    tenant: str
    priority: int
    attempt: int
    """It counts from 1."""
    stop_timeout: timedelta
    """How long the handler has to save its work once it is told to stop."""
    parents: Mapping[str, Any] = field(repr=False)
    """The results of the steps that this one needs, or of a then child's siblings, by name and in order."""
    gpus: Sequence[str]
    """The devices that are this job's alone. CUDA_VISIBLE_DEVICES has them too."""
    cpus: float
    memory: int
    resources: Mapping[str, int]
    peers: Sequence[str]
    """HOST:PORT for each member of a gang, by rank."""
    rank: int
    trace: Mapping[str, str]
    """The traceparent and tracestate that the job was submitted with, as OpenTelemetry's `extract` takes them."""
    _numbers: Iterator[int] = field(default_factory=lambda: itertools.count(1), repr=False)

    def progress(self, percent: float, stage: str = "", message: str = "") -> None:
        """Report how far the job has come. The first report starts the type's progress_timeout."""
        known = float(percent) if math.isfinite(percent) else 0
        self._runner.send({"progress": known, "stage": str(stage), "message": str(message)})

    def parents_as(self, kind: type[R]) -> dict[str, R]:
        """Return `parents` with each result read as a type. One that did not complete, and so is None, is left out."""
        decode = replies.of(kind)
        try:
            return {name: decode(result) for name, result in self.parents.items() if result is not None}
        except Misfit as misfit:
            raise NoRetry(misfit.at("a parent's result")) from misfit

    def spawn(
        self,
        job_type: JobType[P, Any] | str,
        payload: P = NO_PAYLOAD,
        *,
        name: str | None = None,
        **options: Unpack[Options],
    ) -> None:
        """Add a child, whose type must be in this type's `spawns`. Its id is PARENT.NAME.

        The children are made when the handler returns, all or none. This job then waits for them, and holds no slot.
        """
        self._spawn(job_type, payload, name, spelled(options))

    def then(
        self,
        job_type: JobType[P, R] | str,
        payload: P = NO_PAYLOAD,
        *,
        name: str = "then",
        when: Literal["completed", "always", "failed"] | None = None,
        **options: Unpack[Options],
    ) -> R:
        """Add the child that runs after all the others. It finds their results in `parents`.

        Its result becomes this job's. So write `return job.then(…)`, and give the handler that child's result type.
        The call itself returns None at once.
        """
        self._spawn(job_type, payload, name, spelled({**options, "then": True, "when": when}))
        return cast("R", None)

    def _spawn(self, job_type: JobType[P, Any] | str, payload: P, name: str | None, rest: Mapping[str, object]) -> None:
        type_name = job_type if isinstance(job_type, str) else job_type.name
        if name is None:
            name = f"{type_name[:50]}-{next(self._numbers)}"
        try:
            self._runner.send({"child": {"name": name, "type": type_name, "payload": payload, **rest}})
        except (TypeError, ValueError) as error:
            raise NoRetry(f"the child {name} cannot be JSON: {error}") from error
