"""Each function under @app.job is a job type. Try this one with:

muster dev --python tasks:app --once
"""

from collections.abc import Iterator
from dataclasses import dataclass

import muster

app = muster.App()


@dataclass
class Guest:
    name: str


# Operators can change config on the pages, or with `muster type set greet config.greeting=hi`.
@app.job(retry_limit=3, detection_interval="1h", config={"greeting": muster.Field(default="hello")})
def greet(job: muster.Job[Guest]) -> str:
    print("greeting", job.payload.name)  # This goes to the job's log.
    return f"{job.config['greeting']}, {job.payload.name}"


# A detector finds work. Without one, jobs come from `muster job submit greet name=you`,
# or from greet.submit(Guest("you")) in your own code.
@greet.detector
def find_guests(detection: muster.Detection) -> Iterator[Guest]:
    yield Guest("world")
