"""What a handler raises to say how its job ends, and what a client raises."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ._options import Duration, spell_duration

if TYPE_CHECKING:
    from ._records import JobRecord


class NoRetry(Exception):
    """Raise this to fail the job at once, whatever its retry_limit."""


class Snooze(Exception):
    """Raise this to make the job pending again after a delay. It spends no retry."""

    def __init__(self, delay: Duration) -> None:
        super().__init__(delay)
        self.delay = spell_duration(delay)


class Canceled(KeyboardInterrupt):
    """Raised inside a plain handler at a cancel, a timeout or the worker's shutdown.

    The handler has `job.stop_timeout` to save its work. As a KeyboardInterrupt, this passes `except Exception`.
    An async handler gets asyncio.CancelledError instead.
    """


class MusterError(Exception):
    """A request to Muster that did not work."""

    submitted: Sequence[str] = ()
    """After an error of `submit_many`, the ids of the first jobs, which did get in."""


class Invalid(MusterError):
    """The request will never work as it is."""


class NotFound(MusterError):
    """There is no such job, batch or queue. Retention may have let it go."""


class Conflict(MusterError):
    """The request does not fit the present state."""


class Forbidden(MusterError):
    """The token is missing or unknown, or its role does not allow this."""


class Full(MusterError):
    """A limit on the backlog or on storage was reached."""


class Unavailable(MusterError):
    """No admin answered within the client's patience. The request may have taken effect."""


class JobFailed(MusterError):
    """A job has ended failed, canceled or stale. `job` has the details."""

    def __init__(self, job: JobRecord) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        return f"job {self.job.id} is {self.job.state}: {self.job.error or self.job.canceled_for}"
