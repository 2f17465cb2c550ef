"""The program's side of the warm protocol."""

from __future__ import annotations

import asyncio
import contextvars
import json
import os
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from typing import BinaryIO

from ._app import App
from ._encode import encode
from ._errors import NoRetry, Snooze
from ._sources import own_files
from ._stop import Stop
from ._work import Refusal, start_detection, start_job

_LONGEST_ERROR = 128 << 10
_read_json = json.JSONDecoder().raw_decode
_NOT_THE_USERS = ("<frozen ", *(os.path.dirname(path) + os.sep for path in (__file__, asyncio.__file__)))


def explain(error: BaseException) -> str:
    """Return the traceback, from the first frame that is the user's."""
    frames = error.__traceback__
    while frames is not None and frames.tb_frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _failure(error: BaseException) -> dict[str, object]:
    if isinstance(error, Snooze):
        return {"snooze": error.delay}
    if isinstance(error, Refusal):
        text = str(error)
    else:
        # Lists show only the start of an error, so the cause comes first.
        lines = traceback.format_exception_only(type(error), error)
        cause = next(line for line in lines if not line.startswith(" ")).partition("\n")[0]
        text = f"{cause}\n{explain(error)}"
    if len(text) > _LONGEST_ERROR:
        text = f"{text[: _LONGEST_ERROR // 2]}\n…\n{text[-_LONGEST_ERROR // 2 :]}"
    return {"error": text, "retry": not isinstance(error, NoRetry)}


def _encode_result(result: object) -> bytes:
    try:
        return encode(result)
    except (TypeError, ValueError, RecursionError) as error:
        raise Refusal(f"the job ran, but its result cannot be JSON: {error}") from None


class _Exchange:
    """The Runner of one request. What a thread sends after the last reply is dropped."""

    def __init__(self, server: Server, id: int) -> None:
        self.id = id
        self._server = server
        self._was_stopped: bool | None = None

    @property
    def stopping(self) -> bool:
        return self._server.stop.asked if self._was_stopped is None else self._was_stopped

    def send(self, line: Mapping[str, object]) -> None:
        if self._server.stop.forked and "progress" not in line:
            raise RuntimeError("only the job's own process can add children or proposals, and this is a fork of it")
        if self._was_stopped is None:
            data = encode({"id": self.id, **line})
            with self._server.stop.put_off():
                self._server.write(data)

    def close(self) -> bool:
        """Report whether the work was told to stop."""
        self._was_stopped = self._server.stop.asked
        return self._was_stopped


class Server:
    def __init__(self, app: App, replies: BinaryIO) -> None:
        self.stop = Stop()
        self._app = app
        self._replies = replies
        self._writing = threading.Lock()
        self._folder, self._streams = os.getcwd(), (sys.stdout, sys.stderr)

    def write(self, data: bytes) -> None:
        with self._writing:
            self._replies.write(data + b"\n")
            self._replies.flush()

    def serve(self, requests: BinaryIO) -> None:
        for line in requests:
            self._answer(line)
        self.stop.close()

    def _answer(self, line: bytes) -> None:
        self.stop.begin()
        # The rest may be more than Python reads, as with a number of 5,000 digits.
        exchange = _Exchange(self, int(line[line.index(b":") + 1 : line.index(b",")]))
        failure = None
        try:
            # What one job sets in a context variable, such as its tenant, must not reach the next.
            result = _encode_result(contextvars.copy_context().run(self.stop.run, self._work(line, exchange)))
        except BaseException as error:
            if self.stop.forked:
                raise
            failure = _failure(error)
        if self.stop.forked:
            sys.exit()  # A child of os.fork has come back here, and only one process may reply.
        asked, tasks = exchange.close(), self.stop.new_tasks()
        sound = self._restore()
        if asked or failure is not None:
            # What the job has left could spoil its retry or another job. After a stop, any thread may be one
            # of a pool that still does its work. Only the end of the process makes sure of those.
            self.stop.cancel(tasks)
            threads = threading.active_count() > 1 if asked else self.stop.has_new_threads()
            sound = sound and not (tasks or threads or self.stop.broke_into_library)
        elif tasks and sound:
            print(f"muster: {len(tasks)} unfinished task(s) will go on only during later async jobs", file=sys.stderr)

        if asked and sound:
            self.write(encode({"id": exchange.id, "stopped": True}))
        elif not asked:
            if not sound:
                self.stop.leave_to_default()
            reply = (
                encode({"id": exchange.id, **failure}) if failure else b'{"id":%d,"result":%b}' % (exchange.id, result)
            )
            self.write(reply if sound else reply[:-1] + b',"exit":true}')
        if asked or sound:
            self.stop.end(answered=sound and asked)

    def _restore(self) -> bool:
        """Undo what would send the next job's files or prints astray, and report whether that has worked."""
        try:
            os.chdir(self._folder)
            sys.stdout, sys.stderr = self._streams
            sys.stdout.flush()
            sys.stderr.flush()
        except (OSError, ValueError):
            return False
        return True

    def _work(self, line: bytes, exchange: _Exchange) -> Callable[[], object]:
        try:
            request = _read_json(line.decode())[0]
        except (ValueError, RecursionError) as error:
            raise Refusal(f"Python cannot read the job: {error}") from None
        if "describe" in request:
            return lambda: self._describe(with_files=bool(request["describe"].get("files")))
        verb = "job" if "job" in request else "detect"
        if verb not in request:
            raise Refusal("this package is too old for the worker's request: upgrade muster-jobs")
        job_type = self._app.types.get(request[verb]["type"])
        if job_type is None:
            raise LookupError(f"the app no longer has the type {request[verb]['type']}: send the worker HUP")
        start = start_job if verb == "job" else start_detection
        return lambda: start(job_type, request[verb], exchange)

    def _describe(self, with_files: bool) -> object:
        try:
            return self._app._describe() | ({"files": own_files()} if with_files else {})
        except TypeError as error:
            raise Refusal(str(error)) from None
