"""FOLLOW and CONSUMERS on the wire."""

import json

import pytest

from harness import OTHER_USER, needs_root, refused
from harness.api import number
from harness.consumers import states, wait_for_states
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

LONG = 60000


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def first_settings(consumer, *options, path=PROD):
    return consumer("FOLLOW", path, "app", 0, *options)


def wait_after(consumer, settings, *options):
    consumer.send("FOLLOW", PROD, "app", LONG, "SINCE", settings["version"], *options)


def port_of(settings):
    return json.loads(settings["config"])["port"]


def test_an_ordinary_redis_client_follows_and_reports(daemon, client):
    redis = pytest.importorskip("redis").Redis(unix_socket_path=str(daemon.socket),
                                               decode_responses=True)

    def follow(*words):
        reply = redis.execute_command("FOLLOW", PROD, "app", *words)
        return reply and dict(zip(reply[::2], reply[1::2]))

    settings = follow(0)
    assert settings["config"] == client("GETCONFIG", 0, PROD) and states(daemon) == ["behind"]
    assert follow(1, "SINCE", settings["version"]) is None and states(daemon) == ["well"]
    client.put(PROD, "port", 1)
    assert states(daemon) == ["behind"]
    settings = follow(LONG, "SINCE", settings["version"])
    assert (port_of(settings), settings["number"]) == (1, number(client))
    follow(0, "SINCE", settings["version"], "FAILED", "port 1\nis taken")
    [sentence] = daemon.status()["attention"]
    assert "is taken" in sentence and "\n" not in sentence
    assert f"`mbctl rollback --change {number(client)}`" in sentence
    assert 'metabase_consumers{state="failed"} 1' in daemon.mbctl("metrics").stdout


def test_typed_settings_have_whole_names_and_numbers(daemon, client):
    client.put(PROD, "token", "one")
    client.commit(("SETNULL", "LAST", "", "path"), path=PROD)
    consumer = daemon.connect()
    plain = first_settings(consumer)
    config = first_settings(consumer, "SINCE", plain["version"], "TYPED")["config"]
    assert config == client("GETCONFIG", 0, PROD, "TYPED")
    assert json.loads(config) == [
        {"name": "db.timeout", "type": "duration", "value": 30 * 10**9},
        {"name": "hosts", "type": "list", "value": ["a b", "c"]},
        {"name": "level", "type": "string", "value": "info"},
        {"name": "location", "type": "string", "value": "eu"},
        {"name": "port", "type": "int", "value": 443},
        {"name": "token", "secret": True}]
    assert json.loads(first_settings(consumer, "TYPED", "REVEAL")["config"])[-1] == {
        "name": "token", "type": "string", "value": "one", "secret": True}


def test_only_settings_that_differ_end_the_wait(daemon, client):
    consumer = daemon.connect()
    wait_after(consumer, first_settings(consumer))
    client.put(SHOP, "port", 1)
    client.put(PROD, "level", "info")
    client.put(BLOG, "port", "x")
    client.add(f"{PROD}/below")
    client("RELOAD")
    wait_for_states(daemon, "well")
    assert not consumer.has_reply()
    client.put(SHOP, "path", "/x")
    settings = consumer.receive()
    assert settings["first"] == settings["number"] == number(client)


@pytest.mark.parametrize("options, woken", [((), False), (("REVEAL",), True)])
def test_a_secret_counts_only_for_those_who_get_it(daemon, client, options, woken):
    client.put(PROD, "token", "one")
    consumer = daemon.connect()
    version = first_settings(consumer, *options)["version"]
    client.put(PROD, "token", "two")
    settings = first_settings(consumer, "SINCE", version, *options)
    assert '"two"' in settings["config"] if woken else settings is None


@pytest.mark.parametrize("path, options", [
    (PROD, ()), (PROD, ("BARE",)), (PROD, ("BARE", "NEAREST", "web1")),
    (SHOP, ("BARE", "SUBTREE"))])
def test_the_source_of_a_reference_is_followed_and_named(daemon, client, path, options):
    client.commit(("SETREFERENCE", "LAST", "", "location", f"${{{BLOG}:port}}"), path=SHOP)
    consumer = daemon.connect()
    version = first_settings(consumer, *options, path=path)["version"]
    consumer.send("FOLLOW", path, "app", LONG, "SINCE", version, *options)
    wait_for_states(daemon, "well")
    client.put(BLOG, "path", 8)
    client.put(BLOG, "port", "ftp")
    assert consumer.receive()["first"] == number(client)


@pytest.mark.parametrize("together", [True, False])
def test_the_next_request_ends_the_wait(daemon, together):
    consumer = daemon.connect()
    since = ("SINCE", first_settings(consumer)["version"])
    waiting = ("FOLLOW", PROD, "app", LONG, *since)
    failing = ("FOLLOW", PROD, "app", 0, *since, "FAILED", "no")
    if together:
        assert consumer.pipeline([waiting, failing]) == [None, None]
    else:
        consumer.send(*waiting)
        wait_for_states(daemon, "well")
        assert consumer(*failing) is None and consumer.receive() is None
    assert states(daemon) == ["failed"]


def test_a_version_outlasts_the_daemon_and_keeps_its_suspects(daemon):
    consumer = daemon.connect()
    wait_after(consumer, first_settings(consumer))
    wait_for_states(daemon, "well")
    daemon.client.put(PROD, "port", 1)
    bad = consumer.receive()
    daemon.client.put(BLOG, "port", "x")
    consumer = daemon.crash_and_restart().connect()
    wait_after(consumer, bad, "FAILED", "no")
    wait_for_states(daemon, "failed")
    assert f"after change {bad['number']}:" in daemon.status()["attention"][0]
    daemon.client.put(PROD, "path", "/x")
    later = consumer.receive()
    assert (later["first"], later["number"]) == (bad["number"], number(daemon.client))


def test_a_large_change_of_large_settings_is_named(daemon, client):
    consumer = daemon.connect()
    version = first_settings(consumer)["version"]
    first_settings(consumer, "SINCE", version)
    client.put(BLOG, "port", "x")
    client.commit(("SETDATA", "LAST", "", "path", "x" * 600000), path=PROD)
    culprit = number(client)
    client.put(BLOG, "port", "y")
    settings = first_settings(consumer, "SINCE", version)
    assert settings["number"] == culprit and len(settings["config"]) > 600000


def test_settings_that_cannot_be_read_are_waited_out(daemon, client):
    consumer = daemon.connect()
    client.delete(PROD)
    missing = first_settings(consumer)
    assert missing["config"] is None and missing["error"].startswith("PATH_NOT_FOUND ")
    wait_after(consumer, missing)
    daemon.wait_for_counter("watchers", 1)
    assert states(daemon) == ["failed"]
    client.add(PROD)
    assert port_of(consumer.receive()) == 8080


def test_a_failure_outlasts_its_consumer_until_a_change(daemon, client):
    with daemon.connect() as consumer:
        first_settings(consumer, "SINCE", first_settings(consumer)["version"], "FAILED", "no")
    daemon.wait_for(lambda: "now ended" in daemon.status()["attention"][0])
    client.put(PROD, "port", 1)
    wait_for_states(daemon)


@pytest.mark.parametrize("words", [("SINCE", ""), ("SINCE", "1-2"), ("ABOUT", "1-2-3-4"),
                                   ("SINCE", "1-2-x")])
def test_a_wrong_version(client, words):
    with refused("INVALID_DATA", "a version that FOLLOW has given"):
        first_settings(client, *words)


@needs_root
def test_a_reader_reports_only_as_itself_and_sees_no_secret(make_daemon):
    rule = {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"]}
    daemon = make_daemon(with_keys(APPS), config={"access": [rule]})
    honest, reader = daemon.connect(), daemon.connect(user=OTHER_USER)
    since = ("SINCE", first_settings(honest, "REVEAL")["version"])
    first_settings(honest, *since, "REVEAL", "FAILED", "the password hush is wrong")
    reader("CLIENT", "SETNAME", "root")
    first_settings(reader, *since)
    assert [(each["user"], each["state"]) for each in daemon.status()["consumers"]] == [
        ("root", "failed"), ("nobody", "well")]
    first_settings(reader, *since, "FAILED", "made up")
    assert daemon.status()["attention"][1].startswith("app (user nobody) ")
    with refused("ACCESS_DENIED"):
        first_settings(reader, path=BLOG)
    daemon.connect()("REPORT", BLOG, "private")
    for reply in (reader("CONSUMERS", "/"), reader("STATUS")):
        assert "made up" in repr(reply) and "hush" not in repr(reply)
        assert "private" not in repr(reply)

    honest.close()
    daemon.wait_for(lambda: daemon.status()["consumers"][0]["ended"])
    first_settings(daemon.connect(user=OTHER_USER), *since)
    assert states(daemon) == ["failed", "failed", "well", "well"]
