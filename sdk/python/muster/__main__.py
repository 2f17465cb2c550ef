"""`python -m muster MODULE:VARIABLE` is an app as a warm program. A worker starts it."""

from __future__ import annotations

import faulthandler
import io
import logging
import os
import sys

from ._app import App
from ._serve import Server, explain
from ._sources import drop_doubtful_bytecode


def _module_of(name: str) -> str:
    """Take a file's path as well as a module's name."""
    if not name.endswith(".py"):
        return name
    if not os.path.isfile(name):
        sys.exit(f"there is no file {os.path.abspath(name)}")
    folder, file = os.path.split(os.path.abspath(name))
    # A file in a package is imported under its full name, so that its relative imports work.
    while os.path.exists(os.path.join(folder, "__init__.py")) and os.path.dirname(folder) != folder:
        folder, package = os.path.split(folder)
        file = f"{package}.{file}"
    sys.path.insert(0, folder)
    return file.removesuffix(".py")


def _load(target: str) -> App:
    name, _, variable = target.rpartition(":")
    if not name or not variable.isidentifier():
        name, variable = target, "app"
    given, path, name = name, os.path.abspath(name), _module_of(name)
    try:
        __import__(name)
    except BaseException as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            sys.exit(f"there is no module {name} in {os.getcwd()}, and {sys.executable} has none installed")
        sys.exit(f"{sys.executable} cannot import {name}:\n{explain(error)}")
    module = sys.modules[name]
    source = getattr(module, "__file__", None) or name
    if given.endswith(".py") and os.path.realpath(source) != os.path.realpath(path):
        sys.exit(f"the name {name} is taken by {source}: rename {given}")
    app = getattr(module, variable, None)
    if not isinstance(app, App):
        others = [f"{name}:{key}" for key, value in vars(module).items() if isinstance(value, App)]
        hint = f"try {others[0]}" if others else "add `app = muster.App()`"
        sys.exit(f"{source} has no muster.App named {variable}: {hint}")
    return app


def main() -> None:
    # Programs that a job starts must not take these for their own.
    requests, replies = os.environ.pop("MUSTER_REQUESTS", ""), os.environ.pop("MUSTER_REPLIES", "")
    if len(sys.argv) != 2 or not requests or not replies:
        sys.exit("run an app with: muster worker run --python MODULE:VARIABLE")
    target = sys.argv.pop()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    faulthandler.enable()  # A crash then says where it was.
    # A job may change the folder, and the app's own modules must still be found.
    sys.path[:] = [os.getcwd(), *(folder for folder in sys.path if folder)]
    # An app that sets logging up as it is imported has the last word.
    logging.getLogger().setLevel(logging.INFO)
    app = _load(target)
    drop_doubtful_bytecode()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    with open(requests, "rb") as reader, open(replies, "wb") as writer:
        Server(app, writer).serve(reader)


if __name__ == "__main__":
    main()
