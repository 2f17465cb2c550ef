"""The app of the tests."""

from __future__ import annotations

import asyncio
import contextvars
import ctypes
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from datetime import timedelta

import muster

app = muster.App()
tenant = contextvars.ContextVar("tenant", default="none")
loops, snoozed = set(), set()


@dataclass
class Sum:
    terms: list[int]
    note: str = ""


@dataclass
class Total:
    value: int
    parts: list[str] = field(default_factory=list)


@app.job
def add(job: muster.Job[Sum]) -> Total:
    """Add some numbers.

    This line is not in the description.
    """
    job.progress(40, "adding")
    return Total(sum(job.payload.terms))


@app.job
def echo(job):
    return job.payload


@app.job
def pid(job: muster.Job[None]) -> int:
    return os.getpid()


@app.job(retry_backoff=0.01, stop_timeout="1m")
def do(job: muster.Job[str]) -> object:
    return globals()[job.payload](job)


@app.job(stop_timeout=timedelta(seconds=0.3))
def stubborn(job: muster.Job[None]) -> None:
    job.progress(1)
    while True:
        try:
            time.sleep(600)
        except BaseException:
            print("no")


@app.job(stop_timeout="1m")
async def nap(job: muster.Job[float]) -> int:
    loops.add(asyncio.get_running_loop())
    try:
        job.progress(1)
        await asyncio.sleep(job.payload)
    finally:
        print("woke")
    return len(loops)


@app.job
def join(job: muster.Job[None]) -> Total:
    totals = job.parents_as(Total)
    return Total(sum(total.value for total in totals.values()), list(totals))


@app.job(spawns=[add, "join"])
def split(job: muster.Job[int]) -> Total:
    for n in range(job.payload):
        job.spawn(add, Sum([n, 2**64]), tags={"n": str(n)})
    return job.then(join)


@app.job(
    secrets=["key"],
    config={
        "pause": muster.Field(default=timedelta(seconds=90.5), max=timedelta(hours=1)),
        "size": muster.Field("bytes", default=1024),
        "mode": muster.Field(default="fast", options=["fast", "safe"]),
        "rate": muster.Field(default=1.0),
    },
)
def configured(job: muster.Job[str]) -> str:
    print("the key is", job.secrets["key"])
    return f"{job.payload} {job.config['pause'].total_seconds()} {job.config['size']} {job.config['rate']}"


@configured.detector
async def find(detection):
    yield detection.config["mode"]
    yield muster.Proposal("second", dedupe_key="k", tenant="acme", summary="the second")


def noise(job):
    print('{"id":1,"result":"wrong"}', end="")
    os.write(1, b"\xff raw\n")
    ctypes.CDLL(None).printf(b"from C\n")
    subprocess.run("cat; echo from a child; echo $MUSTER_REPLIES.", shell=True, check=True)
    logging.getLogger("mine").info("from logging")
    print("\udce9", file=sys.stderr)
    return "right"


def flood(job):
    done = threading.Event()

    def shout():
        while not done.is_set():
            os.write(1, b"x" * 9999)

    thread = threading.Thread(target=shout)
    thread.start()
    for _ in range(100):
        job.progress(1, "y" * 9999)
    done.set()
    thread.join()
    return "é" * 100_000


def busy(job):
    try:
        job.progress(1)
        while True:
            pass
    finally:
        print("saved")


def busy_reporting(job):
    while True:
        job.progress(1, "x" * 70_000)


def busy_in_a_thread(job):
    def spin():
        while not job.canceled:
            pass
        time.sleep(600)

    threading.Thread(target=spin, daemon=True).start()
    busy(job)


def busy_in_a_library(job):
    async def spin():
        busy(job)

    async def main():
        await asyncio.gather(spin(), asyncio.sleep(600), return_exceptions=True)

    asyncio.run(main())


def busy_in_a_child(job):
    child = subprocess.Popen(["sleep", "600"])
    job.progress(1, str(child.pid))
    child.wait()


def crash(job):
    print("last words")
    ctypes.string_at(0)


def fail(job):
    return {}["key"]


def deep(job):
    raise ValueError("first " + "long " * 100_000 + "last")


def leave(job):
    sys.exit(0)


def give_up(job):
    raise muster.NoRetry("hopeless")


def snooze_once(job):
    if job.id not in snoozed:
        snoozed.add(job.id)
        raise muster.Snooze(0.01)
    return "awake"


def not_json(job):
    return float("nan")


def remember(job):
    before = tenant.get()
    tenant.set(job.tenant)
    return before


def wander(job):
    os.chdir("/")
    with open(os.devnull, "w") as sink:
        sys.stdout = sink


def look_around(job):
    print("heard")
    return os.getcwd()


def fork(job):
    if (child := os.fork()) == 0:
        sys.exit(3)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


async def in_a_pool_thread(job):
    job.progress(1)
    await asyncio.to_thread(time.sleep, job.priority)


async def gather(job):
    async def slow():
        try:
            await asyncio.sleep(600)
        finally:
            print("slow has ended")

    async def bad():
        raise ValueError("bad")

    await asyncio.gather(slow(), bad())


def square(n):
    return n * n


def in_a_pool(job):
    with multiprocessing.get_context(job.tenant).Pool(2) as pool:
        return pool.map(square, [2, 3])
