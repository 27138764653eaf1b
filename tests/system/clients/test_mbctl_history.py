"""log, watch, diff, rollback, edit, status, backups and transfer."""

import json
import os
import re
import stat

import pytest
from harness import metabase_xml, program
from harness.terminal import Terminal

SITE = "/LM/W3SVC/1"


def as_json(daemon, *arguments, **options):
    return json.loads(daemon.mbctl("--json", *arguments, **options).stdout)


def comment(daemon, site=SITE):
    return as_json(daemon, "get", site, "ServerComment")


def rename_site(daemon, name, *options):
    daemon.mbctl("set", SITE, "ServerComment", name, *options)
    return daemon.status()["change_number"]


def test_log_says_who_changed_what(daemon):
    number = rename_site(daemon, "Store", "-m", "Rebranding")
    daemon.restart()
    assert re.fullmatch(
        rf"change {number}  [-\d]+ [:\d]+  (\S+ as )?\S+ \(mbctl, pid \d+\)  via api\n"
        r"  Rebranding\n"
        rf'  ~ {SITE}  ServerComment: "Shop" -> "Store"\n',
        daemon.mbctl("log", SITE, "-n", 1).stdout)
    (entry,) = as_json(daemon, "log", "--since", number - 1)
    assert (entry["uid"], entry["changes"]) == (os.geteuid(), [
        {"kind": "set", "path": SITE, "property": "ServerComment", "old": "Shop", "new": "Store"}])


def test_log_since_and_paging(daemon):
    first = daemon.status()["change_number"]
    for count in range(120):
        daemon.client("PUT", SITE, "MaxConnections", 1000 + count)
    numbers = [entry["number"] for entry in as_json(daemon, "log", "--since", first)]
    assert numbers == list(range(first + 120, first, -1))
    for since, count in [("1h", 1), ("2 days ago", 1), ("yesterday", 1), ("2001-02-03", 1),
                         ("2999-01-01 10:30", 0), ("2999-01-01T10:30:00.5+02:00", 0)]:
        assert len(as_json(daemon, "log", "-n1", "--since", since)) == count
    for since in ("soon", "2026-02-30", "01/02/2026", "3 months"):
        daemon.mbctl("log", "--since", since, status=2)


def test_watch_goes_on_through_a_restart(daemon):
    since = daemon.status()["change_number"]
    watch = daemon.spawn("mbctl", "watch", SITE, "--since", since, "-n", 2)
    daemon.mbctl("set", "/LM/W3SVC/2", "ServerComment", "Elsewhere")
    daemon.mbctl("set", "/LM/W3SVC", "ConnectionTimeout", 90)
    assert watch.stdout.readline() == f"{since + 2} ~ /LM/W3SVC  ConnectionTimeout: 120 -> 90\n"
    daemon.restart()
    number = rename_site(daemon, "Store")
    assert watch.stdout.read() == f'{number} ~ {SITE}  ServerComment: "Shop" -> "Store"\n'
    assert watch.wait() == 0
    change = as_json(daemon, "watch", "--since", number - 1, "-n", 1)
    assert (change["number"], change["path"], change["new"]) == (number, SITE, "Store")


def test_diff_compares_lists_item_by_item(daemon):
    daemon.mbctl("set", SITE, "ServerBindings", ":81:", ":80:", ":82:")
    expected = (f'~ {SITE}  ServerBindings:\n    + ":81:"\n'
                '    - ":8080:shop.example.com"\n    + ":82:"\n')
    assert daemon.mbctl("diff").stdout == expected
    daemon.mbctl("save")
    assert daemon.mbctl("diff").stdout == ""
    assert daemon.mbctl("diff", 1).stdout == daemon.mbctl("diff", "1.0", 2).stdout == expected
    assert as_json(daemon, "diff", 1, "--path", "/LM/W3SVC/2") == {"total": 0, "changes": []}
    assert [version["version"] for version in as_json(daemon, "history")] == ["1.0", "2.0"]
    daemon.mbctl("diff", 9, status=3)


def test_rollback(daemon):
    first, second = rename_site(daemon, "A"), rename_site(daemon, "B")
    daemon.mbctl("set", "/LM/W3SVC/2", "ServerComment", "Diary")
    daemon.mbctl("rollback", "--change", first, status=1)
    daemon.mbctl("rollback", "--change", second)
    assert as_json(daemon, "rollback", 1, "--dry-run")["total"] == 2
    assert comment(daemon) == "A"
    daemon.mbctl("rollback", 1, SITE)
    assert (comment(daemon), comment(daemon, "/LM/W3SVC/2")) == ("Shop", "Diary")
    daemon.mbctl("rollback", status=2)
    assert "after --change" in daemon.mbctl("rollback", second, status=3).stderr
    assert "mbctl backups" in daemon.mbctl("restore", "none", status=3).stderr


def test_status_tells_of_a_typo_until_it_is_corrected(daemon):
    assert as_json(daemon, "status")["file_current"] is True
    daemon.edit("MaxConnections", "MaxConections")
    line = daemon.read().split("MaxConections")[0].count("\n") + 1
    said = daemon.mbctl("status", status=1).stdout
    assert f"MetaBase.xml:{line}:" in said and "MaxConnections" in said
    assert daemon.error_files()[0].name in said
    daemon.mbctl("reload", status=6)
    daemon.edit('MaxConections="100"', 'MaxConnections="5"')
    assert "applied" in daemon.mbctl("status").stdout
    daemon.mbctl("reload")


def test_backups(daemon, folder):
    password = folder / "password"
    password.write_text("open sesame\n")
    assert as_json(daemon, "backup", "daily") == {"name": "daily", "version": 0}
    rename_site(daemon, "Store")
    daemon.mbctl("backup", "daily", "--password-file", password)
    daemon.mbctl("backup", "daily", "--version", 0, status=1)
    daemon.mbctl("restore", "daily", "--version", 0)
    assert comment(daemon) == "Shop"
    daemon.mbctl("restore", "daily", "--password", "wrong", status=5)
    daemon.mbctl("restore", "daily", "--password-file", "-", input="open sesame")
    assert comment(daemon) == "Store"
    daemon.mbctl("backup", "daily", "--delete")
    assert [backup["version"] for backup in as_json(daemon, "backups")] == [0]
    assert daemon.mbctl("backups", "daily").stdout.splitlines()[1].split()[:2] == ["daily", "0"]
    daemon.mbctl("restore", "weekly", status=3)


def test_export_and_import(daemon, folder):
    file = folder / "site.xml"
    daemon.mbctl("export", SITE, file, "--inherited")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    daemon.mbctl("import", file, SITE, "/LM/W3SVC/2", "--node-only", "--merge", "--inherited")
    assert as_json(daemon, "get", "/LM/W3SVC/2", "ConnectionTimeout", "--local") == 120
    assert as_json(daemon, "get", "/LM/W3SVC/2/ROOT", "Path") == "/srv/blog"
    xml = daemon.mbctl("export", SITE, "-").stdout
    daemon.mbctl("import", "-", SITE, "/LM/W3SVC/2", input=xml)
    assert list(as_json(daemon, "dump", "/LM/W3SVC/2").values()) == list(
        as_json(daemon, "dump", SITE).values())
    daemon.mbctl("import", "-", SITE, input="<oops", status=6)
    daemon.mbctl("export", SITE, folder / "missing" / "site.xml", status=1)


@pytest.fixture
def editor(folder):
    """editor(script) is the environment in which that script edits "$1"."""
    (folder / "tmp").mkdir()

    def make(script):
        (folder / "editor").write_text(script)
        return {"VISUAL": f"sh {folder}/editor", "TMPDIR": folder / "tmp"}
    return make


def meanwhile(name):
    return f"{program('mbctl')} set {SITE} {name} 7; "


def kept_file(result):
    return json.loads(result.stderr.splitlines()[-1])["error"]["kept"]


def test_edit_keeps_what_others_changed_meanwhile(daemon, editor, folder):
    env = editor(meanwhile("MaxConnections") + 'sed -i s/Shop/Store/ "$1"')
    assert '"Shop" -> "Store"' in daemon.mbctl("edit", SITE, env=env).stdout
    assert (comment(daemon), as_json(daemon, "get", SITE, "MaxConnections")) == ("Store", 7)
    assert daemon.mbctl("edit", env=editor("true")).stdout == "Nothing changed.\n"
    assert list((folder / "tmp").iterdir()) == []


def test_edit_shows_a_conflict_and_can_be_resumed(daemon, editor):
    env = editor(meanwhile("ServerComment") + 'sed -i s/Shop/Store/ "$1"')
    result = daemon.mbctl("edit", SITE, "--json", env=env, status=1)
    assert "conflict" in result.stderr and comment(daemon) == "7"
    daemon.mbctl("edit", SITE, "--resume", kept_file(result), "--force", env=editor("true"))
    assert comment(daemon) == "Store"


@pytest.mark.parametrize("then, status", [('sed -i s/100/many/ "$1"', 6), ('echo "<" >>"$1"', 6),
                                          ("exit 3", 1)])
def test_a_failed_edit_commits_nothing_and_keeps_the_text(daemon, editor, then, status):
    env = editor(f'sed -i s/Shop/Store/ "$1"; {then}')
    with open(kept_file(daemon.mbctl("edit", "--json", env=env, status=status))) as kept:
        assert "Store" in kept.read()
    assert comment(daemon) == "Shop"


def test_edit_offers_to_edit_again(daemon, editor):
    env = editor('sed -i "s/many/5/; s/\\"100\\"/\\"many\\"/" "$1"')
    with Terminal(daemon, "edit", SITE, **env) as terminal:
        terminal.answer("[E]dit again", "")
        assert re.search(r"edit\.xml:\d+:\d+: ", terminal.screen)
        assert "MaxConnections: 100 -> 5" in terminal.finish()


def test_edit_needs_an_editor_or_a_terminal(daemon):
    result = daemon.mbctl("edit", env={"VISUAL": "", "EDITOR": ""}, status=1)
    assert "no terminal" in result.stderr


def test_comments_survive(make_daemon, editor):
    daemon = make_daemon(metabase_xml().replace("<IIsWebServer", "<!-- Mind the gap -->\n"
                                                "<IIsWebServer", 1))
    env = editor('sed -i s/Shop/Store/ "$1"')
    for step in (lambda: rename_site(daemon, "A"), lambda: daemon.mbctl("rollback", 1),
                 daemon.restart, lambda: daemon.mbctl("edit", SITE, env=env),
                 lambda: daemon.mbctl("apply", "-", "--prune", SITE, input=f"{SITE}: {{}}")):
        step()
        daemon.mbctl("save")
        assert daemon.read().count("<!-- Mind the gap -->") == 1
