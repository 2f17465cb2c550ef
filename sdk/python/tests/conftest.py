import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import muster
import pytest
import tasks

HERE = Path(__file__).parent
ROOT = HERE.parent.parent.parent


# They are below the ports that the system hands out, so that no outgoing connection takes one first.
ports = itertools.count(20_000 + os.getpid() % 40 * 250)


def free_address():
    while True:
        address = "127.0.0.1", next(ports)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(address)
            return "{}:{}".format(*address)


def eventually(met):
    deadline = time.monotonic() + 60
    while not (found := met()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def alive(pid):
    try:
        return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


class Site:
    """A folder in which muster runs, with the interpreter of the tests and no installed copy of the package."""

    def __init__(self, binary, folder):
        self.binary, self.folder, self.servers = binary, folder, []
        self.nats, self.url = free_address(), f"http://{free_address()}"
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("MUSTER_", "PYTHON", "VIRTUAL_ENV"))}
        self.env |= {"MUSTER_SERVER": self.nats, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        self.listen = ["--nats-listen", self.nats, "--http-listen", self.url.removeprefix("http://")]

    def run(self, *args, status=0, **env):
        done = subprocess.run(
            [self.binary, *args], cwd=self.folder, env=self.env | env, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    def start(self, *args, until="ready", **env):
        log = self.folder / f"server{len(self.servers)}.log"
        with log.open("w") as output:
            server = subprocess.Popen(
                [self.binary, *args], cwd=self.folder, env=self.env | env, stdout=output, stderr=output
            )
        server.log = log
        self.servers.append(server)
        eventually(lambda: server.poll() is not None or until in log.read_text())
        assert server.poll() is None, log.read_text()
        return server

    def dev(self, app, *flags, **env):
        return self.start("dev", "--python", app, "--gpus=none", *self.listen, *flags, **env)

    def close(self):
        for server in self.servers:
            server.send_signal(signal.SIGKILL)
            server.wait()


@pytest.fixture(scope="session")
def binary(tmp_path_factory):
    path = tmp_path_factory.mktemp("bin") / "muster"
    subprocess.run(["go", "build", "-o", path, "./cmd/muster"], cwd=ROOT, check=True)
    return path


@pytest.fixture
def site(binary, tmp_path):
    site = Site(binary, tmp_path)
    yield site
    site.close()


@pytest.fixture(scope="session")
def shared(binary, tmp_path_factory):
    """One Muster with one slot, so that consecutive jobs meet the same process."""
    site = Site(binary, tmp_path_factory.mktemp("shared"))
    try:
        site.server = site.dev(f"{HERE / 'tasks.py'}:app", "--slots=1", MUSTER_SECRET_KEY="hunter2")
        tasks.app.client, tasks.app.async_client = muster.Client(site.url), muster.AsyncClient(site.url)
        yield site
    finally:
        site.close()
