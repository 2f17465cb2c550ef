"""The job that the benchmark gives Celery. Run as a program, it submits some: `celery_noop.py COUNT TEXT`."""

import os
import sys

from celery import Celery

app = Celery("celery_noop", broker=os.environ["BROKER"])
# With no results, no events and many jobs fetched ahead, Celery is at its fastest.
app.conf.update(task_ignore_result=True, worker_prefetch_multiplier=64)


def do_nothing(text: str) -> None:
    pass


noop = app.task(name="noop")(do_nothing)

if __name__ == "__main__":
    with app.producer_or_acquire() as producer:
        for _ in range(int(sys.argv[1])):
            noop.apply_async((sys.argv[2],), producer=producer)
