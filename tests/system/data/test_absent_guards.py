"""Guards that are not connected: after a start, and those with a name at any time."""

import re
import shutil

import pytest

from harness import OTHER_USER, needs_root, refused, replace_once
from harness.consumers import has_tried
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

LONG = 60000
NAMED = ("NAME", "shop's")


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon(with_keys(APPS))
    daemon.client.put(BLOG, "port", "first")
    daemon.save()
    return daemon


def guard_of(daemon, path, *options, timeout=LONG, user=None):
    guard = daemon.connect(user=user)
    guard("GUARD", path, timeout, *options)
    return guard


def answer(guard, reason=None):
    handle = guard("PROPOSAL", LONG)["handle"]
    guard(*(("REFUSE", handle, reason) if reason else ("APPROVE", handle)))


def states(daemon):
    return [guard["state"] for guard in daemon.status()["guards"]]


def attention(daemon):
    return "\n".join(daemon.status()["attention"])


def send_away(daemon, guard):
    guard.close()
    daemon.wait_for(lambda: "connected" not in states(daemon))


def start_on(daemon, text, ending="stop"):
    getattr(daemon, ending)()
    daemon.write(text)
    return daemon.start().client


def with_port(daemon, port):
    return replace_once(daemon.read(), 'port="443"', f'port="{port}"')


def await_port(daemon, port):
    daemon.wait_for(lambda: daemon.client.get(PROD, "port") == port and not attention(daemon))


@pytest.mark.threads
@pytest.mark.parametrize("name", [(), NAMED])
@pytest.mark.parametrize("ending", ["restart", "crash_and_restart"])
def test_a_write_after_a_start_waits_for_the_guard(daemon, name, ending):
    guard_of(daemon, PROD, *name)
    client, writer = getattr(daemon, ending)().client, daemon.connect()
    writer.send("PUT", PROD, "port", 1)
    daemon.wait_for(lambda: client("HANDLES"), "the writer's lock")
    client.put(BLOG, "port", "elsewhere")
    assert client.get(PROD, "port") == "443" and states(daemon) == ["awaited"]
    assert "changes wait" in daemon.mbctl("status").stdout
    answer(guard_of(daemon, PROD, *name), "still no")
    with refused("REFUSED", "still no"):
        writer.receive()
    assert states(daemon) == ["connected"]


def test_a_named_guard_that_has_moved_is_not_kept_out_by_its_writer(daemon):
    guard_of(daemon, PROD, *NAMED)
    client, writer = daemon.restart().client, daemon.connect()
    writer.send("PUT", PROD, "port", 1)
    daemon.wait_for(lambda: client("HANDLES"), "the writer's lock")
    answer(guard_of(daemon, SHOP, *NAMED))
    assert writer.receive() == "OK"
    assert [guard["key"] for guard in daemon.crash_and_restart().status()["guards"]] == [SHOP]


@pytest.mark.threads
def test_a_guard_is_stored_while_a_live_edit_waits_for_it(daemon):
    guard_of(daemon, PROD)
    daemon.restart().write(with_port(daemon, 1))
    with refused("PATH_BUSY", "a hand edit"):
        daemon.wait_for(lambda: not daemon.client("CLOSEKEY", daemon.client.open(PROD, "READ")))
    answer(guard_of(daemon, PROD, timeout=LONG + 1))
    await_port(daemon, "1")


def test_a_guard_without_a_name_is_given_up_after_its_time_out(daemon):
    guard_of(daemon, PROD, timeout=200)
    daemon.restart().client.put(PROD, "port", 1)
    assert "has not come back" in daemon.log and states(daemon.restart()) == []


def test_a_guard_that_left_before_the_stop_is_not_awaited(daemon):
    send_away(daemon, guard_of(daemon, PROD))
    assert states(daemon.restart()) == []


def test_a_named_guard_is_required_until_it_is_forgotten(daemon):
    send_away(daemon, guard_of(daemon, PROD, *NAMED, timeout=200))
    for _ in range(2):
        said = daemon.mbctl("set", PROD, "port", 1, status=6).stderr
        assert "is away" in said and "--force" in said and "mbctl guard forget" in said
        assert re.search(f"shop's of {PROD} .*away", daemon.mbctl("status", status=1).stdout)
        daemon.crash_and_restart()
    daemon.mbctl("set", SHOP, "port", 1)  # which the guard's key overrides
    daemon.mbctl("set", PROD, "port", 2, "--force")
    daemon.mbctl("guard", "forget", "shop's")
    daemon.crash_and_restart().mbctl("set", PROD, "port", 3)
    assert states(daemon) == [] and not attention(daemon)
    assert "no guard has" in daemon.mbctl("guard", "forget", "shop's", status=None).stderr


def test_a_live_edit_is_refused_while_a_named_guard_is_away(daemon):
    send_away(daemon, guard_of(daemon, PROD, *NAMED))
    edit = daemon.edit('port="443"', 'port="1"')
    assert edit["result"] == "rejected" and "is away" in edit["problems"][0]["message"]


def test_a_connected_guard_loses_only_its_name(daemon):
    guard = guard_of(daemon, PROD, *NAMED)
    with refused("ALREADY_EXISTS", "connected already"):
        guard_of(daemon, BLOG, *NAMED)
    daemon.client("FORGETGUARD", NAMED[1])
    assert states(daemon) == ["connected"]
    send_away(daemon, guard)
    assert states(daemon) == []


def test_names_have_limits(make_daemon):
    daemon = make_daemon(with_keys(APPS), config={"limits": {"named_guards": 1}})
    for name, code in [("", "INVALID_DATA"), ("a\nb", "INVALID_DATA"), (b"\xff", "INVALID_DATA"),
                       ("n" * 256, "LIMIT_EXCEEDED")]:
        with refused(code, "name"):
            guard_of(daemon, PROD, "NAME", name)
    send_away(daemon, guard_of(daemon, PROD, "NAME", "n" * 255))
    with refused("LIMIT_EXCEEDED", "limits.named_guards"):
        guard_of(daemon, PROD, *NAMED)
    guard_of(daemon, BLOG, "NAME", "n" * 255)


@needs_root
def test_a_name_belongs_to_its_user_and_to_administrators(make_daemon):
    rules = [{"path": SHOP, "users": [OTHER_USER.uid], "allow": ["write"]}]
    daemon = make_daemon(with_keys(APPS),
                         config={"access": rules, "limits": {"named_guards_per_user": 1}})
    send_away(daemon, guard_of(daemon, PROD, "NAME", "root's"))
    send_away(daemon, guard_of(daemon, PROD, "NAME", "mine", user=OTHER_USER))
    guest = daemon.restart().connect(user=OTHER_USER)
    for request in [("GUARD", PROD, 1, "NAME", "root's"), ("FORGETGUARD", "root's")]:
        with refused("ACCESS_DENIED", "another user's"):
            guest(*request)
    with refused("LIMIT_EXCEEDED", "named_guards_per_user"):
        guest("GUARD", PROD, 1, "NAME", "second")
    guest("FORGETGUARD", "mine")
    send_away(daemon, guard_of(daemon, PROD, "NAME", "second", user=OTHER_USER))
    guard_of(daemon, PROD, "NAME", "second")
    assert [guard["user"] for guard in daemon.status()["guards"]] == ["root", "root"]
    squatter = guard_of(daemon, SHOP, "NAME", "unit", user=OTHER_USER)
    guard_of(daemon, BLOG, "NAME", "unit")
    assert [(guard["name"], guard["key"]) for guard in daemon.status()["guards"][2:]] == [
        ("", SHOP), ("unit", BLOG)] and squatter("PING")


@pytest.mark.threads
@pytest.mark.parametrize("ending", ["stop", "kill"])
@pytest.mark.parametrize("reason", [None, "port 1 is taken"])
def test_an_edit_made_while_stopped_is_put_to_the_guard(daemon, ending, reason):
    daemon.client.put("/LM", "EnableEditWhileRunning", 0)
    daemon.save()
    guard_of(daemon, PROD)
    client = start_on(daemon, with_port(daemon, 1), ending)
    assert client.get(PROD, "port") == "443" and "waits for the guard" in attention(daemon)
    assert client("HANDLES") == []
    edit = daemon.await_edit(lambda: answer(guard_of(daemon, PROD), reason))
    assert edit["result"] == ("rejected" if reason else "applied")
    assert client.get(PROD, "port") == ("443" if reason else "1")
    assert any('port="1"' in kept.read_text() for kept in daemon.error_files()) == bool(reason)


def test_an_edit_that_the_guard_does_not_see_is_taken_by_the_start(daemon):
    guard_of(daemon, PROD, *NAMED)
    client = start_on(daemon, replace_once(daemon.read(), '"8080"', '"1"'))
    assert client.get(SHOP, "port") == "1" and not attention(daemon)


def test_an_edit_waits_for_a_guard_without_a_name_only_until_its_time_out(daemon):
    guard_of(daemon, PROD, timeout=200)
    start_on(daemon, with_port(daemon, 1))
    await_port(daemon, "1")


@pytest.mark.parametrize("way_out", ["return", "forget"])
def test_an_edit_outlasts_saves_stops_and_crashes_while_it_waits(daemon, way_out):
    guard_of(daemon, PROD, *NAMED, timeout=100)
    edited = with_port(daemon, 1)
    client = start_on(daemon, edited)
    daemon.wait_for(lambda: states(daemon) == ["away"])
    client.put(BLOG, "port", "meanwhile")
    with refused("FILE_CHANGED"):
        daemon.save()
    with refused("UNAVAILABLE", "waits for the guard"):
        client("RELOAD")
    client = daemon.restart().crash_and_restart().client
    assert daemon.read() == edited and client.get(PROD, "port") == "443"
    if way_out == "return":
        answer(guard_of(daemon, PROD, *NAMED))
    else:
        client("FORGETGUARD", NAMED[1])
    daemon.wait_for(lambda: client.get(PROD, "port") == "1")
    daemon.save()
    assert '"meanwhile"' in daemon.read() and 'port="1"' in daemon.read()
    assert not attention(daemon) and not daemon.error_files()


@pytest.mark.parametrize("interruption", ["the guard dies", "a stop"])
def test_an_edit_whose_question_is_cut_short_goes_on_waiting(daemon, interruption):
    guard_of(daemon, PROD, *NAMED)
    start_on(daemon, with_port(daemon, 1))
    guard = guard_of(daemon, PROD, *NAMED)
    guard("PROPOSAL", LONG)
    if interruption == "a stop":
        daemon.restart()
    else:
        send_away(daemon, guard)
    daemon.wait_for(lambda: "waits for the guard" in attention(daemon))
    answer(guard_of(daemon, PROD, *NAMED))
    await_port(daemon, "1")


@pytest.mark.parametrize("port", ["443", "1"])
def test_a_waiting_edit_can_be_taken_back_or_forced(daemon, port):
    guard_of(daemon, PROD, *NAMED)
    original = daemon.read()
    start_on(daemon, with_port(daemon, 1))
    if port == "1":
        daemon.mbctl("adopt", "--force")
    else:
        daemon.write(original)
    await_port(daemon, port)
    assert daemon.edit('"first"', '"second"')["result"] == "applied"


@pytest.mark.parametrize("interlude", ["status", "restart", "crash_and_restart"])
def test_a_waiting_edit_does_not_undo_a_later_forced_write(daemon, interlude):
    guard_of(daemon, PROD, *NAMED)
    start_on(daemon, with_port(daemon, 1).replace('"/srv"', '"/edited"'))
    daemon.mbctl("set", PROD, "port", 2, "--force")
    getattr(daemon, interlude)()
    client = daemon.client
    edit = daemon.await_edit(lambda: answer(guard_of(daemon, PROD, *NAMED)))
    assert edit["result"] == "partial" and "conflict" in edit["problems"][0]["message"]
    assert (client.get(PROD, "port"), client.get(SHOP, "path")) == ("2", "/edited")


@pytest.mark.parametrize("origin", ["history", "another machine"])
@pytest.mark.parametrize("reason", [None, "no"])
def test_a_file_that_a_start_would_take_as_it_is_waits_too(daemon, origin, reason):
    text = daemon.read()
    if origin == "another machine":
        text = re.sub(r'(HistoryMajorVersionNumber=")\d+', r"\g<1>900", text)
    daemon.client.put(PROD, "port", 2)
    daemon.save()
    guard_of(daemon, PROD, *NAMED)
    client = start_on(daemon, text)
    client.put(BLOG, "port", "meanwhile")
    assert client.get(PROD, "port") == "2"
    answer(guard_of(daemon, PROD, *NAMED), reason)
    daemon.wait_for(lambda: ("not applied" if reason else "dropped what") in attention(daemon))
    assert ("dropped what" in attention(daemon)) != bool(reason)
    client = daemon.crash_and_restart().client
    assert client.get(PROD, "port") == ("2" if reason else "443")
    assert client.get(BLOG, "port") == "meanwhile" and "waits" not in attention(daemon)


def test_an_edit_of_the_schema_waits_with_the_edit_that_needs_it(daemon):
    guard_of(daemon, PROD, *NAMED)
    daemon.stop()
    daemon.schema_file.write_text(replace_once(daemon.schema_file.read_text(), 'Max="65535"',
                                               'Max="99999"'))
    daemon.write(with_port(daemon, 70000))
    assert "MBSchema.xml was edited" in attention(daemon.start().restart())
    guard = guard_of(daemon, PROD, *NAMED)
    answer(guard)
    answer(guard)
    await_port(daemon, "70000")


@pytest.mark.parametrize("lost", ["state", "state/guards"])
def test_guards_are_written_again_with_the_rest_of_the_state(daemon, lost):
    guard_of(daemon, PROD, *NAMED)
    shutil.move(daemon.dir / lost, daemon.home / "lost")
    assert states(daemon.restart()) == ["awaited"]


def test_a_damaged_list_of_guards_needs_attention(daemon):
    guard_of(daemon, PROD, *NAMED)
    daemon.stop()
    file = daemon.dir / "state" / "guards"
    file.write_bytes(file.read_bytes()[:-1])
    assert states(daemon.start()) == [] and "damaged" in attention(daemon)


def test_a_guard_that_cannot_be_stored_is_refused(daemon):
    blocker = daemon.dir / "state" / ".metabased.tmp"
    (blocker / "full").mkdir(parents=True)
    with refused("DISK_ERROR", "cannot be stored"):
        guard_of(daemon, PROD, *NAMED)
    assert states(daemon) == []
    shutil.rmtree(blocker)
    guard_of(daemon, PROD, *NAMED)


def test_a_renderer_keeps_its_name_and_checks_what_was_edited_while_stopped(daemon, folder):
    (folder / "app.yaml").write_text(f"path: {PROD}\nout: {folder}/app.json\nguard-name: app\n"
                                     "check: '! grep 666 {}'\n")
    render = ("render", "--settings", folder / "app.yaml")
    daemon.mbctl(*render)
    assert states(daemon) == []
    process = daemon.spawn("mbctl", *render, "--guard")
    daemon.wait_for(lambda: has_tried(daemon))
    client = start_on(daemon, with_port(daemon, 666))
    assert "666" in daemon.mbctl("set", PROD, "path", "/666", status=6).stderr
    daemon.wait_for(daemon.error_files, "the edit to be refused")
    assert client.get(PROD, "port") == "443"
    process.kill()
    assert "guard app" in daemon.mbctl("set", PROD, "port", 1, status=6).stderr
