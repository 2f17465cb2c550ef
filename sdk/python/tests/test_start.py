"""Starting, reloading and ending a worker with an app."""

import json
import signal
import urllib.request

import muster
import pytest
from conftest import alive, eventually

HEAD = "import muster, os, time\napp = muster.App()\n"


def test_the_first_app_runs(site):
    assert "muster dev --python tasks:app --once" in site.run("init", "--python")
    assert "hi, world" in site.run("dev", "--python", "tasks:app", "--once", "--set", "greeting=hi")
    assert "greet" in site.run("worker", "check", "--python", "tasks.py")
    assert "there is no file" in site.run("worker", "check", "--python", "other/tasks.py", status=2)
    (site.folder / "more").mkdir()
    (site.folder / "tasks.py").rename(site.folder / "more/json.py")
    assert "the name json is taken" in site.run("worker", "check", "--python", "more/json.py", status=2)


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        (
            "def f():\n    import nowhere\nf()",
            ["Traceback", 'tasks.py", line 3, in <module>', "No module named 'nowhere'"],
        ),
        ("def f(:", ["SyntaxError", "line 1"]),
        ("import os; os._exit(3)", ["exit status 3"]),
        ("import muster; other = muster.App()", ["no muster.App named app: try tasks:other"]),
        (HEAD, ["has no job types"]),
        (HEAD + "@app.job(retry_limt=1)\ndef a(job): pass", ['the nearest is "retry_limit", in the type a']),
        (HEAD + "@app.job\ndef a(job: muster.Job[bytes]): pass", ["a: JSON cannot be read as bytes"]),
        (HEAD + "@app.job\ndef a(path: str): pass", ["annotate its argument as muster.Job[Payload]"]),
        (HEAD + "@app.job\ndef a(x, y): pass", ["must take one argument"]),
    ],
)
def test_a_broken_app_stops_the_start(site, source, parts):
    (site.folder / "tasks.py").write_text(source)
    output = site.run("worker", "run", "--python", "tasks:app", status=2)
    assert [part for part in parts if part not in output] == []


def test_a_job_file_gives_an_app_its_environment_and_limits(site):
    (site.folder / "tasks.py").write_text(
        HEAD + "KEY = os.environ['KEY']\n@app.job\ndef a(job): return [len(KEY), os.getpid()]"
    )
    program = {"python": "tasks:app", "env": {"KEY": "{{SECRET:key}}"}, "warm": {"max_jobs": 2}}
    (site.folder / "jobs.json").write_text(json.dumps({"programs": {"p": program}}))
    site.start("dev", "--jobs", "jobs.json", "--slots=1", *site.listen, MUSTER_SECRET_KEY="hunter2")
    with muster.Client(site.url) as client:
        results = [client.submit("a").result(60) for _ in range(3)]
    assert results[0] == results[1] != results[2]
    assert results[2][0] == 7


def test_a_reload_runs_the_new_code_and_no_process_outlives_a_killed_worker(site):
    source = HEAD + "@app.job\ndef a(job):\n    job.progress(1, str(os.getpid()))\n    {}"
    (site.folder / "tasks.py").write_text(source.format("return os.getpid()"))
    dev = site.dev("tasks:app")
    with muster.Client(site.url) as client:
        old = client.submit("a").result(60)
        (site.folder / "tasks.py").write_text(source.format("while True: pass"))
        dev.send_signal(signal.SIGHUP)
        eventually(lambda: not alive(old))
        handle = client.submit("a")
        new = eventually(lambda: handle.job().progress).stage
    assert alive(new)
    dev.kill()
    eventually(lambda: not alive(new))


def test_dev_follows_the_files_of_an_app_and_outlasts_a_broken_one(site):
    (site.folder / "words.py").write_text("WORD = 'old'")
    source = HEAD + "import words\n@app.job\ndef a(job):\n    return words.WORD\n"
    (site.folder / "tasks.py").write_text(source)
    site.dev("tasks:app")

    def workers():
        with urllib.request.urlopen(site.url + "/api/v1/queues/default/workers") as reply:
            return reply.read().decode()

    with muster.Client(site.url) as client:
        assert client.submit("a").result(60) == "old"
        (site.folder / "words.py").write_text("WORD = 'new'")
        eventually(lambda: client.submit("a").result(60) == "new")
        (site.folder / "tasks.py").write_text(source + "def (")
        eventually(lambda: "SyntaxError" in workers())
        assert client.submit("a").result(60) == "new"
        (site.folder / "tasks.py").write_text(source + "@app.job\ndef b(job):\n    return 1")
        assert client.submit("b").result(60) == 1


def test_a_worker_that_stops_hands_its_job_back_and_runs_exit_handlers(site):
    (site.folder / "tasks.py").write_text(
        HEAD + "import atexit\n@app.job\ndef a(job):\n    atexit.register(os.mkdir, 'bye')\n"
        "    job.progress(1)\n    time.sleep(600)"
    )
    site.start("admin", "serve", *site.listen)
    worker = site.start("worker", "run", "--python", "tasks:app", "--grace=0", until="joined")
    with muster.Client(site.url) as client:
        handle = client.submit("a")
        eventually(lambda: handle.job().progress)
        worker.terminate()
        assert worker.wait(60) == 0
        eventually(lambda: handle.job().state == "pending")
    assert (site.folder / "bye").exists()


def test_a_process_has_the_gpus_of_its_job(site):
    (site.folder / "tasks.py").write_text(
        HEAD + "SEEN = os.environ.get('CUDA_VISIBLE_DEVICES')\n@app.job\ndef a(job): return [SEEN, ','.join(job.gpus)]"
    )
    site.start("dev", "--python", "tasks:app", "--gpus=4,5", "--slots=3", *site.listen)
    with muster.Client(site.url) as client:
        handles = client.submit_many("a", [muster.NewJob({}, gpus=n % 3) for n in range(12)])
        results = [handle.result(60) for handle in handles]
    assert [(seen == given, len(given)) for seen, given in results] == [(True, 0), (True, 1), (True, 3)] * 4
