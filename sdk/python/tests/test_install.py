"""The package as users get it, in a fresh environment outside the checkout."""

import re
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

SDK = ROOT / "sdk" / "python"

APP = """
import muster
app = muster.App()

@app.job
def where(job: muster.Job[int]) -> tuple[int, str]:
    return job.payload + 1, muster.__file__
"""


def run(site, *args, **env):
    done = subprocess.run(args, cwd=site.folder, env=site.env | env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(site):
    run(site, sys.executable, "-m", "pip", "wheel", "--no-index", "--wheel-dir", "dist", SDK)
    return next(site.folder.glob("dist/muster_jobs-*-py3-none-any.whl"))


def git_url(site):
    # A repository of its own has what is not committed yet too.
    shutil.copytree(SDK, site.folder / "origin/sdk/python", ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for args in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m."],
    ):
        run(site, "git", "-C", "origin", *args)
    return f"muster-jobs @ git+file://{site.folder}/origin#subdirectory=sdk/python"


def sdist(site):
    build = "import backend; print(backend.build_sdist('.'))"
    return site.folder / run(site, sys.executable, "-c", build, PYTHONPATH=str(SDK / "packaging")).strip()


@pytest.mark.parametrize("source", [wheel, git_url, sdist])
def test_an_installed_package_submits_and_runs_a_job(site, source):
    venv = site.folder / "venv"
    run(site, sys.executable, "-m", "venv", "--without-pip", venv)
    run(site, sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-index", source(site))
    (site.folder / "tasks.py").write_text(APP)
    site.dev("tasks:app", VIRTUAL_ENV=str(venv))
    submit = "from tasks import where; print(*where.submit(2**63).result(60))"
    number, path = run(site, venv / "bin/python", "-c", submit, MUSTER_URL=site.url).split()
    assert (int(number), path.startswith(f"{venv}/lib/")) == (2**63 + 1, True)
    assert list(venv.glob("lib/*/site-packages/muster/py.typed"))


def test_the_examples_in_the_manual_are_well_typed_and_work(site):
    blocks = re.findall(r"```python\n# (\w+\.py)\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    for name, text in blocks:
        with (site.folder / name).open("a") as file:
            file.write(text)
    (site.folder / "story.txt").write_text("once upon a time")
    env = {"PYTHONPATH": str(SDK), "MUSTER_URL": site.url}
    run(site, sys.executable, "-m", "mypy", "--strict", ".", MYPYPATH=str(SDK))
    assert "1 passed" in run(site, sys.executable, "-m", "pytest", "test_tasks.py", **env)
    site.dev("tasks:app")
    printed = run(site, sys.executable, "submit.py", **env)
    promised = re.findall(r"# → (.*)", (site.folder / "submit.py").read_text())
    assert printed.splitlines() == promised != []
