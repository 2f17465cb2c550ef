"""Jobs and batches as the admin reports them."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from ._decode import replies

State = Literal["pending", "assigned", "running", "completed", "failed", "canceled", "stale"]

LIVE_STATES = ("pending", "assigned", "running")


@dataclass(frozen=True)
class Progress:
    """A job's last report."""

    percent: float
    stage: str = ""
    message: str = ""


@dataclass(frozen=True)
class Attempt:
    """One try at a job."""

    number: int
    worker: str
    started_at: datetime
    finished_at: datetime | None = None
    error: str = ""


@dataclass(frozen=True)
class JobRecord:
    """A job, and what has become of it. Its payload and result are plain JSON."""

    id: str
    type: str
    state: State
    payload: Any = None
    result: Any = None
    error: str = ""
    waiting_reason: str = ""
    """Why it has not started, in plain words."""
    progress: Progress | None = None
    attempts: list[Attempt] = field(default_factory=list)
    tenant: str = ""
    priority: int = 0
    tags: dict[str, str] = field(default_factory=dict)
    batch: str = ""
    parent: str = ""
    children: int = 0
    canceled_for: str = ""
    """It is "skipped", "expired" or "max_failures" if Muster canceled the job for that."""
    submitted_at: datetime | None = None
    finished_at: datetime | None = None
    raw: dict[str, Any] = field(default_factory=dict, repr=False)
    """All that the admin said, as `muster job show --json` has it."""

    @property
    def ended(self) -> bool:
        return self.state not in LIVE_STATES


@dataclass(frozen=True)
class BatchRecord:
    """A batch's state and counts. Once it has ended, it is failed if any of its jobs is failed or stale."""

    name: str
    kind: str
    state: State
    total: int
    jobs: dict[str, int] = field(default_factory=dict)
    """How many jobs are in each state."""
    missing: int = 0
    """How many jobs a submit has announced that have not joined."""
    forgotten: int = 0
    """How many jobs retention has let go."""
    submitted_at: datetime | None = None
    finished_at: datetime | None = None
    raw: dict[str, Any] = field(default_factory=dict, repr=False)
    """All that the admin said, as `muster batch show --json` has it."""

    @property
    def ended(self) -> bool:
        return self.state not in LIVE_STATES


def read_job(reply: dict[str, Any]) -> JobRecord:
    job: JobRecord = _job_decoder({**reply, "raw": reply})
    return job


def read_batch(reply: dict[str, Any]) -> BatchRecord:
    batch: BatchRecord = _batch_decoder({**reply, "raw": reply})
    return batch


_job_decoder, _batch_decoder = replies.of(JobRecord), replies.of(BatchRecord)
