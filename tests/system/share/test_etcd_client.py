"""The agent's client of etcd, against a real etcd: above all, what it says about a write's fate."""

import contextlib
import functools
import http.server
import json
import subprocess
import threading
import time
from types import SimpleNamespace

import pytest

from harness import BUILD, PATIENCE, check_no_sanitizer_report, environment, wait_for
from harness.etcd import Etcd, Proxy, make_certificate

SHORT = 0.6
WATCH_IS_ON = {"puts": [], "deletes": 0}


class Driver:
    """tests/system/etcd_client.c."""

    def __init__(self, urls, env=None, **options):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        self.process = subprocess.Popen(
            [BUILD / "tests/etcd_client", "--host=test", "--etcd", ",".join(urls), *flags],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
            env=environment(**env or {}))

    def send(self, verb, request=None):
        print(verb, json.dumps(request), file=self.process.stdin, flush=True)

    def read(self):
        return json.loads(self.process.stdout.readline())

    def start(self, *then, when=(), otherwise=(), timeout=PATIENCE):
        self.send("start", {"if": when, "then": then, "else": otherwise,
                            "timeout_ms": int(timeout * 1000)})

    def transact(self, *then, **rest):
        start = time.monotonic()
        self.start(*then, **rest)
        return SimpleNamespace(**self.read(), seconds=time.monotonic() - start)

    def create(self, key, value="1", **rest):
        return self.transact(["put", key, value], when=[["absent", key]],
                             otherwise=[["get", key]], **rest)

    def watch(self, prefix):
        self.send("watch", [prefix + "/", prefix + "0"])
        return self.read()

    def close(self):
        errors = self.process.communicate(timeout=PATIENCE)[1]
        check_no_sanitizer_report(errors)
        assert self.process.returncode == 0, errors


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def connect(cleanup):
    return lambda *urls, **options: cleanup.enter_context(
        contextlib.closing(Driver(urls, **options)))


@pytest.fixture
def make_proxy(cleanup):
    def make(url, mode="pass"):
        proxy = cleanup.enter_context(Proxy(url))
        proxy.mode = mode
        return proxy
    return make


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as etcd:
        yield etcd


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd"), tls=True) as etcd:
        etcd.enable_auth("agent", None, "/mine/")
        yield etcd


def tls(etcd):
    return {"ca": etcd.ca, "cert": etcd.cert, "key": etcd.key}


def fate(answer):
    return answer.result, answer.succeeded, answer.was_resent


DONE = "ANSWERED", True, False
DONE_EARLIER = "ANSWERED", False, True


def test_compares_choose_the_branch_and_each_operation_has_its_range(plain, connect):
    client = connect(plain.urls[0], env={"http_proxy": "http://127.0.0.1:1", "no_proxy": ""})
    assert fate(client.transact(*(["put", f"/t/{n}", f"v\0{n}"] for n in range(4)),
                                ["put", "/t/empty", ""])) == DONE
    for compare, holds in ((["is", "/t/1", "v\0001"], True), (["is", "/t/1", "v"], False),
                           (["is", "/t/empty", ""], True), (["is", "/t/no", ""], False),
                           (["absent", "/t/no"], True), (["absent", "/t/1"], False),
                           (["present", "/t/1"], True), (["present", "/t/no"], False)):
        answer = client.transact(["get", "/t/0"], when=[compare],
                                 otherwise=[["get", "/t/no"], ["get", "/t/no"]])
        assert (answer.succeeded, answer.ranges) == (
            holds, [[["/t/0", "v\0000"]]] if holds else [[], []]), compare
    answer = client.transact(["delete", "/t/0", "/t/2"], ["get", "/t/", "/t0", 2])
    assert answer.ranges == [[], [["/t/2", "v\0002"], ["/t/3", "v\0003"]]]
    assert answer.more == [False, True]
    assert list(plain.get("/t/")) == ["/t/2", "/t/3", "/t/empty"]


@pytest.mark.parametrize("kind", ["plain", "secure"])
def test_large_values_pass_and_what_is_too_large_is_refused(kind, request, connect):
    etcd = request.getfixturevalue(kind)
    client = connect(*etcd.urls, **tls(etcd) if etcd.tls else {})
    for number in range(5):
        assert fate(client.create(f"/mine/large/{number}", str(number) * 2**20)) == DONE
    [pairs] = client.transact(["get", "/mine/large/", "/mine/large0"]).ranges
    assert [value == str(n) * 2**20 for n, (_, value) in enumerate(pairs)] == [True] * 5
    for size in (1_700_000, 3_000_000):
        answer = client.create("/mine/huge", "x" * size)
        assert answer.result == "REFUSED" and "--max-request-bytes" in answer.error, answer
    answer = client.transact(*(["put", f"/mine/huge{n}", ""] for n in range(129)))
    assert answer.result == "REFUSED" and "--max-txn-ops" in answer.error
    assert etcd.get("/mine/huge") == {}


def test_refused_connections_are_passed_over_or_reported_at_once(plain, connect, make_proxy):
    first, second = (make_proxy(plain.urls[0], "refuse") for _ in range(2))
    client = connect(first.url, second.url)
    answer = client.create("/refused")
    assert answer.result == "UNREACHABLE" and answer.seconds < PATIENCE / 4
    assert second.url in answer.error and "check that etcd runs" in answer.error
    second.mode = "pass"
    assert fate(client.create("/refused")) == DONE
    first.mode = "pass"
    assert fate(client.create("/refused/again")) == DONE
    assert first.accepted == 0


def test_a_lost_reply_is_unknown_or_settled_by_the_next_member(plain, connect, make_proxy):
    proxy = make_proxy(plain.urls[0], "drop_replies")
    alone = connect(proxy.url)
    assert alone.create("/lost/1", "x" * 500_000, timeout=SHORT).result == "UNKNOWN"
    wait_for(lambda: plain.get("/lost/1"))
    assert alone.transact(["get", "/lost/1"], timeout=0.2).result == "UNREACHABLE"

    proxy.mode, proxy.drop_rate = "pass", 1
    answer = connect(proxy.url, plain.urls[0]).create("/lost/2", "mine")
    assert fate(answer) == DONE_EARLIER and answer.ranges == [[["/lost/2", "mine"]]]


def test_refused_connections_do_not_settle_an_earlier_attempt(plain, connect, make_proxy):
    proxy = make_proxy(plain.urls[0], "drop_replies")
    client = connect(proxy.url)
    client.start(["put", "/unsettled", "1"], timeout=1)
    wait_for(lambda: proxy.dropped)
    proxy.mode = "refuse"
    assert client.read()["result"] == "UNKNOWN"


def test_a_silent_member_gets_only_its_share_of_the_time(plain, secure, connect, make_proxy):
    silent = make_proxy(plain.urls[0], "silent")
    answer = connect(silent.url, plain.urls[0]).create("/silent", timeout=2)
    assert fate(answer) == ("ANSWERED", True, True)
    # Without a handshake, nothing was sent.
    silent = make_proxy(secure.urls[0], "silent")
    answer = connect(silent.url, **tls(secure)).create("/mine/silent", timeout=0.2)
    assert answer.result == "UNREACHABLE" and "no answer in time" in answer.error


def test_a_tls_connection_is_kept_until_it_fails(secure, connect, make_proxy):
    proxy = make_proxy(secure.urls[0])
    client = connect(proxy.url, **tls(secure))
    for number in range(20):
        assert fate(client.create(f"/mine/kept/{number}")) == DONE
    assert proxy.accepted == 1

    # Here libcurl would send the request again by itself.
    proxy.mode = "drop_replies"
    client.start(["put", "/mine/resent", "1"], when=[["absent", "/mine/resent"]])
    wait_for(lambda: secure.get("/mine/resent"))
    wait_for(lambda: proxy.dropped)
    proxy.mode = "pass"
    proxy.cut()
    assert fate(SimpleNamespace(**client.read())) == DONE_EARLIER

    proxy.mode = "silent"
    assert client.create("/mine/after", timeout=SHORT).result == "UNKNOWN"
    proxy.mode = "pass"
    assert fate(client.create("/mine/after")) == DONE


def test_mistakes_about_tls_are_named_and_write_nothing(plain, secure, connect, folder):
    other_ca, _ = make_certificate(folder, "ca", "Another authority", signed=False)
    cert, key = make_certificate(folder, "client", "agent")
    for url, options, advice in (
            (secure.urls[0], {**tls(secure), "ca": other_ca}, "set ca to the authority"),
            (secure.urls[0], {}, "set ca to the authority"),
            (secure.urls[0], {**tls(secure), "ca": key}, "ca is a readable PEM file"),
            (secure.urls[0], {"ca": secure.ca}, "set cert and key"),
            (secure.urls[0], {"ca": secure.ca, "cert": cert, "key": key}, "set cert and key"),
            (secure.urls[0], {**tls(secure), "key": key}, "of one pair"),
            (plain.urls[0].replace("http", "https"), {}, "this port speaks TLS")):
        answer = connect(url, **options).create("/mine/mistake")
        assert answer.result == "UNREACHABLE" and answer.seconds < PATIENCE / 4, answer
        assert url in answer.error and advice in answer.error, answer
    assert secure.get("/mine/mistake") == {}
    answer = connect(secure.urls[0].replace("https", "http")).transact(["get", "/"], timeout=SHORT)
    assert answer.result == "UNREACHABLE" and "https://" in answer.error, answer


def test_a_web_server_is_not_taken_for_etcd(connect, cleanup, folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = cleanup.enter_context(http.server.HTTPServer(("127.0.0.1", 0), handler))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    cleanup.callback(server.shutdown)
    answer = connect(f"http://127.0.0.1:{server.server_port}").transact(["get", "/"], timeout=SHORT)
    assert answer.result == "UNREACHABLE" and "client port of an etcd" in answer.error, answer


def test_a_certificate_has_only_the_rights_of_its_user(secure, connect):
    client = connect(*secure.urls, **tls(secure))
    answer = client.create("/theirs")
    assert answer.result == "REFUSED" and "role with readwrite" in answer.error
    assert "role with readwrite" in client.watch("/theirs")["error"]
    assert client.watch("/mine/rights") == WATCH_IS_ON


def test_a_password_logs_in_as_often_as_needed(folder, connect):
    (folder / "right").write_text("open sesame\n")
    (folder / "wrong").write_text("open barley\n")
    with Etcd(folder / "etcd", flags=["--auth-token-ttl", 1, "--logger", "zap"]) as etcd:
        caller, watcher = (connect(*etcd.urls, user="agent", password_file=folder / "right")
                           for _ in range(2))
        assert fate(caller.create("/mine/before")) == DONE
        etcd.enable_auth("agent", "open sesame", "/mine/")
        assert fate(caller.create("/mine/1")) == DONE
        assert fate(watcher.create("/mine/2")) == DONE
        assert caller.create("/theirs").result == "REFUSED"
        answer = connect(*etcd.urls, user="agent", password_file=folder / "wrong").create("/mine/3")
        assert answer.result == "REFUSED" and "password_file" in answer.error
        assert "barley" not in answer.error
        answer = connect(*etcd.urls).create("/mine/3")
        assert answer.result == "REFUSED" and "wants a login" in answer.error

        def expired_tokens():
            return etcd.members[0].log_file.read_text().count('"user-name":"agent","token"')

        wait_for(lambda: expired_tokens() >= 2, "the tokens to expire")
        assert watcher.watch("/mine") == WATCH_IS_ON
        assert fate(caller.create("/mine/3")) == DONE
        assert watcher.read()["puts"] == [["/mine/3", "1"]]


def test_a_full_quota_refuses_only_what_was_not_written(folder, connect):
    with Etcd(folder / "etcd", flags=["--quota-backend-bytes", 2**20]) as etcd:
        clients = [connect(*etcd.urls) for _ in range(4)]
        results = {}
        # Writers side by side can get past etcd's first check, to be applied and refused at once.
        while "REFUSED" not in results.values():
            assert len(results) < 2000
            keys = [f"/full/{len(results) + number}" for number in range(len(clients))]
            for client, key in zip(clients, keys):
                client.start(["put", key, "x" * 20_000], when=[["absent", key]])
            results.update((key, client.read()["result"]) for client, key in zip(clients, keys))
        stored = etcd.get("/full/")
        assert [key for key in results if results[key] != "REFUSED"] == [
            key for key in results if key in stored]

        answer = clients[0].create("/more")
        assert answer.result == "REFUSED" and "alarm disarm" in answer.error
        # With no compare, nothing can show that it was not applied.
        answer = clients[0].transact(["put", "/more", "1"])
        assert answer.result == "UNKNOWN" and "alarm disarm" in answer.error
        assert fate(clients[0].transact(["delete", "/full/", "/full0"])) == DONE
        etcd.compact()
        etcd.ctl("defrag")
        etcd.ctl("alarm", "disarm")
        assert fate(clients[0].create("/more")) == DONE


def test_members_may_fail_as_long_as_most_are_left(folder, connect):
    with Etcd(folder / "etcd", members=3) as etcd:
        client, watcher = connect(*etcd.urls), connect(etcd.urls[2])
        assert fate(client.create("/q/1")) == DONE
        etcd.members[0].kill()
        assert client.create("/q/2").result == "ANSWERED"
        etcd.wait_until_healthy()
        assert watcher.watch("/q") == WATCH_IS_ON
        etcd.members[1].kill()
        assert "no quorum" in watcher.read()["error"]
        answer = client.create("/q/never", timeout=1)
        assert answer.result == "UNREACHABLE" and "no quorum" in answer.error
        client.start(["put", "/q/3", "1"])
        etcd.members[0].start()
        assert client.read()["result"] == "ANSWERED"
        assert list(etcd.get("/q/")) == ["/q/1", "/q/2", "/q/3"]


@pytest.mark.threads
@pytest.mark.parametrize("kind", ["plain", "secure"])
def test_a_watch_tells_of_changes_and_moves_on_after_a_failure(kind, request, connect, make_proxy):
    etcd = request.getfixturevalue(kind)
    options = tls(etcd) if etcd.tls else {}
    first, second = make_proxy(etcd.urls[0]), make_proxy(etcd.urls[0])
    watcher, writer = connect(first.url, second.url, **options), connect(*etcd.urls, **options)
    assert watcher.watch("/mine/w") == WATCH_IS_ON
    for size in (1, 16_000, 40_000, 600_000, 1):
        writer.transact(["put", "/mine/w/a", "x" * size], ["put", "/mine/x", ""])
        assert watcher.read() == {"puts": [["/mine/w/a", "x" * size]], "deletes": 0}
    writer.transact(["delete", "/mine/w/a"], ["put", "/mine/w/b", "2"])
    assert watcher.read() == {"puts": [["/mine/w/b", "2"]], "deletes": 1}
    first.cut()
    assert first.url in watcher.read()["error"]
    assert watcher.watch("/mine/w") == WATCH_IS_ON
    watcher.send("interrupt")
    assert f"{second.url}: the call was interrupted" in watcher.read()["error"]
    assert watcher.watch("/mine/w") == WATCH_IS_ON
    assert (first.accepted, second.accepted) == (2, 1)


@pytest.mark.threads
def test_shutting_down_ends_every_call(plain, connect, make_proxy):
    proxy = make_proxy(plain.urls[0], "drop_replies")
    client = connect(proxy.url)
    client.start(["put", "/down/1", "1"], timeout=3600)
    wait_for(lambda: proxy.dropped)
    client.send("shut-down")
    assert client.read()["result"] == "UNKNOWN"
    assert client.create("/down/2").result == "UNREACHABLE"
    assert "interrupted" in client.watch("/down")["error"]
    assert proxy.accepted == 1
