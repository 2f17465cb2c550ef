import asyncio
import inspect
import json
import os
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import muster
import pytest
from conftest import eventually, free_address
from tasks import Sum, Total, add, app, do, echo


@pytest.fixture
def proxy(shared):
    """It counts connections, and loses the next `lose` replies after the admin has acted."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            server.connections += 1
            host, port = shared.url.removeprefix("http://").split(":")
            with socket.create_connection((host, int(port))) as admin:
                replies = threading.Thread(target=self.answer, args=[admin])
                replies.start()
                try:
                    while data := self.request.recv(65536):
                        admin.sendall(data)
                except OSError:
                    pass
                admin.shutdown(socket.SHUT_RDWR)
                replies.join()

        def answer(self, admin):
            while data := admin.recv(65536):
                if server.lose:
                    server.lose -= 1
                    return self.request.shutdown(socket.SHUT_RDWR)
                self.request.sendall(data)
            return None

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads, server.connections, server.lose = True, 0, 0
        server.url = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def count(**filter):
    return len(list(app.client.list_jobs(**filter)))


def test_a_connection_is_kept_and_a_lost_reply_makes_no_second_job(proxy):
    with muster.Client(proxy.url) as client:
        assert [client.submit(echo, n).result(60) for n in range(5)] == list(range(5))
        assert proxy.connections == 1
        proxy.lose = 3
        assert not client.submit(echo, tags={"lost": "plain"}).duplicate
        proxy.lose = 2
        client.submit_many(echo, range(10), tags={"lost": "plain"})
    assert (proxy.lose, count(tags={"lost": "plain"})) == (0, 11)


def test_the_async_client_does_the_same_in_any_number_of_loops(proxy):
    client = muster.AsyncClient([free_address(), proxy.url])

    async def use():
        before = proxy.connections
        for n in range(5):
            handle = await client.submit(add, Sum([n]))
            assert (await handle.result(60), await handle.logs()) == (Total(n), "")
        assert proxy.connections == before + 1
        proxy.lose = 3
        await client.wait(await client.submit_many(echo, range(10), tags={"lost": "async"}), 60)
        return [job.payload async for job in client.list_jobs(tags={"lost": "async"})]

    assert asyncio.run(use()) == list(range(9, -1, -1))
    assert len(asyncio.run(use())) == 20


def test_a_task_that_is_canceled_in_a_request_stops(shared):
    id = echo.submit().id

    async def poll():
        while True:
            await app.async_client.job(id)

    async def use():
        for turns in range(1, 60):
            task = asyncio.ensure_future(poll())
            await asyncio.sleep(turns / 10_000)
            task.cancel()
            await asyncio.wait([task], timeout=30)
            assert task.cancelled()

    asyncio.run(use())


def test_the_two_clients_have_the_same_methods():
    for plain, other in [(muster.Client, muster.AsyncClient), (muster.Handle, muster.AsyncHandle)]:
        signatures = [
            {name: list(inspect.signature(it).parameters) for name, it in vars(kind).items() if name[0] != "_"}
            for kind in (plain, other)
        ]
        assert signatures[0] == signatures[1]


def test_more_tasks_can_wait_than_there_are_connections(shared):
    async def use():
        handles = await echo.submit_many_async(range(500), delay=1)
        return await asyncio.gather(*(handle.result(60) for handle in handles))

    assert asyncio.run(use()) == list(range(500))


@pytest.mark.filterwarnings("ignore:This process")
def test_a_forked_process_has_its_own_connections_and_ids(shared):
    echo.submit().result(60)
    child = os.fork()
    good = False
    try:
        good = all(echo.submit([child, n]).result(60) == [child, n] for n in range(30))
    finally:
        if child == 0:
            os._exit(0 if good else 1)
    assert (good, os.waitpid(child, 0)[1]) == (True, 0)


def test_a_timeout_says_why_and_leaves_the_job(shared):
    handle = echo.submit(id="a/b?é%", at=datetime.now() + timedelta(hours=1), require={"gpu": "a100"})
    for wait in (handle.result, lambda timeout: app.client.wait([handle], timeout)):
        with pytest.raises(TimeoutError, match="has not ended"):
            wait(0)
    assert (app.client.cancel([handle], reason="enough"), app.client.cancel(handle)) == (1, 1)
    with pytest.raises(muster.JobFailed, match="enough"):
        echo.handle(handle.id).result()


def test_an_id_never_gives_the_result_of_other_work(shared):
    assert [echo.submit(1, id="once").duplicate for _ in range(2)] == [False, True]
    with pytest.raises(muster.Conflict, match="another payload"):
        echo.submit(2, id="once")
    with pytest.raises(muster.Conflict, match="1 of the jobs were not made"):
        echo.submit_many([muster.NewJob(2, id="once"), 3])
    with pytest.raises(muster.Conflict, match="has the type echo"):
        add.handle("once").result(60)


def test_mistakes_are_named(shared):
    for mistake, kind, text in [
        (lambda: add.submit({"term": []}), TypeError, "unknown key 'term'"),
        (lambda: echo.submit(b""), TypeError, "JSON has no bytes"),
        (lambda: echo.submit("x" * 300_000), muster.Invalid, "256 KiB"),
        (lambda: echo.submit(tennant="a"), muster.Invalid, "tennant"),
        (lambda: echo.submit_many([1, 2], dedupe_key="k"), TypeError, "into one"),
        (lambda: app.client.job("none"), muster.NotFound, "none"),
        (lambda: app.client.wait(["none"]), muster.NotFound, "none"),
        (lambda: app.client.cancel("none"), muster.NotFound, "none"),
        (lambda: count(type=""), ValueError, "is empty"),
        (lambda: muster.Client("nats://localhost"), ValueError, "HTTP port"),
        (lambda: muster.Client(shared.nats).job("a"), muster.MusterError, "does not speak HTTP"),
        (lambda: muster.Client(free_address(), patience=0.1).job("a"), muster.Unavailable, "refused"),
    ]:
        with pytest.raises(kind, match=text):
            mistake()


def test_a_batch_takes_many_requests_and_is_followed_and_mended(shared):
    client = app.client
    handles = echo.submit_many(({"n": n, "pad": "x" * 200} for n in range(2100)), batch="sweep", max_running=4)
    batch = client.wait_batch("sweep", 120)
    assert (batch.state, batch.jobs["completed"], batch.raw["max_running"]) == ("completed", 2100, 4)
    assert [(job.id, job.result["n"]) for job in client.batch_results("sweep")] == [
        (handle.id, n) for n, handle in enumerate(handles)
    ]
    assert (count(batch="sweep"), count(batch="sweep", limit=1001), count(batch="sweep", where="result.n<7")) == (
        2100,
        1001,
        7,
    )
    do.submit_many(["fail"], batch="bad")
    assert (client.wait_batch("bad", 60).state, client.retry_batch("bad")) == ("failed", 1)
    echo.submit(batch="later", delay="1h")
    assert client.set_batch("later", max_failures=3).raw["max_failures"] == 3
    assert client.cancel_batch("later").state == "canceled"
    assert [batch.name for batch in client.list_batches(limit=2)] == ["later", "bad"]


def test_a_batch_misses_just_the_jobs_that_a_submit_has_left_out(shared):
    big = "x" * 200_000
    echo.submit_many([muster.NewJob(1, id="outside"), 2, 3])
    echo.submit_many([muster.NewJob(1, id="outside"), big, big], batch="grown")
    assert app.client.wait_batch("grown", 30).state == "completed"
    named = [muster.NewJob(big, id=name) for name in ("g1", "g2")]
    with pytest.raises(muster.Invalid):
        echo.submit_many([*named, muster.NewJob(big, id="g3", priority=2**40)], batch="grown")
    assert app.client.batch("grown").missing == 1
    echo.submit_many(named, batch="grown")
    assert app.client.batch("grown").missing == 1
    echo.submit_many([*named, muster.NewJob(big, id="g3")], batch="grown")
    assert app.client.wait_batch("grown", 30).state == "completed"


def test_a_token_is_sent_and_a_full_queue_says_what_got_in(site):
    tokens = [
        json.loads(site.run("token", "create", role, "--role", role, "--auth", "auth", "--json").splitlines()[0])[
            "token"
        ]
        for role in ("operator", "submitter")
    ]
    site.start("admin", "serve", "--auth", "auth", *site.listen)
    site.run("queue", "set", "max_backlog=1500", MUSTER_TOKEN=tokens[0])
    with pytest.raises(muster.Forbidden), muster.Client(site.url, token="") as client:
        client.submit("a")
    with muster.Client(site.url, token=tokens[1]) as client:
        with pytest.raises(muster.Full, match="the first 1000 jobs got in") as full:
            client.submit_many("a", range(2000), batch="cut")
        assert full.value.submitted == [job.id for job in client.batch_results("cut")]
        assert client.batch("cut").missing == 1000


def test_submits_and_waits_ride_through_a_takeover(site):
    (site.folder / "tasks.py").write_text("import muster\napp = muster.App()\n@app.job\ndef a(job): return job.payload")
    nodes = {name: [free_address() for _ in range(3)] for name in ("one", "two", "three")}
    routes = ",".join(node[2] for node in nodes.values())
    admins = {
        name: site.start(
            *["admin", "serve", "--name", name, "--data-dir", name, "--nats-listen", nats, "--http-listen", http],
            *["--cluster-listen", route, "--routes", routes],
            until="",
        )
        for name, (nats, http, route) in nodes.items()
    }
    site.start("worker", "run", "--python", "tasks", "--server", ",".join(n[0] for n in nodes.values()), until="joined")
    owner = eventually(lambda: [name for name in admins if "serving" in admins[name].log.read_text()])[0]
    urls = [nodes[name][1] for name in sorted(nodes, key=lambda name: name != owner)]
    with muster.Client(urls, patience=120) as client, ThreadPoolExecutor(8) as pool:

        def submit(n):
            if n == 100:
                admins[owner].kill()
            return client.submit("a", n).result(120)

        assert list(pool.map(submit, range(300))) == list(range(300))
        assert sorted(job.payload for job in client.list_jobs()) == list(range(300))
