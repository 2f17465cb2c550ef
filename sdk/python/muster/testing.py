"""Run a handler or a detector in a test, with no server."""

from __future__ import annotations

import asyncio
import contextlib
import io
import json
import logging
from collections.abc import Awaitable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Generic, TypedDict, TypeVar

from ._app import JobType
from ._encode import encode
from ._errors import NoRetry
from ._job import NO_PAYLOAD, Proposal
from ._records import Progress
from ._work import start_detection, start_job

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Child", "Outcome", "Setup", "detect", "detect_async", "run", "run_async"]

P = TypeVar("P")
R = TypeVar("R")


class Setup(TypedDict, total=False):
    """What the admin and the worker would supply. Each is as on a Job or a Detection."""

    config: Mapping[str, object]
    """Values in place of the defaults. Only an admin checks them against a field's rules."""
    context: Mapping[str, str]
    secrets: Mapping[str, str]
    tenant: str
    priority: int
    attempt: int
    parents: Mapping[str, object]
    gpus: Sequence[str]
    cpus: float
    memory: int
    resources: Mapping[str, int]
    peers: Sequence[str]
    rank: int
    last_good_run: datetime


@dataclass
class Child:
    """A job that a handler has spawned. Its payload is plain JSON."""

    name: str
    type: str
    payload: Any
    then: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Outcome(Generic[R]):
    """All that a handler did. If it has a then child, which is not run, the result is None."""

    result: R
    progress: list[Progress]
    children: list[Child]
    log: str


def _through_json(value: object) -> Any:
    return json.loads(encode(value))


class _Trial:
    stopping = False

    def __init__(self, job_type: JobType[Any, Any], setup: Setup) -> None:
        self.job_type = job_type
        self.lines: list[dict[str, Any]] = []
        self.log = io.StringIO()
        if unknown := setup.keys() - Setup.__optional_keys__:
            raise TypeError(f"a test takes no {min(unknown)}")
        self.request = {
            "id": "test-job",
            "run": "test-run",
            "queue": "default",
            "worker": "test-worker",
            "attempt": 1,
            "stop_timeout": 5,
            **_through_json({**setup, "config": {}}),
            "config": self._config(setup.get("config", {})),
        }

    def _config(self, given: Mapping[str, object]) -> dict[str, object]:
        form = self.job_type.config
        values = {**{name: form[name].default for name in form if form[name].default is not None}, **given}
        if unknown := values.keys() - form.keys():
            raise TypeError(f"the type {self.job_type.name} has no config field {min(unknown)}")
        if missing := [
            name for name in form.keys() - values.keys() if form[name].required and not form[name].show_when
        ]:
            raise TypeError(f"the config field {min(missing)} is required")
        return values

    def send(self, line: Mapping[str, object]) -> None:
        self.lines.append(_through_json(line))

    @contextlib.contextmanager
    def capturing(self) -> Iterator[None]:
        root, handler = logging.getLogger(), logging.StreamHandler(self.log)
        level = root.level
        root.addHandler(handler)
        root.setLevel(min(level, logging.INFO))
        try:
            with contextlib.redirect_stdout(self.log), contextlib.redirect_stderr(self.log):
                yield
        finally:
            root.removeHandler(handler)
            root.setLevel(level)

    def start(self, payload: object) -> object:
        return start_job(self.job_type, {**self.request, "payload": _through_json(payload)}, self)

    def outcome(self, result: object) -> Outcome[Any]:
        children = [self._child(line["child"]) for line in self.lines if "child" in line]
        if len({child.name for child in children}) < len(children):
            raise NoRetry("two children have the same name")
        progress = [Progress(it["progress"], it["stage"], it["message"]) for it in self.lines if "progress" in it]
        if not any(child.then for child in children):
            result = self.job_type.signature.read_result(_through_json(result))
        return Outcome(result, progress, children, self.log.getvalue())

    def _child(self, keys: dict[str, Any]) -> Child:
        if keys["type"] not in self.job_type.spawns:
            raise NoRetry(f"the type {self.job_type.name} does not list {keys['type']} in its spawns")
        return Child(keys.pop("name"), keys.pop("type"), keys.pop("payload"), keys.pop("then", False), keys)

    def proposals(self) -> list[Proposal[Any]]:
        found = [line["proposal"] for line in self.lines]
        return [Proposal(self.job_type.signature.read_payload(keys.pop("payload")), **keys) for keys in found]


async def _finish(started: object) -> object:
    return await started if isinstance(started, Awaitable) else started


def _finish_now(started: object) -> object:
    return asyncio.run(_finish(started)) if isinstance(started, Awaitable) else started


def run(job_type: JobType[P, R], payload: P = NO_PAYLOAD, **setup: Unpack[Setup]) -> Outcome[R]:
    """Call a handler, plain or async. Its payload and result pass through JSON, and what it raises is raised here."""
    trial = _Trial(job_type, setup)
    with trial.capturing():
        return trial.outcome(_finish_now(trial.start(payload)))


async def run_async(job_type: JobType[P, R], payload: P = NO_PAYLOAD, **setup: Unpack[Setup]) -> Outcome[R]:
    """As `run`, for a test that is async itself."""
    trial = _Trial(job_type, setup)
    with trial.capturing():
        return trial.outcome(await _finish(trial.start(payload)))


def detect(job_type: JobType[P, Any], **setup: Unpack[Setup]) -> list[Proposal[P]]:
    """Call a type's detector, and return all that it proposed, duplicates too."""
    trial = _Trial(job_type, setup)
    _finish_now(start_detection(job_type, trial.request, trial))
    return trial.proposals()


async def detect_async(job_type: JobType[P, Any], **setup: Unpack[Setup]) -> list[Proposal[P]]:
    """As `detect`, for a test that is async itself."""
    trial = _Trial(job_type, setup)
    await _finish(start_detection(job_type, trial.request, trial))
    return trial.proposals()
