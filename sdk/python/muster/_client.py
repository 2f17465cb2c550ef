"""The blocking client."""

from __future__ import annotations

import ssl
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, overload

from . import _operations as operations
from . import _submit
from ._connections import Connections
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


class Handle(Generic[R]):
    """A job that has been submitted. Keep its id to get a handle again later."""

    def __init__(
        self, client: Client, id: str, job_type: JobType[Any, R] | str | None, duplicate: bool = False
    ) -> None:
        self.id = id
        self.duplicate = duplicate
        """Whether the id or the dedupe key was there already. The handle is then that of the earlier job."""
        self._client = client
        self._type = job_type

    def __repr__(self) -> str:
        return f"<muster.Handle {self.id}>"

    def result(self, timeout: float | None = None) -> R:
        """Wait for the job, and return its result.

        Raise JobFailed if it does not complete. After `timeout` seconds, raise TimeoutError. The job goes on.
        """
        result: R = self._client._drive(operations.result(self._client._route, self.id, self._type, timeout))
        return result

    def wait(self, timeout: float | None = None) -> JobRecord:
        """Return the job once it has ended, in any way."""
        return self._client._drive(operations.wait_job(self._client._route, self.id, timeout))

    def job(self) -> JobRecord:
        """Return the job as it is now."""
        return self._client.job(self.id)

    def logs(self) -> str:
        """Return what the job has printed so far."""
        return self._client.logs(self.id)

    def cancel(self, reason: str = "") -> None:
        """Cancel the job, unless it has ended."""
        self._client.cancel(self.id, reason=reason)


class Client:
    """A queue, through the HTTP API. Threads and forked processes may share one.

    url is that of an admin's HTTP port, or several, in a list or with commas between them. The default is $MUSTER_URL,
    and then http://127.0.0.1:8420. The default token is $MUSTER_TOKEN. tls is for an https URL with a CA of your own.

    While no admin answers, a call tries each in turn, and raises Unavailable after `patience` seconds.
    A wait goes on until its own timeout.
    """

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
        self._connections = Connections(tls)
        self._drive = self._connections.drive

    def close(self) -> None:
        """Close the connections that are kept. A later call opens a new one."""
        self._connections.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @overload
    def submit(
        self, job_type: JobType[P, R], payload: P = ..., *, id: str | None = None, **options: Unpack[Options]
    ) -> Handle[R]: ...
    @overload
    def submit(
        self, job_type: str, payload: object = ..., *, id: str | None = None, **options: Unpack[Options]
    ) -> Handle[Any]: ...
    def submit(
        self,
        job_type: JobType[Any, Any] | str,
        payload: object = NO_PAYLOAD,
        *,
        id: str | None = None,
        **options: Unpack[Options],
    ) -> Handle[Any]:
        """Return once the job is on disk. A request that has to be repeated makes no second job.

        With an id, a repeat of the whole call makes none either. It raises Conflict if its type or payload is another.
        """
        receipt = self._drive(_submit.submit(self._route, job_type, NewJob(payload, id=id, **options)))
        return Handle(self, receipt.id, job_type, receipt.duplicate)

    @overload
    def submit_many(
        self,
        job_type: JobType[P, R],
        payloads: Iterable[P | NewJob[P]],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[Handle[R]]: ...
    @overload
    def submit_many(
        self,
        job_type: str,
        payloads: Iterable[object],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[Handle[Any]]: ...
    def submit_many(
        self,
        job_type: JobType[Any, Any] | str,
        payloads: Iterable[object],
        *,
        max_running: int | None = None,
        max_failures: int | None = None,
        **options: Unpack[Options],
    ) -> list[Handle[Any]]:
        """Submit a job for each payload, in order. Wrap a payload in NewJob to give it an id or options of its own.

        max_running and max_failures are for the batch that `batch` names. Many jobs take several requests,
        so an error has the ids of those that got in as `submitted`.
        """
        limits = {"max_running": max_running, "max_failures": max_failures}
        receipts = self._drive(_submit.submit_many(self._route, job_type, payloads, options, limits))
        return [Handle(self, receipt.id, job_type, receipt.duplicate) for receipt in receipts]

    def handle(self, id: str) -> Handle[Any]:
        """Return the handle of any job. Its result is plain JSON."""
        return Handle(self, id, None)

    def job(self, id: str) -> JobRecord:
        """Return a job as it is now."""
        return self._drive(operations.job(self._route, id))

    def logs(self, id: str) -> str:
        """Return what a job has printed so far."""
        return self._drive(operations.logs(self._route, id))

    def wait(self, jobs: Iterable[HasID | str], timeout: float | None = None) -> list[State]:
        """Wait until all of some handles or ids have ended, in any way, and return their states."""
        return self._drive(operations.wait_all(self._route, jobs, timeout))

    def list_jobs(self, *, limit: int | None = None, **filter: Unpack[Filter]) -> Iterator[JobRecord]:
        """Yield the jobs that match, newest first."""
        pages = Pages(self._route, "jobs", operations.filter_query(filter), limit)
        while pages.more:
            yield from map(read_job, self._drive(pages.next()))

    def cancel(self, jobs: Iterable[HasID | str] | HasID | str, *, reason: str = "") -> int:
        """Cancel one or many, and return how many are now canceled. Those that have ended in another way stay so."""
        return self._drive(operations.change(self._route, "cancel", jobs, reason=reason))

    def retry(self, jobs: Iterable[HasID | str] | HasID | str) -> int:
        """Run failed, canceled or stale jobs again, and return how many that changed."""
        return self._drive(operations.change(self._route, "retry", jobs))

    def batch(self, name: str) -> BatchRecord:
        """Return a named batch as it is now, or the batch of a pipeline, a parent or a run by that one's id."""
        return self._drive(operations.batch(self._route, name))

    def list_batches(self, *, limit: int | None = None) -> Iterator[BatchRecord]:
        """Yield batches, newest first."""
        pages = Pages(self._route, "batches", [], limit)
        while pages.more:
            yield from map(read_batch, self._drive(pages.next()))

    def wait_batch(self, name: str, timeout: float | None = None) -> BatchRecord:
        """Return a batch once it has ended. One that has failed is not an error: see its state."""
        return self._drive(operations.wait_batch(self._route, name, timeout))

    def batch_results(self, name: str, *, partial: bool = False) -> list[JobRecord]:
        """Return a batch's jobs, in the order of submission. If some are gone, raise Conflict unless `partial`."""
        return self._drive(operations.batch_results(self._route, name, partial))

    def cancel_batch(self, name: str, *, reason: str = "") -> BatchRecord:
        """Cancel a batch's live jobs."""
        return self._drive(operations.cancel_batch(self._route, name, reason))

    def retry_batch(self, name: str) -> int:
        """Retry a batch's failed and stale jobs, and those that its max_failures canceled. Return how many."""
        return self._drive(operations.retry_batch(self._route, name))

    def set_batch(
        self, name: str, *, max_running: int | None = None, max_failures: int | Literal["unlimited"] | None = None
    ) -> BatchRecord:
        """Change a batch's limits, at once."""
        limits = {"max_running": max_running, "max_failures": max_failures}
        return self._drive(operations.set_batch(self._route, name, limits))
