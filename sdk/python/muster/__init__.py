"""Python functions as Muster job types, and a client for Muster's HTTP API."""

from ._app import App, JobType
from ._async_client import AsyncClient, AsyncHandle
from ._client import Client, Handle
from ._config import Field
from ._errors import (
    Canceled,
    Conflict,
    Forbidden,
    Full,
    Invalid,
    JobFailed,
    MusterError,
    NoRetry,
    NotFound,
    Snooze,
    Unavailable,
)
from ._job import Detection, Job, Proposal
from ._options import Filter, NewJob, Options, Policy
from ._records import Attempt, BatchRecord, JobRecord, Progress, State

__all__ = [
    "App",
    "AsyncClient",
    "AsyncHandle",
    "Attempt",
    "BatchRecord",
    "Canceled",
    "Client",
    "Conflict",
    "Detection",
    "Field",
    "Filter",
    "Forbidden",
    "Full",
    "Handle",
    "Invalid",
    "Job",
    "JobFailed",
    "JobRecord",
    "JobType",
    "MusterError",
    "NewJob",
    "NoRetry",
    "NotFound",
    "Options",
    "Policy",
    "Progress",
    "Proposal",
    "Snooze",
    "State",
    "Unavailable",
]
