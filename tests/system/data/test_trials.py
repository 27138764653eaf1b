"""Trials on one host: what is undone and what stays, when, and who may have it so."""

import itertools
import json
import os
import random
import time

import pytest
from harness import OTHER_USER, User, needs_root, refused
from harness.api import change, export, id_of, import_, number, summary
from harness.scopes import APPS, BLOG, PROD, SHOP, definitions, with_keys
from harness.trials import (LONG, Clock, fail, follow, on_trial, steps, try_out,
                            wait_for_trials)


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def state(client):
    return client.dump("/", "REVEAL"), definitions(client, SHOP)


def test_every_changing_command_can_be_taken_back(daemon, client, folder):
    def write(name, text):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        return folder / name

    client("BACKUP", "first")
    daemon.save()
    version = daemon.status()["major"]
    daemon.mbctl("export", SHOP, folder / "shop.xml")
    client.put(PROD, "token", "old-hush")
    client.put(SHOP, "path", "/later")
    last = number(client)
    daemon.mbctl("set", SHOP, "port", 1, "--draft", "d")
    write("git/apps/new/values.yaml", "size: 3\n")
    before = state(client)
    for words in (
            ["rollback", "--change", last],
            ["set", PROD, "token", "hush"], ["unset", PROD, "port"], ["hide", PROD, "path"],
            ["add", f"{SHOP}/a/b"], ["cp", BLOG, "/apps/copy"], ["mv", PROD, f"{SHOP}/live"],
            ["mv", PROD, f"{SHOP}/PROD"], ["rm", "-r", SHOP], ["edit", SHOP],
            ["edit", SHOP, "--format", "yaml"], ["promote", PROD, SHOP, "token"], ["batch"],
            ["load", SHOP, write("more.yaml", "retries: 3\n")], ["apply", folder / "git"],
            ["schema", "apply",
             write("schema.yaml", f"scope: {SHOP}\nproperties: {{port: {{type: string}}}}\n")],
            ["schema", "rename", SHOP, "port", "listen"], ["draft", "commit", "d"],
            ["import", folder / "shop.xml", SHOP],
            ["restore", "first"], ["rollback", version], ["adopt", daemon.history_file(version)]):
        trial = json.loads(daemon.mbctl(
            *words, "--for", "1h", "--json", env={"VISUAL": "sed -i s/8080/8081/"},
            input=f"set {SHOP} path /a\nset {BLOG} path 8\n").stdout)["trial"]
        assert state(client) != before and on_trial(daemon) == [trial["number"]], words
        assert client("UNDO", trial["number"])["problems"] == []
        assert state(client) == before and on_trial(daemon) == [], words


def test_it_is_shown_and_then_undone_past_a_guard_or_confirmed(daemon, client):
    said = daemon.mbctl("set", SHOP, "path", "/kept", "--for", "15m", "-m", "a reason").stdout
    kept = number(client)
    until = said.split("on trial until ")[1].split(";")[0]
    assert f"'mbctl confirm {kept}'" in said
    for words in ["status"], ["show", PROD], ["log"], ["trials", PROD]:
        assert f"on trial until {until}" in daemon.mbctl(*words).stdout
    shown = json.loads(daemon.mbctl("show", PROD, "--json").stdout)
    assert shown["path"]["trial"]["number"] == kept and "trial" not in shown["port"]
    assert json.loads(daemon.mbctl("trials", "--json").stdout)[0]["message"] == "a reason"
    assert "trial" not in daemon.mbctl("show", BLOG).stdout
    daemon.mbctl("confirm", kept, "--dry-run")
    assert "metabase_trials 1\n" in daemon.mbctl("metrics").stdout
    daemon.mbctl("confirm", kept)
    assert "not on trial" in daemon.mbctl("confirm", kept, status=3).stderr

    brief = try_out(client, (PROD, "port", 1), seconds=1)
    daemon.connect()("GUARD", SHOP, 60000)
    wait_for_trials(daemon)
    assert (client.get(PROD, "port"), client.get(SHOP, "path")) == ("443", "/kept")
    assert steps(client, SHOP) == ["begins", "confirms", "begins", "undoes"]
    log = daemon.mbctl("log").stdout
    assert f"undoes the trial of change {brief}\n  its time is up\n" in log
    assert "was on trial" in log


def test_what_cannot_be_a_trial_is_refused(make_daemon):
    daemon = make_daemon(with_keys(APPS), config={"limits": {"trials": 1}})
    daemon.mbctl("schema", "add-property", "Load", "DWORD", "--volatile")
    before = number(daemon.client)
    for words, why in [(["set", PROD, "port", 1, "--for", "15"], "duration"),
                       (["set", PROD, "port", 1, "--for", "0s"], "duration"),
                       (["set", PROD, "port", 1, "--for", "9000h"], "365 days"),
                       (["set", PROD, "port", 1, "--for", "1m", "--draft", "d"], "together"),
                       (["set", "/LM", "Load", 1, "--for", "1m"], "VOLATILE"),
                       (["schema", "add-property", "C", "STRING", "--for", "1m"], "global schema")]:
        assert why in daemon.mbctl(*words, status=None).stderr
    daemon.mbctl("set", PROD, "port", 1, "--for", "1m", "--dry-run")
    assert "nothing is on trial" in daemon.mbctl("set", PROD, "port", 443, "--for", "1m").stdout
    assert number(daemon.client) == before
    try_out(daemon.client, (PROD, "port", 1))
    with refused("LIMIT_EXCEEDED", "limits.trials"):
        try_out(daemon.client, (PROD, "path", 1))
    assert "on trial" in daemon.mbctl("schema", "rename", SHOP, "port", "p", status=1).stderr


def test_a_value_that_is_written_since_stays_even_if_it_is_the_same(daemon, client, folder):
    def by_handle(value):
        handle = client("OPENKEY", 0, PROD, "WRITE", 1000)
        client("SETDATA", handle, "", "port", value)
        client("CLOSEKEY", handle)

    def by_multi(value):
        for words in ["MULTI"], ["PUT", PROD, "port", value], ["EXEC"]:
            client(*words)

    def by_load(value):
        (folder / "port.yaml").write_text(f"port: {value}\n")
        daemon.mbctl("load", PROD, folder / "port.yaml")

    def by_import(value):
        import_(client, export(client, PROD).replace(b'"1"', b'"%d"' % value), PROD, PROD)

    def from_twin(*words):
        return lambda value: (client.put(twin, "port", value), daemon.mbctl(*words))

    daemon.mbctl("add", twin := f"{SHOP}/twin")
    for write, value in itertools.product(
            [lambda value: client.put(PROD, "port", value), by_handle, by_multi, by_load, by_import,
             from_twin("cp", twin, PROD, "--merge"), from_twin("cp", twin, PROD, "--overwrite"),
             from_twin("promote", twin, PROD, "port"),
             lambda value: daemon.mbctl("set", PROD, "port", value)], [1, 2]):
        client.put(PROD, "port", 443)
        trial = try_out(client, (PROD, "port", 1), (SHOP, "path", "/tried"))
        daemon.mbctl("set", PROD, "port", 3, "--draft", trial)
        write(value)
        client("UNDO", trial)
        assert (client.get(PROD, "port"), client.get(SHOP, "path")) == (str(value), "/srv"), write

    client.put("/LM", "EnableEditWhileRunning", 1)
    trial = try_out(client, (PROD, "port", 11), (PROD, "path", "/tried"), (SHOP, "port", 12))
    client.put(SHOP, "port", 12)
    daemon.save()
    daemon.edit('"11"', '"13"')
    daemon.crash_and_restart()
    [listed] = daemon.client("ENUMTRIALS", "/")
    assert [summary(each)[2] for each in listed["changes"]] == ["path"]
    daemon.client.put(PROD, "path", "/tried")
    assert on_trial(daemon) == [] and steps(daemon.client, PROD)[-1] == "keeps"
    assert f"keeps, a value from the trial of change {trial}" in daemon.mbctl("log").stdout


@pytest.mark.parametrize("when", ["running", "after a crash", "by mbctl"])
def test_a_buffer_from_before_a_trial_that_asks_for_the_same_keeps_it(daemon, client, when):
    client.put("/LM", "EnableEditWhileRunning", 1)
    daemon.save()
    text = export(client, SHOP).decode() if when == "by mbctl" else daemon.read()
    edited = text.replace('"443"', '"1"').replace('path="/srv"', "")
    trial = try_out(client, (PROD, "port", 1), (SHOP, "port", 2),
                    ("DELETEDATA", 0, SHOP, "path"))
    if when == "running":
        daemon.save_buffer(edited)
    elif when == "by mbctl":
        client("UPLOAD", text + edited)
        client("EDIT", SHOP, len(text.encode()))
    daemon.kill()
    if when == "after a crash":
        daemon.write(edited)
    daemon.start()
    assert steps(daemon.client) == ["begins", "keeps"]
    daemon.client("UNDO", trial)
    data = daemon.client.dump(SHOP)
    assert (data[PROD]["port"], data[SHOP]["port"], data[SHOP].get("path")) == (
        "1", "8080", None)


def test_a_value_that_is_written_as_its_key_is_moved_stays(daemon, client):
    client.put("/LM", "EnableEditWhileRunning", 1)
    daemon.save()
    text = daemon.read()
    trial = try_out(client, (PROD, "port", 1), (PROD, "path", "/tried"), (SHOP, "port", 2))
    daemon.save_buffer(text.replace('"443"', '"1"').replace(SHOP, "/shop"))
    client("UNDO", trial)
    data = client.dump("/shop")
    assert (data["/shop/prod"], data["/shop"]["port"]) == ({"port": "1"}, "8080")

    trial = try_out(client, ("/shop/prod", "port", 2), ("/shop/prod", "path", "/tried"))
    daemon.mbctl("batch", input="mv /shop/prod /shop/live\nset /shop/live port 2\n")
    client("UNDO", trial)
    assert client.dump("/shop/live") == {"/shop/live": {"port": "2"}}


def test_a_buffer_from_during_a_trial_does_not_bring_it_back(daemon, client):
    client.put("/LM", "EnableEditWhileRunning", 1)
    trial = try_out(client, (PROD, "port", 1))
    daemon.save()
    text = daemon.read().replace('"8080"', '"81"')
    daemon.save_buffer(text)
    client("UNDO", trial)
    daemon.save_buffer(text.replace('"81"', '"82"'))
    assert (client.get(PROD, "port"), client.get(SHOP, "port")) == ("443", "82")


def test_a_definition_that_is_given_again_stays(daemon, client):
    define = "schema", "add-property", "--scope", SHOP, "--overwrite", "n"
    for kind, again in [("int", lambda: daemon.mbctl(*define, "int")),
                        ("string", lambda: import_(client, export(client, SHOP), SHOP, SHOP))]:
        daemon.mbctl(*define, kind, "--for", "1h")
        again()
        assert on_trial(daemon) == [] and steps(client)[-2:] == ["begins", "keeps"]
        with refused("CONFLICT", "came later"):
            client("UNDO", number(client) - 1)


def test_mbctl_tells_of_a_write_that_changes_only_a_trial(daemon, client):
    trial = try_out(client, (PROD, "port", 1))
    same = "set", PROD, "port", 1, "--dry-run"
    assert "would be on trial until 20" in daemon.mbctl(*same, "--for", "2h").stdout
    assert f"would take it off the trial of change {trial}" in daemon.mbctl(
        *same, "--exit-code", status=8).stdout
    assert on_trial(daemon) == [trial]
    daemon.mbctl(*same[:-1], "--exit-code", status=8)
    assert on_trial(daemon) == []


def test_trials_that_build_on_each_other_end_at_the_original_in_any_order(daemon, client):
    new = f"{SHOP}/new"
    before = state(client)
    for stack in (
            [[(PROD, "port", 1)], [(PROD, "port", 2)], [(PROD, "port", 2)]],
            [[("DELETEDATA", 0, PROD, "port")], [("DELETEKEY", 0, PROD)], [("DELETEKEY", 0, SHOP)]],
            [[("MAKEKEY", new), (new, "port", 1)], [(new, "path", 2)], [("DELETEKEY", 0, new)]],
            [[(PROD, "port", 1)], [("DELETEKEY", 0, PROD)], [("MAKEKEY", PROD), (PROD, "port", 3)]],
            [[("SETSCOPE", 0, SHOP, "PROPERTY", "n", "int"), (SHOP, "n", 1)], [(PROD, "n", 2)]],
            [[(PROD, "port", 1)], [("RENAMEKEY", 0, PROD, "live")]]):
        for order in itertools.permutations(range(len(stack))):
            trials = [try_out(client, *operations) for operations in stack]
            for index in order:
                if trials[index] in on_trial(daemon):  # else the others have cancelled it out
                    assert client("UNDO", trials[index])["problems"] == [], (stack, order)
            assert state(client) == before and on_trial(daemon) == [], (stack, order)


def test_random_trials_writes_and_ends_agree_with_a_model(daemon):
    """TRIALS_FULL=1 takes 5,000 steps."""
    chance = random.Random(26)
    slots = [(SHOP, "port"), (PROD, "port"), (BLOG, "path")]
    lasting, trials = {slot: daemon.client.get(*slot) for slot in slots}, {}

    def keep(values, older_than):
        lasting.update(values)
        for each in [each for each in trials if each < older_than]:
            trials[each] = {slot: trials[each][slot] for slot in trials[each].keys() - values}
            if not trials[each]:
                del trials[each]

    def in_force(slot):
        return [lasting, *(each for each in trials.values() if slot in each)][-1][slot]

    for step in range(5000 if os.environ.get("TRIALS_FULL") else 150):
        client, action = daemon.client, chance.choice(["try", "try", "put", "UNDO", "CONFIRM"])
        values = {slot: str(chance.randrange(3)) for slot in chance.sample(slots, 2)}
        if action == "try":
            outcome = change(client, [("SETDATA", 0, *slot, values[slot]) for slot in values],
                             "FOR", LONG)
            if values := {slot: value for slot, value in values.items() if value != in_force(slot)
                          or any(slot in each for each in trials.values())}:
                trials[outcome["number"]] = values
        elif action == "put":
            slot, value = values.popitem()
            client.put(*slot, value)
            keep({slot: value}, number(client) + 1)
        elif trials:
            client(action, ended := chance.choice(list(trials)))
            values = trials.pop(ended)
            if action == "CONFIRM":
                keep(values, ended)
        if step % 70 == 69:
            chance.choice([daemon.restart, daemon.crash_and_restart])()
        assert [daemon.client.get(*slot) for slot in slots] == list(map(in_force, slots)), step
        assert on_trial(daemon) == list(trials), step


def test_a_trial_follows_a_move_and_leaves_what_others_depend_on(daemon, client):
    client.put("/LM", "EnableEditWhileRunning", 1)
    trial = try_out(client, (PROD, "port", 1), (PROD, "path", "/tried"))
    daemon.mbctl("mv", PROD, f"{SHOP}/live")
    daemon.mbctl("mv", SHOP, "/moved/shop")
    daemon.save()
    daemon.edit('"/moved/shop/live"', '"/moved/shop/edited"')
    client("UNDO", trial)
    assert client.dump("/moved/shop/edited")["/moved/shop/edited"] == {"port": "443"}
    daemon.mbctl("mv", "/moved/shop", SHOP)

    try_out(client, (f"{SHOP}/edited", "port", 1))
    daemon.mbctl("rm", f"{SHOP}/edited")
    assert on_trial(daemon) == []

    try_out(client, ("SETSCOPE", 0, SHOP, "PROPERTY", "n", "int"), ("MAKEKEY", PROD),
            (PROD, "port", 1), (SHOP, "port", 2), (SHOP, "token", "tried"), seconds=1)
    assert change(client, [
        ("SETDATA", 0, PROD, "n", 5), ("SETREFERENCE", 0, BLOG, "port", f"${{{SHOP}:port}}"),
        ("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 100)])["problems"] == []
    wait_for_trials(daemon)
    data = client.dump(SHOP)
    assert data[PROD] == {"n": "5"} and data[SHOP]["port"] == "2" and "token" not in data[SHOP]
    assert "keep a part of it" in client("LOG", SHOP, "COUNT", 1)[0]["message"]
    assert "not undone" in daemon.log


def test_a_move_brings_no_old_value_past_a_guard(daemon, client):
    trial = try_out(client, (PROD, "port", 1))
    daemon.mbctl("add", f"{SHOP}/guarded")
    daemon.connect()("GUARD", f"{SHOP}/guarded", 60000)
    assert "confirm or undo the trial" in daemon.mbctl(
        "mv", PROD, f"{SHOP}/guarded/prod", status=None).stderr
    daemon.mbctl("mv", PROD, f"{SHOP}/live")
    client("UNDO", trial)
    assert client.get(f"{SHOP}/live", "port") == "443"


def test_a_key_that_replaces_another_neither_confirms_a_trial_nor_inherits_one(daemon, client):
    daemon.mbctl("cp", PROD, following := f"{SHOP}/next")
    trial = try_out(client, (following, "port", 1))
    assert "confirm or undo the trial" in daemon.mbctl(
        "mv", following, PROD, "--overwrite", status=1).stderr
    client("CONFIRM", trial)
    try_out(client, (PROD, "port", 1))
    change(client, [("DELETEKEY", 0, PROD), ("RENAMEKEY", 0, following, "prod")])
    assert on_trial(daemon) == [] and client.get(PROD, "port") == "1"


def test_secrets_stay_sealed_and_a_value_that_becomes_one_comes_back_as_one(daemon, client):
    client.put(PROD, "token", "planted-old")
    secret = try_out(client, (PROD, "token", "planted-new"))
    plain = try_out(client, (SHOP, "path", "/tried"))
    daemon.mbctl("schema", "add-property", "path", "string", "--scope", SHOP, "--secure",
                 "--overwrite")
    client("REKEY")
    daemon.restart()
    assert not any(b"planted" in file.read_bytes() for file in daemon.dir.rglob("*")
                   if file.is_file())
    listed = daemon.mbctl("trials").stdout
    assert not any(text in listed for text in ("planted", "/srv", "/tried"))
    assert "planted-old" in daemon.mbctl("trials", "--reveal").stdout
    for trial in secret, plain:
        assert "/srv" not in daemon.mbctl("rollback", "--change", trial).stdout
    assert (daemon.client.get(PROD, "token"), daemon.client.get(SHOP, "path")) == (
        "planted-old", "/srv")
    assert "is a secret" in daemon.mbctl("get", SHOP, "path", status=None).stderr


def test_a_global_value_and_a_restore(daemon, client):
    client("BACKUP", "before")
    comment = id_of(client, "ServerComment")
    trial = try_out(client, (PROD, comment, "tried"), (PROD, "port", 1))
    client("BACKUP", "during")
    client.put(BLOG, "path", 8)
    client("RESTORE", "during")
    assert on_trial(daemon) == [trial]
    client("RESTORE", "before")
    assert on_trial(daemon) == []


def test_apply_leaves_a_trial_alone_and_finds_drift_only_if_it_is_kept(daemon, client, folder):
    values = folder / "git/apps/new/values.yaml"
    values.parent.mkdir(parents=True)

    def apply(size, *options, status=0):
        values.write_text(f"size: {size}\nname: n{size}\n")
        return daemon.mbctl("apply", folder / "git", *options, status=status).stderr

    apply(1)
    trial = try_out(client, ("/apps/new", "size", 9), ("MAKEKEY", "/apps/new/extra"))
    above = try_out(client, ("/apps/new", "size", 8))
    assert "size: left as it is, because it is on trial" in apply(2)
    assert client.dump("/apps/new") == {"/apps/new": {"size": "8", "name": "n2"},
                                        "/apps/new/extra": {}}
    assert "size: it is so only on trial" in apply(8)
    client("UNDO", above)
    client("UNDO", trial)
    assert apply(3) == "" and client.get("/apps/new", "size") == "3"
    apply(4, "--for", "1h")
    client("UNDO", number(client))
    assert apply(5) == ""
    client("CONFIRM", try_out(client, ("/apps/new", "size", 9)))
    client("UNDO", try_out(client, ("/apps/new", "size", 7)))
    assert "drift" in apply(6, status=1)


def test_a_lock_makes_one_trial_overdue_and_holds_up_no_other(daemon, client):
    held = try_out(client, (PROD, "port", 1))
    consumer, reader = daemon.connect(), daemon.connect()
    reader("OPENKEY", 0, PROD, "READ", 1000)
    fail(consumer, PROD, follow(consumer, PROD))
    try_out(client, (BLOG, "path", 1), seconds=1)
    wait_for_trials(daemon, held)
    daemon.wait_for_counter("overdue_trials", 1)
    assert f"change {held} at {PROD} is overdue" in daemon.status()["attention"][-1]
    assert "open for read" in daemon.status()["attention"][-1]
    reader.close()
    wait_for_trials(daemon)
    assert client.get(PROD, "port") == "443" and daemon.counter("overdue_trials") == 0


def test_a_start_undoes_what_is_overdue_before_it_serves(daemon):
    clock = Clock(daemon)
    for hours, end in enumerate([daemon.kill, daemon.stop], 1):
        try_out(daemon.client, (PROD, "port", 1), (PROD, "path", "/tried"), (SHOP, "port", 77))
        later = try_out(daemon.client, (BLOG, "path", hours), seconds=100 * LONG)
        daemon.save()
        end()
        daemon.write(daemon.read().replace('"77"', f'"{hours}"'))
        clock.set(f"+{2 * hours}h")
        daemon.start()
        assert daemon.client.dump(PROD)[PROD] == {"port": "443"}
        assert daemon.client.get(SHOP, "port") == str(hours) and on_trial(daemon) == [later]
        assert daemon.log.rindex("has undone") < daemon.log.rindex(" serves ")
        daemon.client("CONFIRM", later)


def test_setting_the_clock_makes_no_trial_longer_or_shorter(daemon):
    def seconds_left(offset):
        return daemon.status()["trials"][0]["until"] / 1e6 - time.time() - offset

    clock = Clock(daemon)
    daemon.restart()
    long = try_out(daemon.client, (PROD, "port", 1))
    for offset in 10 * LONG, -10 * LONG:
        clock.set(f"{offset:+}")
        daemon.wait_for(lambda: LONG - 60 < seconds_left(offset) <= LONG + 1, "a new deadline")
    try_out(daemon.client, (BLOG, "path", 1), seconds=1)
    clock.set(f"{-20 * LONG:+}")
    wait_for_trials(daemon, long)
    daemon.kill()
    clock.set(f"{-30 * LONG:+}")
    daemon.start()
    assert LONG - 60 < seconds_left(-30 * LONG) <= LONG


def test_a_failure_ends_the_trials_that_may_be_to_blame(daemon, client):
    change(client, [("SETREFERENCE", 0, BLOG, "port", f"${{{SHOP}:location}}")])
    earlier = try_out(client, (PROD, "path", "/well"))
    consumer = daemon.connect()
    well = follow(consumer, PROD)
    assert well["on_trial"] == 1 and follow(consumer, PROD, "SINCE", well["version"]) is None
    hidden = try_out(client, (SHOP, "port", 1))
    try_out(client, (SHOP, "db.timeout", "1s"))
    bad = follow(consumer, PROD, "SINCE", well["version"])
    try_out(client, (SHOP, "db.timeout", "1s"))
    fail(consumer, PROD, bad)
    wait_for_trials(daemon, earlier, hidden)
    assert client.get(SHOP, "db.timeout") == "30s"
    assert "app (user " in client("LOG", SHOP, "COUNT", 1)[0]["message"]

    try_out(client, (SHOP, "location", "us"))
    daemon.restart()
    consumer = daemon.connect()
    fail(consumer, BLOG, follow(consumer, BLOG))
    wait_for_trials(daemon, earlier, hidden)

    bare = follow(consumer, PROD, "BARE")
    consumer.send("FOLLOW", PROD, "app", 15000, "BARE", "SINCE", bare["version"])
    daemon.client("CONFIRM", earlier)
    assert (bare["on_trial"], consumer.read_reply()["on_trial"]) == (1, 0)


@needs_root
def test_a_reader_ends_only_the_trials_of_what_it_follows(make_daemon):
    writer = User(65533, 65533)
    daemon = make_daemon(with_keys(APPS), config={"access": [
        {"path": SHOP, "users": [OTHER_USER.uid], "allow": ["read"], "subtree": False},
        {"path": PROD, "users": [writer.uid], "allow": ["write"]}]})
    theirs = try_out(daemon.connect(user=writer), (PROD, "port", 1))
    others = [theirs, try_out(daemon.client, (BLOG, "path", 1))]
    reader = daemon.connect(user=OTHER_USER)
    everything = {"version": f"1-1-{number(daemon.client)}"}
    fail(reader, SHOP, everything)
    fail(reader, SHOP, everything, "BARE", "NEAREST", "prod")
    for path, *options in [PROD], [BLOG], [SHOP, "BARE", "SUBTREE"]:
        with refused("ACCESS_DENIED"):
            fail(reader, path, everything, *options)
    reader("CLIENT", "SETNAME", "mbctl")
    reader("REPORT", SHOP, "nginx (user root)", "it broke")
    assert [each["user"] for each in daemon.status()["consumers"]] == ["nobody"]
    assert reader("ENUMTRIALS", "/") == reader("STATUS")["trials"] == []
    with refused("DATA_NOT_FOUND"):
        reader("CONFIRM", theirs)

    followed = try_out(daemon.client, (SHOP, "path", 1), (BLOG, "port", "unseen"))
    assert "unseen" not in repr(reader("ENUMTRIALS", "/"))
    for command in "CONFIRM", "UNDO":
        with refused("ACCESS_DENIED"):
            reader(command, followed)
    fail(reader, SHOP, follow(reader, SHOP))
    wait_for_trials(daemon, *others)
    assert "app (user nobody) has failed" in daemon.client("LOG", SHOP, "COUNT", 1)[0]["message"]
    daemon.connect(user=writer)("CONFIRM", theirs)
