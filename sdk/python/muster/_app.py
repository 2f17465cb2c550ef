"""An app, and the job types that its functions become."""

from __future__ import annotations

import inspect
import json
import ssl
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, overload

from ._async_client import AsyncClient, AsyncHandle
from ._client import Client, Handle
from ._config import Field, describe_field
from ._job import NO_PAYLOAD, Detection, Job, Proposal
from ._options import Duration, NewJob, Options, Policy, Size, spelled
from ._signature import Signature

if TYPE_CHECKING:
    from typing_extensions import Unpack

P = TypeVar("P")
R = TypeVar("R")

Found = Iterable[P | Proposal[P]] | AsyncIterable[P | Proposal[P]] | Awaitable[Iterable[P | Proposal[P]]]
Detector = Callable[[Detection], Found[P]]


class JobType(Generic[P, R]):
    """What `@app.job` makes of a function. P is its payload's type, and R its result's."""

    def __init__(
        self,
        app: App,
        name: str,
        handler: Callable[[Job[P]], object],
        *,
        config: Mapping[str, Field],
        secrets: Sequence[str],
        spawns: Sequence[str],
        descriptor: Mapping[str, object],
    ) -> None:
        self.app = app
        self.name = name
        self.handler = handler
        self.config = config
        self.secrets = secrets
        self.spawns = spawns
        self.find: Detector[P] | None = None
        self.signature = Signature(handler)
        self._descriptor = descriptor
        self.__doc__ = handler.__doc__

    def __repr__(self) -> str:
        return f"<muster.JobType {self.name}>"

    if not TYPE_CHECKING:

        def __call__(self, *_, **__):
            raise TypeError(f"{self.name} is a job type: use {self.name}.submit(…), or muster.testing.run in a test")

    def detector(self, find: Detector[P]) -> Detector[P]:
        """Decorate a function that finds this type's work. It yields or returns payloads, or Proposals."""
        if self.find is not None:
            raise ValueError(f"the type {self.name} has two detectors")
        self.find = find
        return find

    def submit(self, payload: P = NO_PAYLOAD, *, id: str | None = None, **options: Unpack[Options]) -> Handle[R]:
        """Return once the job is on disk. See `Client.submit`."""
        return self.app.client.submit(self, payload, id=id, **options)

    def submit_many(
        self,
        payloads: Iterable[P | NewJob[P]],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[Handle[R]]:
        """Submit jobs in order. See `Client.submit_many`."""
        client = self.app.client
        return client.submit_many(self, payloads, max_running=max_running, max_failures=max_failures, **options)

    def handle(self, id: str) -> Handle[R]:
        """Return the handle of a job that was submitted earlier, perhaps by another process."""
        return Handle(self.app.client, id, self)

    async def submit_async(
        self, payload: P = NO_PAYLOAD, *, id: str | None = None, **options: Unpack[Options]
    ) -> AsyncHandle[R]:
        """As `submit`, for async code."""
        return await self.app.async_client.submit(self, payload, id=id, **options)

    async def submit_many_async(
        self,
        payloads: Iterable[P | NewJob[P]],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[AsyncHandle[R]]:
        """As `submit_many`, for async code."""
        client = self.app.async_client
        return await client.submit_many(self, payloads, max_running=max_running, max_failures=max_failures, **options)

    def async_handle(self, id: str) -> AsyncHandle[R]:
        """As `handle`, for async code."""
        return AsyncHandle(self.app.async_client, id, self)

    def _describe(self) -> dict[str, object]:
        self.signature.check()
        config = {name: describe_field(field) for name, field in self.config.items()}
        described = {"config": config, "secrets": self.secrets, "spawns": self.spawns, "detect": self.find is not None}
        return {**self._descriptor, **described}


class _Decorator(Protocol):
    @overload
    def __call__(self, handler: Callable[[Job[P]], Coroutine[Any, Any, R]], /) -> JobType[P, R]: ...
    @overload
    def __call__(self, handler: Callable[[Job[P]], R], /) -> JobType[P, R]: ...


class App:
    """A set of job types. Run it with `muster worker run --python MODULE:VARIABLE`.

    url, queue, token, tls and patience say how to submit, as for a Client. A worker has flags for its connection.

    The other arguments say when a worker ends one of the app's processes: after idle_timeout with no
    job, which is 5 minutes by default; after max_jobs jobs; or once it has more than max_memory after a job.
    """

    def __init__(
        self,
        url: str | Sequence[str] | None = None,
        *,
        queue: str = "default",
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
        patience: float = 60,
        idle_timeout: Duration | None = None,
        max_jobs: int | None = None,
        max_memory: Size | None = None,
    ) -> None:
        self.types: dict[str, JobType[Any, Any]] = {}
        self._url, self._queue, self._token, self._tls, self._patience = url, queue, token, tls, patience
        self._limits = spelled({"idle_timeout": idle_timeout, "max_jobs": max_jobs, "max_memory": max_memory})

    @cached_property
    def client(self) -> Client:
        """The client that the app's types submit through. Assign another to change it."""
        return Client(self._url, queue=self._queue, token=self._token, tls=self._tls, patience=self._patience)

    @cached_property
    def async_client(self) -> AsyncClient:
        """As `client`, for async code."""
        return AsyncClient(self._url, queue=self._queue, token=self._token, tls=self._tls, patience=self._patience)

    @overload
    def job(self, handler: Callable[[Job[P]], Coroutine[Any, Any, R]], /) -> JobType[P, R]: ...
    @overload
    def job(self, handler: Callable[[Job[P]], R], /) -> JobType[P, R]: ...
    @overload
    def job(
        self,
        /,
        *,
        name: str | None = None,
        description: str | None = None,
        version: int | None = None,
        concurrency: int | None = None,
        config: Mapping[str, Field] | None = None,
        secrets: Sequence[str] = (),
        spawns: Sequence[JobType[Any, Any] | str] = (),
        **policy: Unpack[Policy],
    ) -> _Decorator: ...
    def job(
        self,
        handler: Callable[[Job[Any]], object] | None = None,
        /,
        *,
        name: str | None = None,
        description: str | None = None,
        version: int | None = None,
        concurrency: int | None = None,
        config: Mapping[str, Field] | None = None,
        secrets: Sequence[str] = (),
        spawns: Sequence[JobType[Any, Any] | str] = (),
        **policy: Unpack[Policy],
    ) -> object:
        """Decorate a function, plain or async, that takes a Job. It becomes a job type with the function's name.

        The description is the first line of its docstring by default. concurrency is the most of its jobs at once
        on one worker. secrets are read on the worker, and spawns lists the types of its children. Every other
        keyword is a default for one of the type's settings, such as retry_limit=3 or execution_timeout="5m".
        """
        if isinstance(secrets, str) or isinstance(spawns, str | JobType):
            raise TypeError("secrets and spawns are lists")
        if not all(isinstance(field, Field) for field in (config or {}).values()):
            raise TypeError('config has a Field for each name, such as {"quality": muster.Field(default=80)}')

        def register(function: Callable[[Job[Any]], object]) -> JobType[Any, Any]:
            if not callable(function):
                raise TypeError(f"@app.job takes only keywords, such as name={json.dumps(str(function))}")
            type_name = name or getattr(function, "__name__", "")
            if not type_name:
                raise TypeError(f"{function!r} has no name: give it one with name=")
            if type_name in self.types:
                raise ValueError(f"the app has two types named {type_name}: give one a name=")
            summary = description or (inspect.getdoc(function) or "").partition("\n")[0]
            about = {"description": summary, "version": version, "concurrency": concurrency, "policy": spelled(policy)}
            self.types[type_name] = JobType(
                self,
                type_name,
                function,
                config=dict(config or {}),
                secrets=list(secrets),
                spawns=[child if isinstance(child, str) else child.name for child in spawns],
                descriptor=spelled(about),
            )
            return self.types[type_name]

        return register if handler is None else register(handler)

    def _describe(self) -> dict[str, object]:
        return {"types": {name: job_type._describe() for name, job_type in self.types.items()}, "warm": self._limits}
