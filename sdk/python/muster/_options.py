"""The keys that jobs, types and searches take. The admin checks their values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Generic, Literal, TypedDict, TypeVar

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._records import State

Payload_co = TypeVar("Payload_co", covariant=True)

Duration = str | float | timedelta
"""Text such as "90s" or "2d", a number of seconds, or a timedelta."""

Size = str | int
"""Text such as "16GiB", or a number of bytes."""


class Options(TypedDict, total=False):
    """What a job can be given besides its payload, wherever it is made."""

    tenant: str
    priority: int
    tags: Mapping[str, str]
    batch: str
    delay: Duration
    at: datetime | str
    expire: Duration
    dedupe_key: str
    on_duplicate: Literal["drop", "replace", "follow"]
    concurrency_key: str
    require: Mapping[str, str]
    prefer: Mapping[str, str]
    nodes: int
    gpus: int
    cpus: float
    memory: Size
    resources: Mapping[str, int]
    execution_timeout: Duration
    retry_limit: int | Literal["unlimited"]


class Policy(TypedDict, total=False):
    """Defaults for a type's settings. An operator can change each with `muster type set`."""

    enabled: bool
    exclusive_group: str
    detection_interval: Duration
    detection_schedule: str
    detection_time_zone: str
    detection_timeout: Duration
    job_type_max_runtime: Duration
    max_jobs_per_detection: int
    dedupe_cooldown: Duration
    global_execution_concurrency: int
    per_worker_execution_concurrency: int
    key_concurrency: int
    key_ordered: bool
    rate_limit: str
    execution_timeout: Duration
    stop_timeout: Duration
    retry_limit: int | Literal["unlimited"]
    retry_backoff: Duration
    retry_backoff_max: Duration
    max_interruptions: int | Literal["unlimited"]
    acceptance_timeout: Duration
    progress_timeout: Duration
    on_failure: str
    nodes: int
    gpus: int
    cpus: float
    memory: Size
    resources: Mapping[str, int]
    gang_timeout: Duration
    max_gpus: int
    max_cpus: float
    max_memory: Size
    max_resources: Mapping[str, int]
    max_gpus_per_tenant: int
    max_cpus_per_tenant: float
    max_memory_per_tenant: Size
    max_resources_per_tenant: Mapping[str, int]


class Filter(TypedDict, total=False):
    """Which jobs to list. A job must match all that is given."""

    state: State | Sequence[State]
    type: str
    tenant: str
    batch: str
    tags: Mapping[str, str]
    where: str | Sequence[str]
    error: str
    worker: str
    submitted_by: str
    since: datetime | Duration
    until: datetime | Duration


class NewJob(Generic[Payload_co]):
    """An item for `submit_many` that has an id or options of its own."""

    def __init__(self, payload: Payload_co, *, id: str | None = None, **options: Unpack[Options]) -> None:
        self.payload = payload
        self.id = id
        self.options = options


_TIMES = frozenset(
    {"delay", "expire", "since", "until", "detection_interval", "job_type_max_runtime", "dedupe_cooldown"}
    | {"retry_backoff", "retry_backoff_max"}
)


def spell_duration(duration: Duration) -> str:
    if isinstance(duration, str):
        return duration
    seconds = duration.total_seconds() if isinstance(duration, timedelta) else duration
    return f"{max(seconds, 0):.6f}".rstrip("0").rstrip(".") + "s"


def spelled(options: Mapping[str, object]) -> dict[str, object]:
    """Return options as Muster reads them, without those that are None."""
    return {key: _spell(key, value) for key, value in options.items() if value is not None}


def _spell(key: str, value: object) -> object:
    if isinstance(value, datetime):
        return value.astimezone().isoformat()  # As everywhere in Python, one with no zone is in the local zone.
    if isinstance(value, int | float | timedelta) and (key in _TIMES or key.endswith("_timeout")):
        return spell_duration(value)
    return value
