"""Drafts on one host: storing, reading, committing, and who may do which."""

import json

import pytest
from harness import OTHER_USER, User, needs_root, refused
from harness.api import change, export, import_, number
from harness.scopes import APPS, BLOG, PROD, SHOP, definitions, with_keys

LEAD, READER = User(65533, 65533), User(65532, 65532)


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def store(client, name, *operations):
    outcome = change(client, operations, "DRAFT", name)
    assert errors(outcome) == [] and outcome["number"] == 0
    return outcome["draft"]


def setting(path, name, value):
    return "SETDATA", 0, path, name, value


def errors(outcome):
    return [(each["code"], each["path"], each["property"]) for each in outcome["problems"]
            if each["severity"] == "error"]


def commit(client, name):
    outcome = client("COMMITDRAFT", name)
    assert errors(outcome) == [] and outcome["number"]


def names(client):
    return [each["name"] for each in client("ENUMDRAFTS")]


def holds(daemon, text):
    return any(text in file.read_bytes() for file in daemon.dir.rglob("*") if file.is_file())


def test_every_changing_command_stores_what_it_would_commit(daemon, client, folder):
    def write(name, text):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        return folder / name

    def state():
        return client.dump("/", "REVEAL"), client("GETSCHEMA"), definitions(client, SHOP)

    client("BACKUP", "first")
    daemon.save()
    version = daemon.status()["major"]
    daemon.mbctl("export", SHOP, folder / "shop.xml")
    write("git/apps/new/values.yaml", "size: 3\n")
    editor = {"VISUAL": "sed -i -e s/8081/8082/ -e s/8080/8081/"}
    for words in (
            ["set", PROD, "token", "hush"], ["unset", PROD, "port"], ["hide", PROD, "path"],
            ["add", f"{SHOP}/a/b"], ["cp", PROD, f"{SHOP}/copy"], ["mv", PROD, f"{SHOP}/live"],
            ["mv", f"{SHOP}/live", f"{SHOP}/LIVE"], ["rm", "-r", f"{SHOP}/a"], ["edit", SHOP],
            ["edit", SHOP, "--format", "yaml"], ["promote", f"{SHOP}/copy", SHOP, "token"],
            ["batch"],
            ["load", SHOP, write("more.yaml", "retries: 3\n")], ["apply", folder / "git"],
            ["schema", "apply",
             write("schema.yaml", f"scope: {SHOP}\nproperties: {{n: {{type: int}}}}\n")],
            ["schema", "add-property", "Colour", "STRING"],
            ["import", folder / "shop.xml", SHOP], ["rollback", "--change", "LAST"],
            ["restore", "first"], ["set", SHOP, "port", 1], ["rollback", version],
            ["set", SHOP, "port", 2], ["adopt", daemon.history_file(version)]):
        words = [number(client) if word == "LAST" else word for word in words]
        before = state()
        stored = json.loads(daemon.mbctl(*words, "--draft", "d", "--json", env=editor,
                                         input=f"set {SHOP} path /a\nset {BLOG} path 8\n").stdout)
        assert state() == before and not stored["changed"], words
        shown = json.loads(daemon.mbctl("draft", "show", "d", "--json").stdout)
        assert shown["id"] == stored["draft"]["id"] and shown["conflicts"] == []
        assert shown["changes"] or shown["definitions"]
        done = daemon.mbctl("draft", "commit", "d", "--id", shown["id"], "--json").stdout
        assert sorted(json.loads(done)["changes"], key=str) == sorted(shown["changes"], key=str)
        assert state() != before and names(client) == []


def test_drafts_survive_a_kill_a_stop_and_a_new_key_and_stay_sealed(daemon):
    store(daemon.client, "first", setting(PROD, "token", "planted-one"))
    store(daemon.client, "gone", setting(PROD, "port", 1))
    daemon.restart()
    store(daemon.client, "second", setting(SHOP, "token", "planted-two"))
    daemon.client("DROPDRAFT", "gone")
    listed = daemon.client("ENUMDRAFTS")
    daemon.crash_and_restart()
    daemon.client("REKEY")
    daemon.crash_and_restart()
    (daemon.dir / "state").rename(daemon.dir / "lost")  # at once, since the daemon refills it
    daemon.save()
    daemon.client("BACKUP", "b")
    daemon.client.put(BLOG, "path", 1)
    daemon.client("RESTORE", "b")
    daemon.crash_and_restart()
    assert daemon.client("ENUMDRAFTS") == listed and not holds(daemon, b"planted")
    assert daemon.counter("drafts") == 2
    assert "planted" not in daemon.mbctl("draft", "show", "first").stdout
    assert "planted-one" in daemon.mbctl("draft", "show", "first", "--reveal").stdout
    commit(daemon.client, "first")
    daemon.crash_and_restart()
    assert names(daemon.client) == ["second"]
    assert daemon.client.get(PROD, "token") == "planted-one"


def test_only_a_change_to_what_it_changes_is_an_obstacle(daemon, client):
    new = f"{SHOP}/new"
    store(client, "value", setting(SHOP, "port", 1), setting(SHOP, "path", "/a"))
    store(client, "free", setting(SHOP, "location", "us"), ("ADDKEY", 0, f"{new}/a"))
    store(client, "removal", ("DELETEKEY", 0, PROD))
    store(client, "orphan", setting(PROD, "path", "/b"))
    store(client, "retyped", setting(SHOP, "level", "debug"))
    store(client, "wider", ("SETSCOPE", 0, BLOG, "PROPERTY", "path", "string"))
    change(client, [setting(SHOP, "port", 2), setting(PROD, "hosts", "x"), ("ADDKEY", 0, new),
                    ("ADDKEY", 0, f"{BLOG}/later"), setting(f"{BLOG}/later", "path", 9),
                    ("SETSCOPE", 0, SHOP, "PROPERTY", "level", "list")])
    before = client.dump("/")
    assert errors(client("COMMITDRAFT", "value")) == [("CONFLICT", SHOP, "port")]
    assert errors(client("GETDRAFT", "value")) == [("CONFLICT", SHOP, "port")]
    assert errors(client("COMMITDRAFT", "removal")) == [("CONFLICT", PROD, "hosts")]
    assert errors(client("COMMITDRAFT", "retyped")) == [("CONFLICT", SHOP, "level")]
    assert client.dump("/") == before
    daemon.mbctl("mv", PROD, f"{SHOP}/live")
    assert errors(client("COMMITDRAFT", "orphan")) == [("CONFLICT", PROD, "path")]
    with daemon.connect() as other:
        other.open(BLOG)
        commit(client, "free")
    commit(client, "wider")
    assert client.exists(f"{new}/a") and definitions(client, BLOG)["path"] == "string"
    client.put(f"{BLOG}/later", "path", "text")


def test_it_is_admitted_twice_and_guards_are_asked_only_at_the_commit(daemon, client):
    assert errors(change(client, [setting(PROD, "port", 70000)], "DRAFT", "d"))
    guard = daemon.connect()
    guard("GUARD", PROD, 5000)
    store(client, "d", setting(PROD, "port", 9000))
    client.send("COMMITDRAFT", "d")
    proposal = guard("PROPOSAL", 5000)
    with refused("PATH_BUSY"):
        daemon.connect()("DROPDRAFT", "d")
    guard("REFUSE", proposal["handle"], "not today")
    with refused("REFUSED", "not today"):
        client.receive()
    guard.close()
    daemon.wait_for(lambda: not daemon.status()["guards"])
    change(client, [("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 8999)])
    assert errors(client("COMMITDRAFT", "d")) == [("INVALID_DATA", PROD, "port")]
    assert names(client) == ["d"] and client.get(PROD, "port") == "443"


def test_a_draft_cannot_be_altered_forced_or_mistaken_for_another(daemon, client):
    first = store(client, "d", setting(PROD, "port", 1))
    with refused("ALREADY_EXISTS"):
        store(client, "d", setting(PROD, "path", "/a"))
    client("DROPDRAFT", "d")
    store(client, "d", setting(PROD, "port", 2))
    assert "another one" in daemon.mbctl("draft", "commit", "d", "--id", first, status=1).stderr
    for options in (["DRAFT", ""], ["DRAFT", "-x"], ["DRAFT", "a b"], ["DRAFT", "x" * 64],
                    ["DRAFT", "x", "FORCE"]):
        with refused("INVALID_DATA"):
            change(client, [setting(PROD, "port", 3)], *options)
    with refused("INVALID_DATA", "VOLATILE"):
        store(client, "x", ("SETRECORD", 0, "/LM", 60000, "STRING", 1, "VOLATILE", "a"))
    assert "no draft was stored" in daemon.mbctl("set", PROD, "port", 443, "--draft", "x").stdout
    daemon.mbctl("set", PROD, "port", 4, "--draft", "x", "--dry-run")
    assert names(client) == ["d"] and client.get(PROD, "port") == "443"


def test_a_property_that_becomes_a_secret_is_hidden_and_not_committed_plain(daemon, client):
    daemon.mbctl("schema", "add-property", "Pin", "STRING")
    store(client, "scoped", setting(PROD, "location", "planted"))
    store(client, "global", setting("/LM", "Pin", "planted"))
    client.put(SHOP, "location", "planted")
    daemon.mbctl("cp", SHOP, "/apps/copy", "--draft", "copy")
    daemon.mbctl("schema", "apply", "-",
                 input=f"scope: {SHOP}\nproperties: {{location: {{type: string, secure: true}}}}")
    daemon.mbctl("schema", "add-property", "Pin", "STRING", "--secure", "--overwrite")
    for name in ("scoped", "global", "copy"):
        for form in ([], ["--json"]):
            shown = daemon.mbctl("draft", "show", name, *form)
            failed = daemon.mbctl("draft", "commit", name, *form, status=1)
            assert "redefined" in shown.stdout and "redefined" in failed.stdout + failed.stderr
            assert "planted" not in shown.stdout + failed.stdout + failed.stderr


def test_global_definitions_merge_with_later_ones(daemon, client):
    daemon.mbctl("schema", "add-property", "Pin", "STRING")
    daemon.mbctl("schema", "add-property", "Pin", "STRING", "--secure", "--overwrite",
                 "--draft", "secure")
    store(client, "new", ("SETSCHEMA", "PROPERTY", "First", "STRING"), setting("/LM", "First", "a"))
    daemon.mbctl("schema", "add-property", "Second", "DWORD")
    client.put("/LM", "Second", 2)
    client.put("/LM", "Pin", "1234")
    daemon.crash_and_restart()
    client = daemon.client
    assert "Would define First" in daemon.mbctl("draft", "show", "new").stdout
    commit(client, "new")
    assert (client.get("/LM", "First"), client.get("/LM", "Second")) == ("a", 2)
    assert errors(client("COMMITDRAFT", "secure")) == [("INVALID_DATA", "/LM", "Pin")]
    daemon.mbctl("unset", "/LM", "Pin")
    commit(client, "secure")
    client.put("/LM", "Pin", "1234")
    assert "1234" not in daemon.mbctl("show", "/LM").stdout


def test_a_draft_expires(make_daemon):
    daemon = make_daemon(with_keys(APPS))
    store(daemon.client, "lasting", setting(PROD, "port", 1))
    daemon.configure({"limits": {"draft_seconds": 1}})
    daemon.client("RELOAD")
    store(daemon.client, "brief", setting(PROD, "port", 2))
    draft = daemon.client("GETDRAFT", "brief")
    assert draft["expires"] - draft["time"] == 1000000
    daemon.wait_for_log("the draft brief of user")
    daemon.crash_and_restart()
    assert names(daemon.client) == ["lasting"]


def rule(user, path, *allow):
    return {"path": path, "users": [user.uid], "allow": list(allow)}


RULES = [rule(OTHER_USER, "/apps", "propose"), rule(LEAD, SHOP, "write"),
         rule(LEAD, BLOG, "read"), rule(READER, PROD, "read")]


@pytest.fixture
def team(make_daemon):
    daemon = make_daemon(with_keys(APPS), config={"access": RULES})
    daemon.client.put(PROD, "token", "hush")
    return daemon, *(daemon.connect(user=user) for user in (OTHER_USER, LEAD, READER))


@needs_root
def test_one_proposes_and_another_commits_and_the_log_names_both(team):
    daemon, developer, lead, reader = team
    assert "--draft" in daemon.mbctl("set", PROD, "port", 1, user=OTHER_USER, status=5).stderr
    daemon.mbctl("set", PROD, "port", 1, "--draft", "d", "-m", "why", user=OTHER_USER)
    for request in (["PUT", PROD, "port", 2], ["OPENKEY", 0, PROD, "WRITE", 0],
                    ["GUARD", PROD, 1], ["COMMITDRAFT", "d"], ["COMMITDRAFT", "d", "DRYRUN"]):
        with refused("ACCESS_DENIED"):
            developer(*request)
    for command in ("COMMITDRAFT", "DROPDRAFT"):
        with refused("ACCESS_DENIED"):
            reader(command, "d")
    assert errors(change(reader, [setting(PROD, "port", 2)], "DRAFT", "e"))[0][0] == "ACCESS_DENIED"
    assert errors(change(developer, [setting("/LM", "MaxBandwidth", 2)], "DRAFT", "e"))
    daemon.mbctl("draft", "commit", "d", "-m", "fine", user=LEAD)
    daemon.crash_and_restart()
    proposer = "nobody"
    entry, = json.loads(daemon.mbctl("log", "--user", proposer, "--json").stdout)
    assert (entry["uid"], entry["draft"], entry["proposer"], entry["message"]) == (
        LEAD.uid, "d", proposer, "why; fine")


@needs_root
def test_a_proposed_folder_knows_drift_like_an_applied_one(team, folder):
    daemon = team[0]
    values = folder / "git/apps/new/values.yaml"
    values.parent.mkdir(parents=True)
    (values.parent / "secrets.yaml").write_text("password: planted\n")

    def propose(text, status=0):
        values.write_text(text)
        return daemon.mbctl("apply", folder / "git", "--decrypt", "cat", "--draft", "pr",
                            user=OTHER_USER, status=status)

    for size in (1, 2):
        propose(f"size: {size}\n")
        daemon.mbctl("draft", "commit", "pr")
    assert daemon.client.get("/apps/new", "password") == "planted" and not holds(daemon, b"planted")
    propose("size: 3\n")
    daemon.client.put("/apps/new", "size", 9)
    assert "size: it has changed" in daemon.mbctl("draft", "commit", "pr", status=1).stderr
    daemon.mbctl("draft", "drop", "pr", user=OTHER_USER)
    assert "drift: set by root" in propose("size: 3\n", status=1).stderr


@needs_root
def test_a_draft_shows_and_writes_only_what_its_user_may(team):
    daemon, developer, lead, reader = team
    store(developer, "wide", setting(PROD, "port", 1), setting(BLOG, "path", 1))
    store(developer, "secret", setting(PROD, "token", "planted"))
    store(developer, "top", ("DELETEKEY", 0, SHOP))
    assert names(reader) == ["secret"]
    for command in ("GETDRAFT", "COMMITDRAFT", "DROPDRAFT"):
        with refused("DATA_NOT_FOUND", "there is no draft wide"):
            reader(command, "wide")
    for client in (developer, lead, reader):
        shown = repr(client("GETDRAFT", "secret", "REVEAL"))
        assert "planted" not in shown and "hush" not in shown
    for command in ("COMMITDRAFT", "DROPDRAFT"):
        with refused("ACCESS_DENIED"):
            lead(command, "wide")
    assert errors(lead("COMMITDRAFT", "top"))[0][0] == "ACCESS_DENIED"
    developer("DROPDRAFT", "top")
    daemon.configure({"access": [rule(LEAD, "/apps", "write"), rule(OTHER_USER, "/LM", "read")]})
    daemon.client("RELOAD")
    assert names(developer) == []
    commit(lead, "wide")


@needs_root
def test_a_proposer_cannot_test_a_guess_at_a_secret(team):
    daemon, developer, _, _ = team
    daemon.mbctl("schema", "apply", "-",
                 input=f"scope: {SHOP}\nproperties: {{url: {{type: string, secure: true}}}}")
    change(daemon.client, [("SETREFERENCE", 0, PROD, "url", "db://${token}")])
    assert daemon.client.get(PROD, "url") == "db://hush"
    original = export(developer, PROD)

    def answers(guess):
        typed = original.replace(b'port="443"', b'port="443" token="%s"' % guess)
        outcomes = [change(developer, [operation], "DRAFT", "d", "DRYRUN") for operation in (
            setting(PROD, "token", guess), ("LOADDATA", PROD, "token", "string", "", "", guess))]
        outcomes += [import_(developer, typed, PROD, PROD, *merge, "DRAFT", "d", "DRYRUN")
                     for merge in ([], ["MERGE"])]
        assert [each["total"] for each in outcomes] == [1] * 4
        for one, other in ((original, typed), (typed, original)):
            developer.upload(one + other)
            outcomes.append(developer("EDIT", PROD, len(one), "DRAFT", "d", "DRYRUN"))
        return outcomes

    assert answers(b"hush") == answers(b"rush")


@needs_root
def test_show_lists_the_results_that_its_reader_may_know(team):
    daemon = team[0]
    daemon.mbctl("set", PROD, "url", "--define", "--ref", "host:${port}")
    daemon.mbctl("set", PROD, "dsn", "--define", "--ref", "${token}@host")
    assert "one is a secret" in daemon.mbctl("set", PROD, "url", "--ref", "${token}", "--draft",
                                             "d", user=OTHER_USER, status=5).stderr
    daemon.mbctl("batch", "--draft", "d", user=OTHER_USER,
                 input=f"set {PROD} port 7\nset {PROD} token guess\n")
    daemon.mbctl("set", BLOG, "link", "--define", "--ref", f"shop:${{{PROD}:port}}")

    def results(**who):
        shown = json.loads(daemon.mbctl("draft", "show", "d", "--json", **who).stdout)
        return {each["property"] for each in shown["results"]}

    assert results() == {"url", "dsn", "link"}
    assert results(user=OTHER_USER) == {"url", "link"} and results(user=READER) == {"url"}
    shown = daemon.mbctl("draft", "show", "d").stdout
    assert '-> "host:7"' in shown and "guess" not in shown
    assert daemon.mbctl("draft", "commit", "d").stdout.splitlines()[:-1] == shown.splitlines()[2:]


@needs_root
def test_a_reference_takes_the_rights_of_its_proposer_and_of_its_committer(team):
    daemon, developer, lead, _ = team
    daemon.mbctl("load", "/private", "-", "--format", "yaml", input="word: planted")
    leak = ("SETREFERENCE", 0, PROD, "path", "${/private:word}")
    assert errors(change(developer, [leak], "DRAFT", "d"))[0][0] == "ACCESS_DENIED"
    store(daemon.client, "d", leak)
    assert "planted" not in repr(lead("GETDRAFT", "d"))
    assert errors(lead("COMMITDRAFT", "d"))[0][0] == "ACCESS_DENIED"
    commit(daemon.client, "d")
    assert daemon.client.get(PROD, "path") == "planted"


@needs_root
def test_quotas_hold_also_for_requests_that_come_at_once(make_daemon):
    limits = {"drafts": 8, "drafts_per_user": 3, "draft_bytes_per_user": 2000}
    daemon = make_daemon(with_keys(APPS), config={"access": RULES, "limits": limits})
    developers = [daemon.connect(user=OTHER_USER) for _ in range(6)]
    with refused("LIMIT_EXCEEDED", "limits.draft_bytes_per_user"):
        store(developers[0], "large", setting(PROD, "path", "x" * 2000))
    for index, each in enumerate(developers):
        each.send("CHANGE", f"ADDKEY 0 {SHOP}/{index}", "DRAFT", index)
    assert sum("limits.drafts_per_user" in str(each.read_reply()) for each in developers) == 3
    lead = daemon.connect(user=LEAD)
    store(lead, "fourth", setting(PROD, "port", 1))
    with refused("LIMIT_EXCEEDED", "half of limits.drafts"):
        store(lead, "fifth", setting(PROD, "port", 1))
    store(daemon.client, "fifth", setting(PROD, "port", 1))
    assert "metabase_drafts 5\n" in daemon.mbctl("metrics").stdout
