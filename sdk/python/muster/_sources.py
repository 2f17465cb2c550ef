"""The files that an app is made of, for a worker that reloads it."""

from __future__ import annotations

import contextlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterator

_INSTALLED = {"site-packages", "dist-packages"}
# Bytecode counts as fresh while its source has the same size and the same whole second.
_DOUBTFUL_SECONDS = 2


def _own_modules() -> Iterator[tuple[str, str | None]]:
    """Yield the source and the bytecode of each module that is neither Python's, installed, nor this package's."""
    others = tuple(folder + os.sep for folder in (sysconfig.get_path("stdlib"), os.path.dirname(__file__)))
    for module in list(sys.modules.values()):
        # To ask a lazy module for an attribute would import it.
        with contextlib.suppress(AttributeError):
            names = object.__getattribute__(module, "__dict__")
            path = names.get("__file__")
            if not isinstance(path, str) or not path.endswith(".py") or path.startswith(others):
                continue
            if _INSTALLED.isdisjoint(path.split(os.sep)):
                yield path, names.get("__cached__")


def own_files() -> list[str]:
    return sorted({path for path, _ in _own_modules() if path.isprintable()})


def drop_doubtful_bytecode() -> None:
    """Keep a second save in quick succession from being taken for the first."""
    for path, cached in _own_modules():
        with contextlib.suppress(OSError):
            if cached and time.time() - os.path.getmtime(path) < _DOUBTFUL_SECONDS:
                os.remove(cached)
