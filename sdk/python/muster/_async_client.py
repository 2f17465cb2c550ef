"""The async client. Each method is that of the blocking one, where it is described."""

from __future__ import annotations

import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

from . import _operations as operations
from . import _submit
from ._async_connections import AsyncConnections
from ._job import NO_PAYLOAD
from ._operations import HasID, Pages
from ._options import Filter, NewJob, Options
from ._records import BatchRecord, JobRecord, State, read_batch, read_job
from ._request import Route

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

    from ._app import JobType

P = TypeVar("P")
R = TypeVar("R")


class AsyncHandle(Generic[R]):
    """As a Handle, for async code."""

    def __init__(
        self, client: AsyncClient, id: str, job_type: JobType[Any, R] | str | None, duplicate: bool = False
    ) -> None:
        self.id = id
        self.duplicate = duplicate
        self._client = client
        self._type = job_type

    def __repr__(self) -> str:
        return f"<muster.AsyncHandle {self.id}>"

    async def result(self, timeout: float | None = None) -> R:
        result: R = await self._client._drive(operations.result(self._client._route, self.id, self._type, timeout))
        return result

    async def wait(self, timeout: float | None = None) -> JobRecord:
        return await self._client._drive(operations.wait_job(self._client._route, self.id, timeout))

    async def job(self) -> JobRecord:
        return await self._client.job(self.id)

    async def logs(self) -> str:
        return await self._client.logs(self.id)

    async def cancel(self, reason: str = "") -> None:
        await self._client.cancel(self.id, reason=reason)


class AsyncClient:
    """As a Client, for async code. Any number of tasks and event loops may share one."""

    def __init__(
        self,
        url: str | Sequence[str] | None = None,
        *,
        queue: str = "default",
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
        patience: float = 60,
    ) -> None:
        self._route = Route(url, queue, token, patience)
        self._connections = AsyncConnections(tls)
        self._drive = self._connections.drive

    async def close(self) -> None:
        await self._connections.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @overload
    async def submit(
        self, job_type: JobType[P, R], payload: P = ..., *, id: str | None = None, **options: Unpack[Options]
    ) -> AsyncHandle[R]: ...
    @overload
    async def submit(
        self, job_type: str, payload: object = ..., *, id: str | None = None, **options: Unpack[Options]
    ) -> AsyncHandle[Any]: ...
    async def submit(
        self,
        job_type: JobType[Any, Any] | str,
        payload: object = NO_PAYLOAD,
        *,
        id: str | None = None,
        **options: Unpack[Options],
    ) -> AsyncHandle[Any]:
        receipt = await self._drive(_submit.submit(self._route, job_type, NewJob(payload, id=id, **options)))
        return AsyncHandle(self, receipt.id, job_type, receipt.duplicate)

    @overload
    async def submit_many(
        self,
        job_type: JobType[P, R],
        payloads: Iterable[P | NewJob[P]],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[AsyncHandle[R]]: ...
    @overload
    async def submit_many(
        self,
        job_type: str,
        payloads: Iterable[object],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[AsyncHandle[Any]]: ...
    async def submit_many(
        self,
        job_type: JobType[Any, Any] | str,
        payloads: Iterable[object],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[AsyncHandle[Any]]:
        limits = {"max_running": max_running, "max_failures": max_failures}
        receipts = await self._drive(_submit.submit_many(self._route, job_type, payloads, options, limits))
        return [AsyncHandle(self, receipt.id, job_type, receipt.duplicate) for receipt in receipts]

    def handle(self, id: str) -> AsyncHandle[Any]:
        return AsyncHandle(self, id, None)

    async def job(self, id: str) -> JobRecord:
        return await self._drive(operations.job(self._route, id))

    async def logs(self, id: str) -> str:
        return await self._drive(operations.logs(self._route, id))

    async def wait(self, jobs: Iterable[HasID | str], timeout: float | None = None) -> list[State]:
        return await self._drive(operations.wait_all(self._route, jobs, timeout))

    async def list_jobs(self, *, limit: int | None = None, **filter: Unpack[Filter]) -> AsyncIterator[JobRecord]:
        pages = Pages(self._route, "jobs", operations.filter_query(filter), limit)
        while pages.more:
            for item in await self._drive(pages.next()):
                yield read_job(item)

    async def cancel(self, jobs: Iterable[HasID | str] | HasID | str, *, reason: str = "") -> int:
        return await self._drive(operations.change(self._route, "cancel", jobs, reason=reason))

    async def retry(self, jobs: Iterable[HasID | str] | HasID | str) -> int:
        return await self._drive(operations.change(self._route, "retry", jobs))

    async def batch(self, name: str) -> BatchRecord:
        return await self._drive(operations.batch(self._route, name))

    async def list_batches(self, *, limit: int | None = None) -> AsyncIterator[BatchRecord]:
        pages = Pages(self._route, "batches", [], limit)
        while pages.more:
            for item in await self._drive(pages.next()):
                yield read_batch(item)

    async def wait_batch(self, name: str, timeout: float | None = None) -> BatchRecord:
        return await self._drive(operations.wait_batch(self._route, name, timeout))

    async def batch_results(self, name: str, *, partial: bool = False) -> list[JobRecord]:
        return await self._drive(operations.batch_results(self._route, name, partial))

    async def cancel_batch(self, name: str, *, reason: str = "") -> BatchRecord:
        return await self._drive(operations.cancel_batch(self._route, name, reason))

    async def retry_batch(self, name: str) -> int:
        return await self._drive(operations.retry_batch(self._route, name))

    async def set_batch(
        self, name: str, *, max_running: int | None = None, max_failures: int | Literal["unlimited"] | None = None
    ) -> BatchRecord:
        limits = {"max_running": max_running, "max_failures": max_failures}
        return await self._drive(operations.set_batch(self._route, name, limits))
