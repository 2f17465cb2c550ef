"""Blocking HTTP connections that are kept for the next request."""

from __future__ import annotations

import os
import ssl
import time
import weakref
from collections import defaultdict, deque
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import TypeVar

from ._request import CONNECT_TIMEOUT, Admin, Operation, Response, Send

T = TypeVar("T")

_MOST_IDLE = 32
_Idle = defaultdict[tuple[int, Admin], deque[HTTPConnection]]


def _close_all(idle: deque[HTTPConnection]) -> None:
    try:
        while True:
            idle.pop().close()
    except IndexError:
        pass


def _close_each(idle: _Idle) -> None:
    for connections in list(idle.values()):
        _close_all(connections)


class Connections:
    """Any thread may use it. It needs no lock, so a fork cannot leave one held."""

    def __init__(self, tls: ssl.SSLContext | None) -> None:
        self._tls = tls
        # A forked process must not read replies from its parent's sockets, so each pid has its own.
        self._idle: _Idle = defaultdict(deque)
        weakref.finalize(self, _close_each, self._idle)

    def close(self) -> None:
        _close_each(self._idle)

    def drive(self, operation: Operation[T]) -> T:
        try:
            step = next(operation)
            while True:
                if not isinstance(step, Send):
                    time.sleep(step)
                    step = next(operation)
                    continue
                try:
                    response = self._send(step)
                except (OSError, HTTPException) as error:
                    step = operation.throw(error)
                else:
                    step = operation.send(response)
        except StopIteration as end:
            answer: T = end.value
            return answer

    def _send(self, send: Send) -> Response:
        idle = self._idle[os.getpid(), send.admin]
        try:
            connection = idle.pop()
        except IndexError:
            connection = self._new(send.admin, min(send.timeout, CONNECT_TIMEOUT))
        try:
            if connection.sock is None:
                connection.connect()
            connection.sock.settimeout(send.timeout)
            connection.request(send.method, send.target, send.body, dict(send.headers))
            reply = connection.getresponse()
            response = Response(reply.status, reply.read())
        except BaseException:
            connection.close()
            _close_all(idle)  # If the admin has gone, these are dead too.
            raise
        if len(idle) < _MOST_IDLE:
            idle.append(connection)
        else:
            connection.close()
        return response

    def _new(self, admin: Admin, timeout: float) -> HTTPConnection:
        if not admin.secure:
            return HTTPConnection(admin.host, admin.port, timeout=timeout)
        self._tls = self._tls or ssl.create_default_context()
        return HTTPSConnection(admin.host, admin.port, timeout=timeout, context=self._tls)
