"""Turning the worker's TERM into an exception in the work that is running."""

from __future__ import annotations

import asyncio
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from types import FrameType

from ._errors import Canceled

# On Windows, the worker sends Ctrl-Break.
_SIGNAL: int = getattr(signal, "SIGBREAK", signal.SIGTERM)
_EXIT_STATUS = 128 + signal.SIGTERM
# Doing it after every job would slow the shortest ones by a tenth.
_LISTEN_AGAIN = 0.05
_CLEAN_UP = 1.0


def _is_in_library(frame: FrameType | None) -> bool:
    """No library promises to survive an exception at any line. `logging` can be left with its lock held."""
    found = False
    while frame is not None and frame.f_code is not Stop.run.__code__:
        file = frame.f_code.co_filename
        if os.path.dirname(file) == os.path.dirname(__file__):
            if frame.f_code.co_name == "send":
                found = False  # What that calls keeps no state.
        elif file.startswith(("<frozen ", os.path.dirname(os.__file__) + os.sep)) or "-packages" + os.sep in file:
            found = True
        frame = frame.f_back
    return found


class Stop:
    """Runs one piece of work at a time, in the main thread. A signal that comes between two ends the process."""

    def __init__(self) -> None:
        self.asked = False
        self._working = False
        self._may_raise = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Future[object] | None = None
        self._old_threads: Sequence[threading.Thread] = ()
        self._old_tasks: set[asyncio.Task[object]] = set()
        self.forked = False
        self.broke_into_library = False
        self._listen()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._in_child)

    def _in_child(self) -> None:
        self.forked = True
        self.leave_to_default()  # multiprocessing ends its processes with TERM.

    def _listen(self) -> None:
        signal.signal(_SIGNAL, self._on_signal)
        self._listened_at = time.monotonic()

    def leave_to_default(self) -> None:
        if signal.getsignal(_SIGNAL) == self._on_signal:
            signal.signal(_SIGNAL, signal.SIG_DFL)

    def _on_signal(self, _number: int, frame: FrameType | None) -> None:
        if not self._working:
            sys.exit(_EXIT_STATUS)
        first, self.asked = not self.asked, True
        if first and self._task is not None:
            self._task.get_loop().call_soon_threadsafe(self._task.cancel)
        elif first:
            self.broke_into_library = _is_in_library(frame)
            if self._may_raise:
                self._may_raise = False
                raise Canceled

    def _allow_raising(self) -> None:
        self._may_raise = True
        if self.asked:
            self._may_raise = False
            raise Canceled

    def begin(self) -> None:
        self._working = True
        self._old_threads, self._old_tasks = threading.enumerate(), self._tasks()

    def run(self, work: Callable[[], object]) -> object:
        """Call it, and await what it returns if that can be awaited."""
        try:
            self._allow_raising()
            result = work()
        finally:
            self._may_raise = False
        return self._await(result) if result is not None and isinstance(result, Awaitable) else result

    def _await(self, awaitable: Awaitable[object]) -> object:
        # One loop serves all jobs, so that a connection pool can outlast the job that made it.
        self._loop = self._loop or asyncio.new_event_loop()
        self._task = asyncio.ensure_future(awaitable, loop=self._loop)
        try:
            if self.asked:
                self._task.cancel()
            return self._loop.run_until_complete(self._task)
        finally:
            self._task = None

    @contextlib.contextmanager
    def put_off(self) -> Iterator[None]:
        """Hold the exception back until the block has ended."""
        if not self._may_raise or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._may_raise = False
        try:
            yield
        finally:
            self._allow_raising()

    def _tasks(self) -> set[asyncio.Task[object]]:
        return asyncio.all_tasks(self._loop) if self._loop else set()

    def new_tasks(self) -> set[asyncio.Task[object]]:
        """Return the unfinished tasks that have started since `begin`."""
        return self._tasks() - self._old_tasks

    def has_new_threads(self) -> bool:
        return any(not thread.daemon and thread not in self._old_threads for thread in threading.enumerate())

    def cancel(self, tasks: set[asyncio.Task[object]]) -> None:
        """Give them a moment to clean up."""
        for task in tasks:
            task.cancel()
        if tasks and self._loop is not None:
            with contextlib.suppress(SystemExit, KeyboardInterrupt):  # A task may pass the job's own failure on.
                self._loop.run_until_complete(asyncio.wait(tasks, timeout=_CLEAN_UP))

    def end(self, *, answered: bool) -> None:
        """answered says whether the worker has been told that the work was stopped."""
        if time.monotonic() - self._listened_at > _LISTEN_AGAIN:
            self._listen()  # A library may have put its own handler there.
        self._working = False
        if self.asked and not answered:
            sys.exit(_EXIT_STATUS)
        self.asked = False

    def close(self) -> None:
        self.leave_to_default()
        if self._loop is not None:
            self.cancel(self._tasks())
            self._loop.run_until_complete(self._loop.shutdown_asyncgens())
            self._loop.close()
