"""What a handler's annotations say of its payload and its result."""

from __future__ import annotations

import inspect
import sys
import types
from collections.abc import Callable
from functools import cached_property
from typing import Any, get_args, get_origin

from ._decode import Decoder, Misfit, payloads, replies
from ._faithful import as_json
from ._hints import resolved
from ._job import Job


class Signature:
    """It reads the annotations at their first use, since they may name classes that are defined later."""

    def __init__(self, handler: Callable[[Job[Any]], object]) -> None:
        self._handler = handler
        self._name = getattr(handler, "__qualname__", repr(handler))
        if inspect.isgeneratorfunction(handler) or inspect.isasyncgenfunction(handler):
            raise TypeError(f"{self._name} yields, so a call would run none of it: a handler must return")
        try:
            inspect.signature(handler).bind(None)
        except NameError:
            pass  # Python 3.14 reads the annotations for this.
        except TypeError:
            raise TypeError(f"{self._name} must take one argument, as in (job: muster.Job[Payload])") from None

    def _resolve(self, annotation: object) -> Any:
        if annotation is inspect.Signature.empty:
            return Any
        function = inspect.unwrap(getattr(self._handler, "func", self._handler))  # A partial has that.
        module = getattr(function, "__globals__", None) or vars(sys.modules[function.__module__])
        try:
            return resolved(annotation, module)
        except NameError as error:
            raise TypeError(f"cannot read an annotation: {error} in its module") from None

    @cached_property
    def _payload_type(self) -> Any:
        annotation = self._resolve(next(iter(inspect.signature(self._handler).parameters.values())).annotation)
        if annotation is Any or annotation is Job:
            return Any
        if get_origin(annotation) is not Job:
            raise TypeError("a handler is given a job, so annotate its argument as muster.Job[Payload]")
        return self._resolve(get_args(annotation)[0])

    @cached_property
    def read_payload(self) -> Decoder:
        decode = payloads.of(self._payload_type)
        if types.NoneType not in (self._payload_type, *get_args(self._payload_type)):
            return decode

        def or_none(value: object) -> object:
            try:
                return decode(value)
            except Misfit:
                if value != {}:  # That is what a job with no payload has.
                    raise
                return decode(None)

        return or_none

    @cached_property
    def _read_result(self) -> Decoder:
        annotation = self._resolve(inspect.signature(self._handler).return_annotation)
        # With a then child, even a handler that returns nothing has a result.
        return replies.of(Any if annotation is types.NoneType else annotation)

    def read_result(self, value: object) -> Any:
        try:
            return self._read_result(value)
        except Misfit as misfit:
            raise TypeError(f"the job completed, but {self._name} names another type: {misfit.at('result')}") from None

    def check(self) -> None:
        """Raise TypeError if an annotation is one that JSON cannot fill."""
        try:
            _ = self.read_payload, self._read_result
        except (TypeError, NameError) as error:
            raise TypeError(f"{self._name}: {error}") from None

    def payload_as_json(self, payload: object) -> Any:
        """Raise TypeError for one that the worker would refuse, or that would arrive as another."""
        return as_json(payload, None if self._payload_type is Any else self.read_payload)
