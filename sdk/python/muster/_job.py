"""What handlers and detectors are given."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, Literal, Protocol, TypeVar, cast

from ._config import Field, read_config
from ._decode import Misfit, replies
from ._errors import NoRetry
from ._faithful import as_json
from ._options import Options, Payload_co, spelled

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._app import JobType

P = TypeVar("P")
R = TypeVar("R")

Request = Mapping[str, Any]
"""What the worker says of a job or a detection."""

NO_PAYLOAD: Any = MappingProxyType({})
"""The default payload, which is {}. None is null."""


class Runner(Protocol):
    """What runs a job: a worker, or a test."""

    @property
    def stopping(self) -> bool: ...

    def send(self, line: Mapping[str, object]) -> None: ...


class _Work:
    """It reads the request only as it is asked, since most jobs look at little but their payload."""

    def __init__(self, request: Request, form: Mapping[str, Field], runner: Runner) -> None:
        self._request = request
        self._form = form
        self._runner = runner

    @property
    def type(self) -> str:
        return str(self._request["type"])

    @property
    def queue(self) -> str:
        return str(self._request["queue"])

    @property
    def worker(self) -> str:
        """The id of this worker."""
        return str(self._request["worker"])

    @cached_property
    def config(self) -> Mapping[str, Any]:
        """The type's config values. A field that has no default, and is not required, may be missing."""
        return read_config(self._form, self._request.get("config", {}))

    @property
    def context(self) -> Mapping[str, str]:
        """The queue's shared context."""
        return dict(self._request.get("context", {}))

    @property
    def secrets(self) -> Mapping[str, str]:
        """Those that the type names."""
        return dict(self._request.get("secrets", {}))

    @property
    def canceled(self) -> bool:
        """Whether the work has been told to stop. Threads must look at this, since they get no exception."""
        return self._runner.stopping


class Detection(_Work):
    """One call of a detector."""

    def __repr__(self) -> str:
        return f"<muster.Detection {self.run}>"

    @property
    def run(self) -> str:
        """The id of the run."""
        return str(self._request["run"])

    @property
    def last_good_run(self) -> datetime | None:
        """When the last run began that found all its work and finished it with no failure."""
        return cast("datetime | None", replies.of(datetime | None)(self._request.get("last_good_run")))


class Proposal(Generic[Payload_co]):
    """A job that a detector suggests, for when it needs more than a payload.

    No job is made while one with the same dedupe_key is live. By default, equal payloads are the same work.
    """

    def __init__(self, payload: Payload_co, *, summary: str | None = None, **options: Unpack[Options]) -> None:
        self.payload = payload
        self.summary = summary
        self.options = options


class Job(_Work, Generic[Payload_co]):
    """One attempt at a job. Any thread may call its methods."""

    def __init__(self, request: Request, form: Mapping[str, Field], runner: Runner, payload: Payload_co) -> None:
        super().__init__(request, form, runner)
        self.payload = payload
        self._numbers = itertools.count(1)

    def __repr__(self) -> str:
        return f"<muster.Job {self.id}>"

    @property
    def id(self) -> str:
        return str(self._request["id"])

    @property
    def tenant(self) -> str:
        """It is empty if the job names none."""
        return str(self._request.get("tenant", ""))

    @property
    def priority(self) -> int:
        return int(self._request.get("priority", 0))

    @property
    def attempt(self) -> int:
        """It counts from 1. A snooze does not raise it."""
        return int(self._request["attempt"])

    @property
    def stop_timeout(self) -> timedelta:
        """How long the handler has to save its work once it is told to stop."""
        return timedelta(seconds=self._request["stop_timeout"])

    @cached_property
    def parents(self) -> Mapping[str, Any]:
        """The results of the steps that this one needs, or of a then child's siblings in their order, by name."""
        return dict(self._request.get("parents", {}))

    @property
    def gpus(self) -> Sequence[str]:
        """The devices that are this job's alone. CUDA_VISIBLE_DEVICES has them too."""
        return list(self._request.get("gpus", []))

    @property
    def cpus(self) -> float:
        """What is set aside for the job. Like `memory`, it is 0 if the job asked for none, and it is no limit."""
        return float(self._request.get("cpus", 0))

    @property
    def memory(self) -> int:
        """It is in bytes."""
        return int(self._request.get("memory", 0))

    @property
    def resources(self) -> Mapping[str, int]:
        return dict(self._request.get("resources", {}))

    @property
    def peers(self) -> Sequence[str]:
        """HOST:PORT for each member of a gang, by rank."""
        return list(self._request.get("peers", []))

    @property
    def rank(self) -> int:
        return int(self._request.get("rank", 0))

    @property
    def trace(self) -> Mapping[str, str]:
        """The traceparent and tracestate of the job's submit, as OpenTelemetry's `extract` takes them."""
        return {key: self._request[key] for key in ("traceparent", "tracestate") if key in self._request}

    def progress(self, percent: float, stage: str = "", message: str = "") -> None:
        """Report how far the job has come. The first report starts the type's progress_timeout."""
        known = float(percent) if math.isfinite(percent) else 0
        self._runner.send({"progress": known, "stage": str(stage), "message": str(message)})

    def parents_as(self, kind: type[R]) -> dict[str, R]:
        """Return `parents` with each result read as a type.

        A parent that did not complete has the result None. It is left out, unless the type allows None.
        """
        decode, results = replies.of(kind), {}
        for name, result in self.parents.items():
            try:
                results[name] = decode(result)
            except Misfit as misfit:
                if result is not None:
                    raise NoRetry(misfit.at(f"the result of {name}")) from misfit
        return results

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
            plain = as_json(payload) if isinstance(job_type, str) else job_type.signature.payload_as_json(payload)
            self._runner.send({"child": {"name": name, "type": type_name, "payload": plain, **rest}})
        except (TypeError, ValueError) as error:
            raise NoRetry(f"the child {name} cannot be made: {error}") from error
