"""The Python package beside forks and event loops."""

import os
import signal

import pytest

from harness.consumers import ask, free_port, wait_for_states
from harness.packages import PYTHON, Program, python_environment
from harness.scopes import APPS, PROD, with_keys

WSGI = """
import os, metabased
settings = metabased.follow("/apps/shop/prod")
told = []
settings.on_change(lambda now, before: told.append(now["port"]))
def application(environ, respond):
    respond("200 OK", [])
    return [f"{os.getpid()} {settings['port']} {told}".encode()]
"""
ASYNCIO = """
import asyncio, metabased
async def main():
    settings = await asyncio.to_thread(metabased.follow, "/apps/shop/prod")
    loop, ports = asyncio.get_running_loop(), asyncio.Queue()
    @settings.on_change
    async def check(now, before):
        await asyncio.sleep(0)
        if now["port"] == 13 or asyncio.get_running_loop() is not loop:
            raise ValueError("unlucky")
    settings.on_change(lambda now, before: ports.put_nowait(now["port"]))
    print("ready", flush=True)
    print(await ports.get(), flush=True)
    await asyncio.to_thread(settings.update, {"port": 2})
    print(settings["port"], await ports.get())
asyncio.run(main())
"""
ENDING_LOOP = """
import asyncio, sys, metabased
settings = metabased.follow("/apps/shop/prod")
async def main():
    is_called = asyncio.Event()
    @settings.on_change
    async def check(now, before):
        if now["port"] == 13:
            raise asyncio.CancelledError
        if now["port"] == 1:
            is_called.set()
            await asyncio.Event().wait()
    print("ready", flush=True)
    await is_called.wait()
asyncio.run(main())
settings.update({"port": 1})  # which waits for the next report
print(settings["port"], flush=True)
sys.stdin.read()
"""
FORKING_CALLBACK = """
import os, sys, time, metabased
settings = metabased.follow("/apps/shop/prod")
@settings.on_change
def start_worker(now, before):
    if now["port"] == 1 and os.fork() == 0:
        print(settings["port"], flush=True)
        while settings["port"] == 1:
            time.sleep(0.01)
        print(settings["port"], flush=True)
        os._exit(0)
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def start(daemon, code):
    program = daemon.spawn(PYTHON, "-c", code, env=python_environment(daemon))
    assert program.stdout.readline() == "ready\n"
    return program


def test_each_of_gunicorns_workers_follows(daemon):
    pytest.importorskip("gunicorn")
    (daemon.home / "shop.py").write_text(WSGI)
    port = free_port()
    master = daemon.spawn(PYTHON, "-m", "gunicorn", "--preload", "--workers", 2, "--bind",
                          f"127.0.0.1:{port}", "shop", cwd=daemon.home,
                          env=python_environment(daemon))

    def workers():
        return {each["pid"] for each in daemon.status()["consumers"]} - {master.pid}

    def check_answers(ending):
        """One worker is stopped, so that the other must answer."""
        wait_for_states(daemon, "well", "well", "well")
        first, second = workers()
        for asked, stopped in ((first, second), (second, first)):
            os.kill(stopped, signal.SIGSTOP)
            try:
                daemon.wait_for(lambda: ask(port) == f"{asked} {ending}")
            finally:
                os.kill(stopped, signal.SIGCONT)

    try:
        check_answers("443 []")
        daemon.client.put(PROD, "port", 1)
        check_answers("1 [1]")
        os.kill(killed := min(workers()), signal.SIGKILL)
        daemon.wait_for(lambda: len(workers() - {killed}) == 2, "a new worker")
        daemon.restart().client.put(PROD, "port", 2)
        check_answers("2 [1, 2]")
    finally:
        master.terminate()
        assert master.wait() == 0
    wait_for_states(daemon)


def test_the_child_of_a_callback_has_the_new_settings_and_follows(daemon):
    program = start(daemon, FORKING_CALLBACK)
    for port in (1, 2):
        daemon.client.put(PROD, "port", port)
        assert program.stdout.readline() == f"{port}\n"
    assert program.communicate()[0] == ""


def test_callbacks_run_on_the_event_loop(daemon):
    program = start(daemon, ASYNCIO)
    daemon.client.put(PROD, "port", 13)
    wait_for_states(daemon, "failed")
    assert "ValueError: unlucky" in daemon.status()["attention"][0]
    daemon.client.put(PROD, "port", 1)
    assert (program.communicate()[0], program.returncode) == ("1\n2 2\n", 0)


def test_it_follows_on_after_what_is_no_exception_and_what_it_cannot_read(daemon):
    daemon.mbctl("load", PROD, "-", "--define", input="routes: [{a: 1}]")
    app = Program("python", daemon).follow()
    app("settings.on_change(lambda now, _: now['port'] == 13 and exec('raise GeneratorExit'))")
    app("sys.set_int_max_str_digits(4300)")
    for name, bad, good in (("port", 13, 1), ("routes", "9" * 5000, 1)):
        daemon.client.put(PROD, name, bad)
        wait_for_states(daemon, "failed")
        daemon.client.put(PROD, name, good)
        wait_for_states(daemon, "well")
        assert app.get(name) == good


def test_the_end_of_a_loop_is_no_failure_of_the_callback_that_it_cancels(daemon):
    program = start(daemon, ENDING_LOOP)
    daemon.client.put(PROD, "port", 13)
    wait_for_states(daemon, "failed")
    daemon.client.put(PROD, "port", 1)
    assert program.stdout.readline() == "1\n"
    wait_for_states(daemon, "well")
