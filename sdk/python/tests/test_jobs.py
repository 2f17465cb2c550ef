"""What becomes of jobs in a real worker."""

import json
import os

import muster
import pytest
from conftest import alive, eventually
from tasks import Sum, Total, add, app, configured, do, echo, nap, pid, split, stubborn

pytestmark = pytest.mark.usefixtures("shared")


def error_of(handle):
    with pytest.raises(muster.JobFailed) as failure:
        handle.result(60)
    return failure.value.job.error


def process():
    return pid.submit().result(60)


def cancel_once_running(handle):
    progress = eventually(lambda: handle.job().progress)
    handle.cancel()
    return progress


def test_a_dataclass_goes_in_and_out_with_integers_past_64_bits(shared):
    assert add.submit(Sum([2**63, 2**64, 1]), tenant="acme").result(60) == Total(2**63 + 2**64 + 1)
    output = shared.run("job", "submit", "add", f"terms:=[{-(2**70)}]", "--wait", "--json")
    assert f'"value":{-(2**70)}' in output
    assert "Add some numbers." in shared.run("type", "list")


@pytest.mark.parametrize(
    "payload", [None, 0.1, "\u2028\n😀\0", os.fsdecode(b"caf\xe9"), ["中" * 80_000], {"id": 10**400}]
)
def test_plain_json_comes_back_as_it_went(payload):
    assert echo.submit(payload).result(60) == payload


def test_noise_goes_to_the_jobs_own_log_and_the_process_stays():
    first, noisy, quiet = process(), do.submit("noise"), echo.submit()
    assert noisy.result(60) == "right"
    log = noisy.logs()
    assert log.startswith('{"id":1,"result":"wrong"}\ufffd raw\nfrom C\nfrom a child\n.\n')
    assert log.endswith("INFO mine: from logging\n\\udce9\n")
    assert (quiet.result(60), quiet.logs()) == ({}, "")
    assert do.submit("flood").result(60) == "é" * 100_000
    assert process() == first


def test_an_exception_fails_the_job_with_its_traceback():
    first, handle = process(), do.submit("fail", retry_limit=1)
    error = error_of(handle)
    assert error.startswith("KeyError: 'key'\nTraceback (most recent call last):\n")
    assert "in fail" in error
    assert "_serve.py" not in error
    assert len(handle.job().attempts) == 2
    error = error_of(do.submit("deep"))
    assert error.startswith("ValueError: first")
    assert error.endswith("last")
    assert error_of(do.submit("leave")).startswith("SystemExit: 0")
    assert process() == first


def test_what_cannot_work_is_not_retried(shared):
    for handle, text in [
        (do.submit("give_up", retry_limit=3), "hopeless"),
        (do.submit("not_json", retry_limit=3), "its result cannot be JSON"),
        (app.client.submit("add", {"terms": [1, "x"]}, retry_limit=3), "payload.terms.1: expected a whole number"),
        (app.client.submit("add", {"terms": [], "nose": ""}, retry_limit=3), "unknown key 'nose'"),
    ]:
        assert text in error_of(handle)
        assert len(handle.job().attempts) == 1
    assert "cannot read the job" in shared.run("job", "submit", "echo", "n:=" + "9" * 5000, "--wait", status=1)


def test_a_snooze_spends_no_retry():
    assert do.submit("snooze_once", retry_limit=0).result(60) == "awake"


def test_a_crash_fails_only_its_own_job():
    before, crashed, after = pid.submit(), do.submit("crash"), pid.submit()
    assert error_of(crashed).startswith("the program ended before it replied: signal: segmentation fault")
    assert crashed.logs().startswith("last words\n")
    assert "in crash" in crashed.logs()
    assert before.result(60) != after.result(60)


@pytest.mark.parametrize("name", ["busy", "busy_reporting"])
def test_a_busy_loop_is_canceled_and_its_process_stays(name):
    first, handle = process(), do.submit(name)
    cancel_once_running(handle)
    assert process() == first
    assert (handle.job().state, handle.logs()) == ("canceled", "saved\n" * (name == "busy"))


def test_a_timeout_stops_a_busy_loop():
    first = process()
    assert error_of(do.submit("busy", execution_timeout=0.5)).startswith("timed out after")
    assert process() == first


def test_a_handler_that_will_not_stop_is_killed():
    first, handle = process(), stubborn.submit()
    cancel_once_running(handle)
    assert process() != first
    assert not alive(first)
    assert "muster: killed a process that was still running 300ms after TERM" in handle.logs()


@pytest.mark.parametrize("name", ["busy_in_a_thread", "busy_in_a_child", "busy_in_a_library"])
def test_a_cancel_that_may_have_left_work_or_a_lock_behind_ends_the_process(name):
    first = process()
    progress = cancel_once_running(do.submit(name))
    assert process() != first
    assert not alive(progress.stage or first)


def test_async_handlers_share_a_loop_and_are_canceled_at_an_await():
    first, handle = process(), nap.submit(600)
    cancel_once_running(handle)
    assert (nap.submit(0).result(60), process(), handle.logs()) == (1, first, "woke\n")


def test_a_canceled_job_does_not_go_on_in_a_thread_that_an_earlier_one_started(shared):
    do.submit("in_a_pool_thread").result(60)
    first = process()
    shared.run("type", "set", "do", "stop_timeout=300ms")
    cancel_once_running(do.submit("in_a_pool_thread", priority=600))
    shared.run("type", "set", "do", "stop_timeout:=null")
    assert process() != first


def test_the_tasks_of_a_failed_job_never_run_in_another():
    first, handle = process(), do.submit("gather")
    assert error_of(handle).startswith("ValueError: bad")
    assert (handle.logs(), alive(first)) == ("slow has ended\n", False)


def test_the_next_job_has_its_folder_and_its_output(shared):
    do.submit("wander").result(60)
    handle = do.submit("look_around")
    assert (handle.result(60), handle.logs()) == (str(shared.folder), "heard\n")


def test_a_forked_child_keeps_its_exit_status():
    assert do.submit("fork").result(60) == 3


def test_a_context_variable_does_not_reach_the_next_job():
    assert [do.submit("remember", tenant=name).result(60) for name in "ab"] == ["none", "none"]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_job_can_use_multiprocessing(method):
    handle = do.submit("in_a_pool", tenant=method)
    assert (handle.result(60), handle.logs()) == ([4, 9], "")
    error_of(do.submit("crash"))  # Its helper process must not be there for the other tests.


def test_a_join_gets_the_results_of_its_siblings_in_order():
    assert split.submit(12).result(60) == Total(66 + 12 * 2**64, [f"add-{n}" for n in range(1, 13)])


def test_a_detector_config_and_secrets(shared):
    eventually(lambda: len(list(app.client.list_jobs(type="configured", state="completed"))) == 2)
    second, first = app.client.list_jobs(type="configured")
    assert (first.result, second.tenant, second.raw["summary"]) == ("fast 90.5 1024 1.0", "acme", "the second")
    assert app.client.logs(first.id) == "the key is ***\n"
    shared.run("type", "set", "configured", "config.pause=1.5ms", "config.size=1MiB", "config.rate=2")
    assert configured.submit("x").result(60) == "x 0.0015 1048576 2.0"
    assert "over the maximum" in shared.run("type", "set", "configured", "config.pause=2h", status=2)


def test_the_typed_policy_has_every_setting_that_a_function_can(shared):
    schema = json.loads(shared.run("init", "--schema"))
    settings = schema["properties"]["types"]["additionalProperties"]["properties"]["policy"]["properties"]
    assert set(muster.Policy.__annotations__) == {key for key in settings if "services" not in key}
