"""HTTP/1.1 on asyncio streams, since the standard library has no async client."""

from __future__ import annotations

import asyncio
import dataclasses
import os
import ssl
from collections import defaultdict
from collections.abc import AsyncGenerator, Awaitable, Callable
from http.client import BadStatusLine, HTTPException, RemoteDisconnected
from typing import TypeVar

from ._request import CONNECT_TIMEOUT, Admin, Operation, Response, Send

T = TypeVar("T")

_Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]

# Thousands of tasks must not use up the descriptors, and those that wait for jobs must not hold up a submit.
_MOST_QUICK, _MOST_HELD = 32, 200
_POLL = 1.0


async def _within(seconds: float, work: Awaitable[T], discard: Callable[[T], None] = lambda _: None) -> T:
    """Before Python 3.12, asyncio.wait_for can lose a cancel. discard gets a result that comes too late."""
    task = asyncio.ensure_future(work)
    wanted = False
    try:
        wanted = bool((await asyncio.wait([task], timeout=seconds))[0])
    finally:
        if not wanted:
            task.cancel()
            task.add_done_callback(lambda _: None if task.cancelled() or task.exception() else discard(task.result()))
    if not wanted:
        raise TimeoutError("timed out")
    return task.result()


def _abort(stream: _Stream) -> None:
    stream[1].transport.abort()


async def _read_chunks(reader: asyncio.StreamReader) -> bytes:
    chunks = []
    while size := int((await reader.readuntil(b"\r\n")).partition(b";")[0], 16):
        chunks.append((await reader.readexactly(size + 2))[:-2])
    while await reader.readuntil(b"\r\n") != b"\r\n":
        pass
    return b"".join(chunks)


async def read_response(reader: asyncio.StreamReader) -> tuple[Response, bool]:
    """Also report whether the connection can be used again."""
    try:
        version, _, rest = (await reader.readuntil(b"\r\n")).partition(b" ")
        if not version.startswith(b"HTTP/1.") or not rest[:3].isdigit():
            raise BadStatusLine(repr(version))
        status, headers = int(rest[:3]), {}
        while (line := await reader.readuntil(b"\r\n")) != b"\r\n":
            name, _, value = line.lower().partition(b":")
            headers[name] = value.strip()
        reusable = version == b"HTTP/1.1" and b"close" not in headers.get(b"connection", b"")
        if status < 200:
            return await read_response(reader)
        if status in (204, 304):
            return Response(status, b""), reusable
        if b"chunked" in headers.get(b"transfer-encoding", b""):
            return Response(status, await _read_chunks(reader)), reusable
        if b"content-length" in headers:
            return Response(status, await reader.readexactly(int(headers[b"content-length"]))), reusable
        return Response(status, await reader.read()), False
    except asyncio.IncompleteReadError:
        raise RemoteDisconnected("the connection was closed before the whole reply had come") from None
    except (ValueError, asyncio.LimitOverrunError) as error:
        raise HTTPException(f"the reply is not well formed: {error}") from None


async def _exchange(stream: _Stream, send: Send) -> tuple[Response, bool]:
    admin, body = send.admin, send.body or b""
    host = f"[{admin.host}]" if ":" in admin.host else admin.host.encode("idna").decode()
    headers = {"Host": f"{host}:{admin.port}", "Content-Length": len(body), **send.headers}
    head = "".join(
        [f"{send.method} {send.target} HTTP/1.1\r\n", *(f"{k}: {v}\r\n" for k, v in headers.items()), "\r\n"]
    )
    stream[1].write(head.encode() + body)
    return await read_response(stream[0])


class _Pool:
    """The connections of one event loop."""

    def __init__(self) -> None:
        self.idle: defaultdict[Admin, list[_Stream]] = defaultdict(list)
        self.quick = asyncio.Semaphore(_MOST_QUICK)
        self.held = 0
        self.closer = self._close_with_loop()

    async def _close_with_loop(self) -> AsyncGenerator[None, None]:
        # asyncio.run finishes the generators that are left, which is the only notice that a loop gives of its end.
        try:
            yield
        finally:
            for admin in self.idle:
                self.drop(admin)
            await asyncio.sleep(0)

    def drop(self, admin: Admin) -> None:
        while self.idle[admin]:
            _abort(self.idle[admin].pop())


class AsyncConnections:
    """Any number of event loops may use it, in turn or in threads."""

    def __init__(self, tls: ssl.SSLContext | None) -> None:
        self._tls = tls
        self._pools: dict[tuple[int, asyncio.AbstractEventLoop], _Pool] = {}

    async def _pool(self) -> _Pool:
        key = os.getpid(), asyncio.get_running_loop()
        if (pool := self._pools.get(key)) is None:
            for old in [old for old in list(self._pools) if old[1].is_closed()]:
                self._pools.pop(old, None)
            pool = self._pools[key] = _Pool()
            await anext(pool.closer)
        return pool

    async def close(self) -> None:
        if pool := self._pools.pop((os.getpid(), asyncio.get_running_loop()), None):
            await pool.closer.aclose()

    async def drive(self, operation: Operation[T]) -> T:
        try:
            step = next(operation)
            while True:
                if not isinstance(step, Send):
                    await asyncio.sleep(step)
                    step = next(operation)
                    continue
                try:
                    response = await self._send(step)
                except (OSError, HTTPException) as error:
                    step = operation.throw(error)
                else:
                    step = operation.send(response)
        except StopIteration as end:
            answer: T = end.value
            return answer

    async def _send(self, send: Send) -> Response:
        pool = await self._pool()
        if send.hold and send.method == "GET" and pool.held >= _MOST_HELD:
            # Further waits look now and then. In a line for a connection, they could miss their deadlines.
            await asyncio.sleep(min(send.hold, _POLL))
            send = dataclasses.replace(send, target=send.target.partition("?")[0], hold=0)
        if not send.hold:
            async with pool.quick:
                return await self._send_on(pool, send)
        pool.held += 1
        try:
            return await self._send_on(pool, send)
        finally:
            pool.held -= 1

    async def _send_on(self, pool: _Pool, send: Send) -> Response:
        idle = pool.idle[send.admin]
        stream = (
            idle.pop() if idle else await _within(min(send.timeout, CONNECT_TIMEOUT), self._connect(send.admin), _abort)
        )
        reusable = False
        try:
            response, reusable = await _within(send.timeout, _exchange(stream, send))
        except (OSError, HTTPException):
            pool.drop(send.admin)  # If the admin has gone, these are dead too.
            raise
        finally:
            if reusable and len(idle) < _MOST_QUICK:
                idle.append(stream)
            else:
                _abort(stream)
        return response

    async def _connect(self, admin: Admin) -> _Stream:
        if admin.secure:
            self._tls = self._tls or ssl.create_default_context()
        return await asyncio.open_connection(admin.host, admin.port, ssl=self._tls if admin.secure else None)
