"""Access rules, as a real second user meets them."""

import re
import signal

import pytest
from harness import OTHER_USER, ROOT, ReplyError, User, metabase_xml, needs_root, refused
from harness.api import commands, export, feed, import_, number
from harness.sample import BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT

pytestmark = needs_root

PATH = "{path}"
READING = ("OPENKEY", 0, PATH, "READ", 0)
WRITING = ("OPENKEY", 0, PATH, "WRITE", 0)
MINE, READABLE, HIDDEN, ABSENT = SHOP, BLOG, "/LM/Hidden", "/LM/Hidden/absent"
FILE = metabase_xml({"/a": {"Realm": "imported"}})


def under_handle(*requests):
    return [[WRITING, (name, "LAST", *rest)] for name, *rest in requests]


def alone(*requests):
    return [[request] for request in requests]


# Who may: the requests, of which the last is the one on trial.
ROWS = {
    "anyone": alone(
        ("PING",), ("ECHO", "x"), ("HELLO", 3), ("CLIENT", "ID"), ("SELECT", 0), ("INFO",),
        ("COMMAND", "COUNT"), ("QUIT",), ("TIMEOUT", 1), ("ANNOTATE", "x"), ("HANDLES",),
        ("METRICS",), ("STATUS",),
        ("GETSYSTEMCHANGENUMBER",), ("COUNTERS",), ("ENUMHISTORY",), ("UPLOAD",), ("DOWNLOAD",),
        ("GETSCHEMA", "Path"), ("MULTI",), ("UNWATCH",),
    ) + [[("UPLOAD", FILE), ("CHECK",)], [("MULTI",), ("DISCARD",)]],
    "reader": alone(
        READING, ("OPENKEY", 0, PATH, "SNAPSHOT", 0), ("GETDATA", 0, PATH, "KeyType"),
        ("GETRECORD", 0, PATH, "KeyType"), ("GETALLDATA", 0, PATH), ("ENUMDATA", 0, PATH, 0),
        ("ENUMKEYS", 0, PATH), ("GETCHILDPATHS", 0, PATH), ("GETDATAPATHS", 0, PATH, "Path"),
        ("DUMP", 0, PATH), ("GETDATASETNUMBER", 0, PATH), ("GETLASTCHANGETIME", 0, PATH),
        ("GETCACHED", PATH, "KeyType"), ("CHANGES", "{number}", PATH, 0), ("LOG", PATH),
        ("DIFF", 1, "MEMORY", PATH), ("EXPORT", PATH), ("REPORT", PATH, "file"),
        ("SHAREREADY", PATH), ("FETCH", PATH, "KeyType", "PREFETCH"), ("SEARCH", 0, PATH, "o"),
        ("COMPARE", 0, PATH, 0, MINE), ("COMPARE", 0, MINE, 0, PATH),
        ("CHANGE", f"PROMOTE 0 {PATH} 0 {MINE} Realm"),
        ("FOLLOW", PATH, "app", 0),
        ("CHANGE", f"IFKEY {PATH}"), ("CHANGE", f"IFNOKEY {PATH}/none"),
        ("CHANGE", f"IFNODATA {PATH} Realm"),
        ("CHANGE", f"IFDATA {PATH} KeyType IIsWebServer"),
    ) + [[READING, (name, "LAST")] for name in ("CLOSEKEY", "ABORTKEY", "GETHANDLEINFO")] + [
        [("OPENKEY", 0, f"{MINE}/ROOT", "WRITE", 0), (name, 0, PATH, "LAST", target)]
        for name, target in (("COPYKEY", "copy"), ("COPYDATA", ""))
    ] + [[("MULTI",), ("GETDATA", 0, PATH, "KeyType"), ("EXEC",)]],
    "writer": alone(
        WRITING, ("PUT", PATH, "Realm", "a"), ("PUTRECORD", PATH, "Realm", "-", "-", "-", "b"),
        ("PUTIF", "{number}", PATH, "Realm", "c"), ("GUARD", PATH, 1),
        ("CHANGE", f"SETDATA 0 {PATH} Realm g"), ("CHANGE", f"MAKEKEY {PATH}/new", "DRYRUN"),
        ("CHANGE", f"KEEPDATA {PATH} Realm"), ("CHANGE", f"PRUNE {PATH} VALUES"),
        ("CHANGE", f"FROMFOLDER {PATH}"),
        ("CHANGE", f"SETSCOPE 0 {PATH} NEW n int\nLOADDATA {PATH} n int '' '' 1"),
        ("CHANGE", f"SETSCOPE 0 {PATH} NEW n int\nSETNULL 0 {PATH} n"),
        ("CHANGE", f"SETSCOPE 0 {PATH} NEW r int\nSETREFERENCE 0 {PATH} r ${{{{m:-1}}}}"),
        ("CHANGE", f"RENAMEDATA {PATH} old new IF_DEFINED"),
    ) + under_handle(
        ("PENDING",), ("IFUNCHANGED", "", "{number}"), ("SETDATA", "", "Realm", "d"),
        ("SETRECORD", "", "Realm", "-", "-", "-", "e"), ("DELETEDATA", "", "ServerComment"),
        ("DELETEALLDATA", ""), ("ADDKEY", "new"), ("DELETEKEY", "ROOT"), ("DELETECHILDKEYS", ""),
        ("RENAMEKEY", "ROOT", "new"), ("SETLASTCHANGETIME", "", 1),
        ("SETSCOPE", "", "PROPERTY", "port", "int"),
    ) + [[READING, ("CHANGEPERMISSIONS", "LAST", "WRITE", 0)],
         [("MULTI",), ("PUT", PATH, "Realm", "f"), ("EXEC",)],
         [("GUARD", PATH, 1), ("PROPOSAL", 0)],
         [("UPLOAD", FILE), ("IMPORT", "/a", PATH, "DRYRUN")],
         [("UPLOAD", FILE), ("IMPORT", "/a", PATH, "MERGE")],
         [("UPLOAD", "{export}{export}"), ("EDIT", PATH, "{size}")]],
    "administrator": alone(
        ("BREAKHANDLE", 1), ("SAVEDATA",), ("RELOAD",), ("UNDO", "{number}"),
        ("ADOPT", "DRYRUN"),
        ("RESTOREHISTORY", 1, "PATH", PATH), ("BACKUP", "b"), ("RESTORE", "b"), ("ENUMBACKUPS",),
        ("DELETEBACKUP", "b"), ("SETSCHEMA", "CLASS", "Mine"), ("PASSGUARDS", "OFF")),
}


# These need etcd to succeed, as they do in test_sharing.py.
SHARING = [("SHARECREATE", "s", MINE, "k" * 32), ("SHAREJOIN", "s", "k" * 32), ("SHARELEAVE", "s"),
           ("SHAREFORGET", "s", "h"), ("SHAREADDKEY", "s", "k"), ("SHAREREKEY", "s"),
           ("SHARESTATUS", "s"), ("SHAREJOB", "h", "", 0), ("SHAREDONE", 1, "DONE", "", ""),
           ("SHAREBUSY", 1),
           ("SHAREHEAD", "s", "", ""), ("SHAREAPPLY", "s", ""), ("SHARELOAD", "s", ""),
           ("SHARESNAPSHOT", "s"), ("SHAREREPORT", "s")]
# WATCH is refused to everyone, a verdict needs a handle from PROPOSAL, and a name has an owner.
# test_drafts.py and test_rollouts.py have the rights to a draft, and test_trials.py to a trial.
WITHOUT_ROW = {"WATCH", "APPROVE", "REFUSE", "FORGETGUARD", "SHARECONSUMERS",
               "GETDRAFT", "COMMITDRAFT", "DROPDRAFT", "ROLLOUT", "STOPROLLOUT", "CONFIRM",
               *(request[0] for request in SHARING)}


def commands_with_rows():
    last = [row[-1] for rows in ROWS.values() for row in rows]
    return {each[0] for each in last} | {each[1].splitlines()[-1].split()[0]
                                         for each in last if each[0] == "CHANGE"}


def derive_missing_rows():
    """A simple command needs no row above: its row in the product's table says enough."""
    words = {"handle": 0, "path": PATH, "property": "KeyType"}
    tried = commands_with_rows() | WITHOUT_ROW
    table = (ROOT / "protocol" / "commands.h").read_text()
    for traits, syntax in re.findall(r'X\(\w+, "\w+", \w+,([^"]*)"([^"[]*)', table):
        name, *arguments = syntax.split()
        if name not in tried and all(word in words for word in arguments):
            who = ("administrator" if "ADMINISTRATIVE" in traits else
                   "writer" if "NEEDS_WRITE" in traits else
                   "reader" if "path" in arguments else "anyone")
            request = [name, *(words[word] for word in arguments)]
            ROWS[who] += ([[WRITING, (name, "LAST", "", *request[3:])]]
                          if "CHANGES_WORKING_COPY" in traits else [[request]])


derive_missing_rows()
ALLOWED = {"anyone": (MINE, READABLE, HIDDEN, ABSENT), "reader": (MINE, READABLE),
           "writer": (MINE,), "administrator": ()}


def rule(path, *allow):
    return {"path": path, "users": [OTHER_USER.uid], "allow": list(allow)}


@pytest.fixture
def shared(make_daemon):
    daemon = make_daemon(config={"access": [rule(MINE, "write"), rule(READABLE, "read")]})
    daemon.client.add(HIDDEN, "IIsWebServer")
    return daemon


@pytest.fixture
def guest(shared):
    return shared.connect(user=OTHER_USER)


def change_rules(daemon, *rules):
    daemon.configure({"access": list(rules)})
    daemon.client("RELOAD")


def first_error(daemon, requests, path):
    content = export(daemon.client, MINE).decode() if requests[-1][0] == "EDIT" else ""
    blanks = {"path": path, "number": number(daemon.client), "export": content,
              "size": len(content)}
    with daemon.connect(user=OTHER_USER) as guest:
        replies = guest.pipeline([[str(word).format(**blanks) for word in request]
                                  for request in requests], check=False)
    daemon.wait_for_counter("handles", 0)
    daemon.wait_for(lambda: not daemon.status()["guards"])
    if requests[-1][0] in ("GETCACHED", "FETCH") and isinstance(replies[-1], list):
        replies = replies[-1]
    if requests[-1][0] == "CHANGE":
        return next((problem["code"] for problem in replies[-1]["problems"]), None)
    return next((reply.code for reply in replies if isinstance(reply, ReplyError)), None)


def test_every_command_has_a_row(client):
    assert commands_with_rows() == set(commands(client)) - WITHOUT_ROW


@pytest.mark.parametrize("who", ROWS)
def test_every_command_obeys_the_rules(shared, who):
    paths = (MINE,) if who in ("anyone", "administrator") else ALLOWED["anyone"]
    wrong = [(row[-1][0], path, code) for row in ROWS[who] for path in paths
             if (code := first_error(shared, row, path))
             != (None if path in ALLOWED[who] else "ACCESS_DENIED")]
    assert wrong == []


def test_sharing_is_not_for_ordinary_users(guest):
    for request in SHARING:
        with refused("ACCESS_DENIED", request[0]):
            guest(*request)


def test_a_rule_covers_whole_names_in_any_spelling(shared, guest):
    shared.client.add(f"{MINE}0")
    assert guest.get("\\lm\\w3svc\\1\\", "ServerComment") == "Shop"
    for path in (f"{MINE}0", SERVICE, "/"):
        with refused("ACCESS_DENIED"):
            guest("GETALLDATA", 0, path)


def test_groups_count_and_strangers_are_refused(make_daemon):
    daemon = make_daemon(config={"access": [{"path": SHOP, "groups": [4242], "allow": ["read"]}]})
    for user in (User(4000, 4242), User(4000, 4000, (*range(4100, 4200), 4242))):
        assert daemon.connect(user=user).get(SHOP, "ServerComment") == "Shop"
    with refused("ACCESS_DENIED"):
        daemon.connect(protocol=2, user=User(4242, 4000)).receive()


def test_nothing_is_changed_outside_the_rules(shared, guest):
    before = shared.client.dump()
    with refused("ACCESS_DENIED"):
        guest.commit(("COPYKEY", 0, READABLE, "LAST", "taken", "MOVE"), path=MINE)
    with pytest.raises(ReplyError):
        guest.commit(("RENAMEKEY", "LAST", "", "3"), path=MINE)
    original = export(guest, MINE)
    guest.upload(original + original.replace(SHOP_ROOT.encode(), HIDDEN.encode()))
    reply, = guest.pipeline([("EDIT", MINE, len(original))], check=False)
    assert isinstance(reply, ReplyError) or reply["number"] == 0
    assert shared.client.dump() == before


def test_nothing_is_learnt_of_other_keys(shared, guest):
    root, since = shared.client, number(guest)
    root.commit(("SETDATA", "LAST", HIDDEN, "Realm", "Hidden"),
                ("SETDATA", "LAST", SERVICE, "ServerBindings", ":80:Hidden"),
                ("SETDATA", "LAST", MINE, "Realm", "visible"))
    root.commit(("COPYKEY", "LAST", SHOP_ROOT, "LAST", f"{HIDDEN}/moved", "MOVE"))
    root.open(HIDDEN)
    assert feed(guest, since, MINE)[0] == [("set", MINE, "Realm", None, "visible")]
    assert guest("LOG", MINE, "BEFORE", since + 2)[0]["total"] == 1
    seen = guest.pipeline([("HANDLES",), ("CHANGES", since, MINE, 0), ("LOG", MINE),
                           ("DIFF", 1, "MEMORY", MINE), ("GETALLDATA", 0, MINE, "INHERIT")])
    assert "Hidden" not in repr([seen, export(guest, MINE, "INHERITED")])


@pytest.mark.parametrize("path", [SHOP, "/"])
def test_an_export_has_nothing_of_the_file_around_the_keys(make_daemon, path):
    text = metabase_xml().replace("<configuration", "<?note private?>\n<configuration").replace(
        'ChangeNumber="1"', 'ChangeNumber="1" SessionKey="5e55104e" Remark="private"')
    daemon = make_daemon(text.replace("<IIS_Global", "<!-- on the root -->\n<IIS_Global"),
                         config={"access": [rule(path, "read", "secrets")]})
    guest = daemon.connect(user=OTHER_USER)
    for options in ((), ("INHERITED",), ("NODE_ONLY",), ("PASSWORD", "sesame")):
        content = export(guest, path, *options).decode()
        assert not re.search("SessionKey|5e55104e|private", content)
        assert ("on the root" in content) == (path == "/")
    assert import_(daemon.client, export(guest, path), path, path)["total"] == 0
    assert b'SessionKey="5e55104e"' in export(daemon.client, path)


def test_a_busy_path_does_not_name_a_key_that_may_not_be_read(shared, guest):
    shared.client.open(SERVICE)
    with refused("PATH_BUSY") as caught:
        guest.open(MINE)
    assert SERVICE not in caught.value.message.replace(MINE, "")


def test_new_rules_reach_handles_watchers_and_caches(shared, guest):
    handle, snapshot = guest.open(MINE), guest.open(MINE, "SNAPSHOT")
    guest("SETDATA", handle, "", "Realm", "too late")
    stamps = guest("FETCH", BLOG_ROOT, "Path")[1]
    watcher = shared.connect(user=OTHER_USER)
    watcher.send("CHANGES", number(guest), MINE, 60000)
    shared.wait_for_counter("watchers", 1)
    shared.configure({"access": [rule(READABLE, "read")]})
    shared.signal(signal.SIGHUP)
    with refused("ACCESS_DENIED"):
        watcher.receive()
    for reply in guest.pipeline([("GETALLDATA", snapshot, ""), ("CLOSEKEY", handle)], check=False):
        assert reply.code in ("ACCESS_DENIED", "INVALID_HANDLE")
    assert shared.client.get(MINE, "Realm") is None
    assert guest("FETCH", BLOG_ROOT, "Path")[1] != stamps


@pytest.mark.parametrize("body", [[], [("GETDATA", 0, READABLE, "KeyType")]])
def test_new_rules_reach_a_queued_body(shared, guest, body):
    change_rules(shared, rule(MINE, "write"), rule(READABLE, "write"))
    guest.pipeline([("MULTI",), ("PUT", MINE, "Realm", "too late"),
                    *(body or [("PUT", READABLE, "Realm", "too late")])])
    change_rules(shared, rule(MINE, "write"))
    with refused("EXECABORT", "ACCESS_DENIED"):
        guest("EXEC")
    assert "too late" not in repr(shared.client.dump())


def test_a_stuck_handle_is_broken(shared, guest):
    handle = guest.open(MINE)
    guest("SETDATA", handle, "", "Realm", "lost")
    listed, = shared.client("HANDLES")
    assert (listed["handle"], listed["path"], listed["uid"]) == (handle, MINE, OTHER_USER.uid)
    shared.client("BREAKHANDLE", handle)
    assert shared.client.open(MINE) and shared.client.get(MINE, "Realm") is None
    for client, command in ((guest, "CLOSEKEY"), (shared.client, "BREAKHANDLE")):
        with refused("INVALID_HANDLE"):
            client(command, handle)


def test_reopening_does_not_keep_a_writer_waiting(make_daemon):
    daemon = make_daemon(config={"access": [rule(SHOP, "read")], "limits": {"hold_seconds": 1}})
    guest, writer = daemon.connect(user=OTHER_USER), daemon.connect()
    held = [guest.open(SHOP, "READ")]
    writer.send("OPENKEY", 0, SHOP, "WRITE", 600_000)

    def reopen():
        opened, _ = guest.pipeline([("OPENKEY", 0, SHOP, "READ", 0), ("CLOSEKEY", held[-1])], False)
        if isinstance(opened, int):
            held.append(opened)
        return writer.has_reply()

    daemon.wait_for(reopen, "the writer's turn")
    assert writer.receive() > 0


def test_secrets_need_their_own_right(shared, guest):
    since = number(guest)
    shared.client.put(BLOG_ROOT, "UNCPassword", "hunter2")
    guest.put(MINE, "AnonymousUserPass", "hunter2")
    for path, name in ((BLOG_ROOT, "UNCPassword"), (MINE, "AnonymousUserPass")):
        assert guest.record(path, name)[5:7] == (2, None)
        for request in (("GETDATA", 0, path, name), ("GETRECORD", 0, path, name, "REVEAL")):
            with refused("ACCESS_DENIED"):
                guest(*request)
        assert "hunter2" not in repr(guest.pipeline(
            (*request, "REVEAL") for request in [
                ("GETALLDATA", 0, path), ("DUMP", 0, path), ("CHANGES", since, path, 0),
                ("LOG", path), ("DIFF", 1, "MEMORY", path)]))
        assert name.encode() not in export(guest, path, "PASSWORD", "mine")


def test_secrets_cannot_be_brought_to_where_they_would_open(shared, guest):
    change_rules(shared, rule(MINE, "write", "secrets"), rule(READABLE, "read"))
    shared.client.put(BLOG_ROOT, "UNCPassword", "hunter2")
    shared.client.put(SERVICE, "AnonymousUserPass", "hunter2")
    guest.put(SHOP_ROOT, "UNCPassword", "mine")
    assert guest.get(SHOP_ROOT, "UNCPassword") == "mine"
    with refused("ACCESS_DENIED"):
        guest.get(MINE, "AnonymousUserPass", "INHERIT")
    for request in (("COPYKEY", 0, BLOG, "LAST", "copy"), ("COPYDATA", 0, BLOG_ROOT, "LAST", ""),
                    ("COPYDATA", "LAST", "", "LAST", "ROOT", "INHERIT")):
        with refused("ACCESS_DENIED"):
            guest.commit(request, path=MINE)
    import_(guest, export(guest, MINE, "INHERITED"), MINE, f"{MINE}/copy", "INHERITED")
    assert "hunter2" not in repr(guest("DUMP", 0, MINE, "REVEAL"))


def test_the_feed_hides_values_above_that_are_not_inherited(shared, guest):
    shared.client("PUTRECORD", "/LM", 77777, "STRING", 1, 0, "private")
    since = number(guest)
    shared.client("PUTRECORD", "/LM", 77777, "STRING", 1, "INHERIT", "public")
    assert feed(guest, since, MINE) == [[("set", "/LM", "UnknownName_77777", None, "public")]]


def test_importing_an_export_keeps_the_secrets_that_it_lacked(shared, guest):
    shared.client.put(MINE, "AnonymousUserPass", "unseen")
    assert import_(guest, export(guest, MINE), MINE, MINE)["total"] == 0
    assert shared.client.get(MINE, "AnonymousUserPass") == "unseen"


def test_an_administrator_removes_them_only_by_force(shared, guest, folder):
    shared.client.put(MINE, "AnonymousUserPass", "unseen")
    shared.mbctl("load", f"{MINE}/app", "-", "--secret", "token", input="token: hush")
    (folder / "public.xml").write_bytes(export(guest, MINE))
    said = shared.mbctl("import", folder / "public.xml", MINE).stderr
    assert "AnonymousUserPass: it is kept" in said and "token: it is kept" in said
    assert shared.client.get(MINE, "AnonymousUserPass") == "unseen"
    assert shared.client.get(f"{MINE}/app", "token") == "hush"
    assert import_(guest, export(guest, MINE), MINE, MINE, "FORCE")["total"] == 0
    assert "Made 2 changes" in shared.mbctl("import", folder / "public.xml", MINE, "--force").stdout


def test_snapshots_cannot_keep_more_alive_than_the_quota(make_daemon):
    daemon = make_daemon(config={"access": [rule(MINE, "write")],
                                 "limits": {"bytes_per_user": 100_000}})
    guest = daemon.connect(user=OTHER_USER)
    oldest = guest.open(MINE, "SNAPSHOT")
    for letter in "ab":
        guest.put(MINE, "ServerComment", letter * 60_000)
    with refused("LIMIT_EXCEEDED", "bytes_per_user"):
        guest.open(MINE, "SNAPSHOT")
    guest("CLOSEKEY", oldest)
    assert guest.open(MINE, "SNAPSHOT") > oldest


def test_to_delete_a_key_itself_needs_its_parent(shared, guest):
    with refused("ACCESS_DENIED"):
        guest("DELETEKEY", guest("OPENKEY", 0, MINE, "WRITE", 0, "ITSELF"), "")
    guest("ABORTKEY", "LAST")
    shared.mbctl("rm", MINE, user=OTHER_USER, status=5)


def test_at_a_start_an_unknown_name_grants_nothing_and_the_rest_holds(make_daemon):
    rules = [{"path": MINE, "users": ["gone-user", OTHER_USER.uid], "allow": ["read"]},
             {"path": "/", "groups": ["gone-group"], "allow": ["write"]}]
    daemon = make_daemon(config={"access": rules, "share_user": "gone-agent"})
    guest = daemon.connect(user=OTHER_USER)
    assert guest.get(MINE, "KeyType")
    with refused("ACCESS_DENIED"):
        guest.put(MINE, "Realm", "mine")
    [sentence] = daemon.status()["attention"]
    for name in ('user "gone-user"', 'group "gone-group"', 'user "gone-agent"'):
        assert name in sentence and name in daemon.log
    with refused("INVALID_DATA", "gone-agent"):
        daemon.client("RELOAD")
    daemon.configure({"access": [rule(MINE, "write")]})
    daemon.client("RELOAD")
    assert guest.put(MINE, "Realm", "mine") == "OK" and not daemon.status()["attention"]
