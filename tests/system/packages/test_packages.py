"""What the packages for Python and Node.js both do."""

import contextlib
import json
import select
import socket
import socketserver
import threading

import pytest

from harness import OTHER_USER, needs_root, wait_for
from harness.api import number
from harness.consumers import states, wait_for_states
from harness.packages import Failure, Program
from harness.rollouts import drafts, member_states, roll_out, store
from harness.scopes import APPS, AWKWARD, PROD, SHOP, with_keys

SCHEMA = """
scope: /apps/shop
properties:
  big: {type: int, default: 9007199254740993}
  ratio: {type: float, default: 2}
  debug: {type: bool, default: off}
  upload: {type: size, default: 1.5K}
  routes: {type: json, default: '{"a.b": [18446744073709551615, 0.5, "12345678901234567890"]}'}
  log: {type: string, default: "30s"}
  log.level: {type: duration, default: 1h 0.5ms}
  url: {type: string}
"""


@pytest.fixture
def daemon(make_daemon):
    reader = {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}
    daemon = make_daemon(with_keys(APPS), config={"access": [reader]})
    daemon.mbctl("schema", "apply", "-", input=SCHEMA)
    daemon.client.put(PROD, "token", "hunter2")
    daemon.mbctl("set", PROD, "url", "--ref", "db://${token}@${location}")
    return daemon


@pytest.fixture(params=["python", "node"])
def language(request):
    return request.param


@pytest.fixture
def app(language, daemon):
    return Program(language, daemon)


def test_values_have_the_languages_types_and_can_be_written_back(app, daemon):
    values = app.follow()("dict(settings)", "Object.fromEntries(settings)")
    own = {"big": 2**53 + 1, "db.timeout": "datetime.timedelta(seconds=30)",
           "log.level": "datetime.timedelta(seconds=3600, microseconds=500)",
           "routes": {"a.b": [2**64 - 1, 0.5, "12345678901234567890"]}} if app.is_python else {
           "big": f"{2**53 + 1}n", "db.timeout": 30000, "log.level": 3600000.5,
           "routes": {"a.b": [f"{2**64 - 1}n", 0.5, "12345678901234567890"]}}
    assert values == {"debug": False, "hosts": ["a b", "c"], "level": "info", "location": "eu",
                      "log": "30s", "path": "/srv", "port": 443, "ratio": 2, "token": "hunter2",
                      "upload": 1536, "url": "db://hunter2@eu", **own}
    assert isinstance(values["ratio"], float) == app.is_python
    assert "hunter2" not in app.printed() and "(secret)" in app.printed()

    typed = json.loads(daemon.client("GETCONFIG", 0, PROD, "TYPED"))
    app("settings.update({name: settings[name] for name in settings if name != 'url'})",
        "settings.update(Object.fromEntries([...settings].filter(([name]) => name !== 'url')))")
    assert json.loads(daemon.client("GETCONFIG", 0, PROD, "TYPED")) == typed
    assert daemon.client.get(PROD, "log.level") == "1h500us"
    assert app.end() == ""


def test_an_update_is_one_transaction_and_is_read_at_once(app, daemon):
    app.follow(name="the shop")("(kept := settings.snapshot())", "kept = settings.snapshot()")
    values = {"path": AWKWARD, "hosts": [], "routes": "text", "PORT": 1}
    assert app.update(values, "Why") == number(daemon.client)
    [entry] = daemon.client("LOG", PROD, "COUNT", 1)
    assert (entry["message"], entry["program"], entry["total"]) == ("Why", "the shop", 4)
    assert [app.get(name.lower()) for name in values] == [*values.values()]
    assert app("kept.get('port')") == 443
    assert app("[settings.update({'port': n}) and settings['port'] for n in (2, 3)][1]",
               "await settings.update({port: 3}), settings.get('port')") == 3
    assert app.update({"port": 3}) == 0
    assert app.update({"port": None}) and app.get("port") == 8080

    before = number(daemon.client)
    with pytest.raises(Failure, match="INVALID_DATA (?=.*port)(?=.*level)"):
        app.update({"path": "/x", "port": 70000, "level": "loud"})
    with pytest.raises(Failure, match="TypeError path"):
        app.update({"path": ["/x"]})
    with pytest.raises(Failure, match="token"):
        app.update({"token": "(secret)"})
    assert number(daemon.client) == before


def test_a_value_that_would_be_written_as_another_is_refused(app, daemon):
    app.follow()
    before = number(daemon.client)
    for values in (["{'token': 'a\\ud800'}"], ["{'hosts': ['\\udc00']}"],
                   ["{'big': 2.0**60}"], ["{'upload': 2.0**60}"],
                   ["{'routes': [{1}]}", "{routes: [new Set([1])]}"]):
        with pytest.raises(Failure, match="TypeError|UnicodeEncodeError|INVALID_DATA"):
            app(*(f"settings.update({each})" for each in values))
    assert number(daemon.client) == before
    assert app.update({"path": "\N{ROCKET}"}) and app.get("path") == "\N{ROCKET}"


def test_it_rides_out_a_restart_and_a_missing_key(app, daemon):
    with pytest.raises(Failure, match="PATH_NOT_FOUND"):
        app.follow("/apps/none")
    with pytest.raises(Failure, match="DISCONNECTED .*/nowhere"):
        app.follow(socket=f"{daemon.home}/nowhere", timeout=0)
    with pytest.raises(Failure, match="TypeError"):
        app("follow(None)", "follow()")
    app.follow().be_picky()
    for port, stop in ((1, daemon.stop), (2, daemon.kill)):
        before = app.get("port")
        stop()
        assert app.get("port") == before
        daemon.start().client.put(PROD, "port", port)
        daemon.wait_for(lambda: app.get("port") == port)
    wait_for_states(daemon, "well")
    daemon.client.delete(PROD)
    wait_for_states(daemon, "failed")
    assert app.get("port") == 2
    daemon.client.add(PROD)
    wait_for_states(daemon, "well")
    assert app("calls") == [[443, 1], [1, 2], [2, 8080]]
    app("settings.close()")
    wait_for_states(daemon)
    assert app.get("port") == 8080 and "keeping the last good settings" in app.end()


def test_a_finished_program_ends_after_a_restart_of_the_daemon(app, daemon):
    app.follow()
    wait_for_states(daemon.restart(), "well")
    app.process.stdin.close()
    daemon.wait_for(lambda: app.process.poll() == 0, "the program to end")


def test_a_callback_that_raises_goes_back_and_says_why(app, daemon):
    app.follow().be_picky()
    daemon.client.put(PROD, "port", 13)
    bad = number(daemon.client)
    wait_for_states(daemon, "failed")
    wait_for_states(daemon.restart(), "failed")
    [sentence] = daemon.status()["attention"]
    assert "unlucky, for (secret)" in sentence and f"rollback --change {bad}`" in sentence
    assert app.get("port") == 443
    daemon.mbctl("rollback", "--change", bad)
    wait_for_states(daemon, "well")
    assert app("calls") == [[443, 13], [13, 443]]
    daemon.stop()
    errors = app.end()
    assert "unlucky" in errors and "hunter2" not in errors


def test_a_secret_stays_hidden_however_an_error_quotes_it(app, daemon):
    lines = ["first" * 9 + "\N{EURO SIGN}", "second" * 9 + '"\\']
    daemon.client.put(PROD, "token", "\n".join(lines))
    app.follow()("""settings.on_change(lambda now, _: getattr(now, "\\n  ".join([
                        *now["token"].split(), json.dumps(now["token"]),
                        str(now["token"].encode())])))""".replace("\n", ""),
                 """settings.on("change", (now) => {
                        const cause = new Error(now.get("token"));
                        throw Object.assign(new Error("bad", {cause}), {key: cause.message});
                    })""".replace("\n", ""))
    daemon.client.put(PROD, "port", 13)
    wait_for_states(daemon, "failed")
    said = str(daemon.status()) + app.end()
    assert "(secret)" in said and "firstfirst" not in said and "secondsecond" not in said


def test_a_callback_that_raises_ends_a_trial(app, daemon):
    app.follow().be_picky()
    daemon.mbctl("set", PROD, "port", 13, "--for", "1h")
    daemon.wait_for(lambda: daemon.client.get(PROD, "port") == "443")
    assert "hunter2" not in str(daemon.client("LOG", PROD, "COUNT", 1))
    wait_for_states(daemon, "well")
    assert (app.get("port"), app("calls")) == (443, [[443, 13], [13, 443]])


def test_a_callback_that_raises_ends_a_rollout(language, daemon):
    apps = [Program(language, daemon).follow().be_picky() for _ in range(2)]
    wait_for_states(daemon, "well", "well")
    store(daemon, "port", 13, draft="bad", path=PROD)
    ended = daemon.mbctl("draft", "rollout", "bad", "--waves", "1,100%", status=6)
    assert "unlucky, for (secret)" in ended.stderr
    wait_for_states(daemon, "well", "well")
    assert sorted(app("calls") for app in apps) == [[], [[443, 13], [13, 443]]]
    assert [app.get("port") for app in apps] == [443, 443]
    assert (daemon.client.get(PROD, "port"), drafts(daemon)) == ("443", ["bad"])

    store(daemon, "port", 1, draft="good", path=PROD)
    daemon.mbctl("draft", "rollout", "good", "--waves", "1,100%", "--bake", "10ms")
    wait_for_states(daemon, "well", "well")
    assert sorted(app("calls") for app in apps) == [[[443, 1]], [[443, 13], [13, 443], [443, 1]]]


def test_without_its_daemon_it_gives_up_a_draft_but_not_one_that_was_committed(app, daemon):
    app.follow().be_picky()
    store(daemon, "port", 1, path=PROD)
    daemon.mbctl("draft", "rollout", "d", "--bake", "0s")
    wait_for_states(daemon, "well")
    store(daemon, "port", 2, path=PROD)
    roll_out(daemon)
    daemon.wait_for(lambda: member_states(daemon) == ["baking"])
    daemon.kill()
    wait_for(lambda: app("calls") == [[443, 1], [1, 2], [2, 1]], "the settings to go back")
    daemon.start()
    wait_for_states(daemon, "well")
    assert (app.get("port"), len(app("calls"))) == (1, 3)


@needs_root
def test_a_user_without_the_right_gets_all_but_the_secrets(language, daemon):
    app = Program(language, daemon, OTHER_USER).follow()
    assert [app.get(name) for name in ("port", "token", "url")] == [443, None, None]
    if app.is_python:
        with pytest.raises(Failure, match="KeyError .*token is a secret"):
            app("settings['token']")
    with pytest.raises(Failure, match="ACCESS_DENIED"):
        app.update({"port": 1})
    wait_for_states(daemon, "well")
    daemon.configure({"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read", "secrets"]}]})
    daemon.client("RELOAD")
    daemon.wait_for(lambda: app.get("url") == "db://hunter2@eu")


WRITING_CALLBACKS = {"python": """
import asyncio, metabased
metabased._follower.CATCH_UP_SECONDS = 3600
async def main():
    settings, is_done = metabased.follow("/apps/shop/prod"), asyncio.Event()
    @settings.on_change
    async def write(now, before):
        await asyncio.to_thread(settings.update, {"port": 2})
        is_done.set()
    await asyncio.to_thread(settings.update, {"port": 1})
    await is_done.wait()
asyncio.run(main())
""", "node": """{
const timer = setTimeout;
globalThis.setTimeout = (call, ms) => timer(call, ms === 5000 ? 3600e3 : ms);
await new Promise((resolve) => settings.on("change", async () => {
  await null;
  resolve(await settings.update({port: 2}));
}).update({port: 1}));
}"""}


def test_an_update_does_not_wait_for_the_callback_that_awaits_it(app, daemon, language):
    """The limit of that wait is lifted, so that it would not end."""
    code = WRITING_CALLBACKS[language]
    app.follow()(f"exec({code!r})", f"(async () => {' '.join(code.split())})()")
    assert daemon.client.get(PROD, "port") == "2"


class LosingRelay(socketserver.BaseRequestHandler):
    """Passes everything on, but hangs up in place of the answer to a CHANGE."""

    def handle(self):
        with socket.socket(socket.AF_UNIX) as daemon, contextlib.suppress(OSError):
            daemon.connect(str(self.server.target))
            sent = b""
            while True:
                source = select.select([self.request, daemon], [], [])[0][0]
                data = source.recv(1 << 16)
                if source is daemon and b"\nCHANGE\r" in sent:
                    self.server.lost += 1
                    return
                if not data:
                    return
                sent += b"" if source is daemon else data
                (self.request if source is daemon else daemon).sendall(data)


def test_a_write_whose_answer_is_lost_is_not_sent_again(app, daemon):
    relay = socketserver.ThreadingUnixStreamServer(str(daemon.home / "relay"), LosingRelay)
    relay.target, relay.lost, relay.daemon_threads = daemon.socket, 0, True
    threading.Thread(target=relay.serve_forever, args=[0.01], daemon=True).start()
    with relay, contextlib.ExitStack() as cleanup:
        cleanup.callback(relay.shutdown)
        with pytest.raises(Failure, match="OUTCOME_UNKNOWN"):
            app.follow(socket=relay.server_address).update({"port": 1})
        daemon.wait_for(lambda: app.get("port") == 1)
        daemon.client.put(PROD, "port", 2)
        daemon.wait_for(lambda: app.get("port") == 2 and states(daemon) == ["well"])
        app.end()
    assert (relay.lost, daemon.client.get(PROD, "port")) == (1, "2")
