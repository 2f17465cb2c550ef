"""The job that the benchmark gives Muster's Python worker."""

import muster

app = muster.App()


@app.job
def noop(job: muster.Job[dict[str, str]]) -> None:
    pass
