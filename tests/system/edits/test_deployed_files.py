"""Files that come from git, a template or another machine: memory follows, or status says not."""

import os
import re
import shlex
import shutil
import subprocess

import pytest

from harness import key_xml, major_of, metabase_xml, refused, replace_once
from harness.api import number
from harness.sample import (BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT, appended, kept_errors,
                            keys_with, retitled, value_in, without)

TEMPLATE = re.sub(r'\t\t(ChangeNumber|HistoryMajorVersionNumber)="\d+"\n', "",
                  retitled(metabase_xml(), "Template"))


def title(daemon, key=SHOP):
    return daemon.client.get(key, "ServerComment")


def attention(daemon):
    return " ".join(daemon.status()["attention"])


def check_needs_attention(daemon, content, *words):
    daemon.mbctl("status", status=1)
    assert all(word in attention(daemon) for word in words), attention(daemon)
    assert content in kept_errors(daemon)


def mend_as_told(daemon):
    command = re.search(r"`mbctl ((adopt|rollback)[^`]*)`", attention(daemon))[1]
    daemon.mbctl(*shlex.split(command))


@pytest.fixture
def two_files(daemon):
    """The first file, and the saved one with an edit."""
    first = daemon.read()
    daemon.save_buffer(retitled(first))
    daemon.save()
    return first, daemon.read()


@pytest.fixture
def git(daemon):
    if not shutil.which("git"):
        pytest.skip("git is not installed")

    def run(*arguments):
        subprocess.run(["git", "-c", "user.name=test", "-c", "user.email=test@example.com",
                        *arguments], cwd=daemon.dir, check=True, capture_output=True,
                       env={**os.environ, "GIT_CONFIG_GLOBAL": os.devnull})
    run("init", "--initial-branch", "main")
    run("add", "MetaBase.xml")
    run("commit", "-m", "first")
    return run


@pytest.mark.threads
def test_undo_and_redo_any_number_of_times(daemon, two_files):
    for _ in range(3):
        for content, expected in zip(two_files, ("Shop", "Store")):
            assert daemon.save_buffer(content)["result"] == "applied"
            assert (title(daemon), attention(daemon)) == (expected, "")
    daemon.crash_and_restart().save()
    assert value_in(daemon.file, SHOP, "ServerComment") == "Store"


def test_git_checkout_and_back(daemon, git):
    site = key_xml(f"{SERVICE}/3", {"KeyType": "IIsWebServer", "ServerComment": "New"})
    daemon.save_buffer(appended(without(retitled(daemon.read()), BLOG_ROOT), site))
    daemon.save()
    git("commit", "-am", "second")
    second = daemon.client.dump()
    git("checkout", "HEAD~")
    daemon.wait_for(lambda: title(daemon) == "Shop")
    assert daemon.client.exists(BLOG_ROOT) and not daemon.client.exists(f"{SERVICE}/3")
    git("checkout", "-")
    daemon.wait_for(lambda: daemon.client.dump() == second)
    daemon.client("RELOAD")
    assert attention(daemon) == ""


def test_a_checkout_that_leaves_a_later_hand_edit_says_so(daemon, git):
    first = daemon.read()
    daemon.save_buffer(retitled(first))
    daemon.save()
    daemon.save_buffer(retitled(daemon.read(), "Diary", old="Blog"))
    git("commit", "-am", "second")
    git("checkout", "HEAD~")
    daemon.wait_for(lambda: attention(daemon))
    check_needs_attention(daemon, first, "Diary")
    mend_as_told(daemon)
    assert (title(daemon), title(daemon, BLOG), attention(daemon)) == ("Shop", "Blog", "")


def test_a_redo_spares_what_a_program_wrote_since(daemon, two_files):
    first, second = two_files
    daemon.save_buffer(retitled(first, "Diary", old="Blog"))
    daemon.client.put(BLOG, "ServerComment", "Journal")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.save_buffer(second)
    assert (title(daemon), title(daemon, BLOG), attention(daemon)) == ("Store", "Diary", "")


def test_a_redo_after_a_crash(daemon, two_files):
    daemon.save_buffer(two_files[0])
    daemon.kill()
    daemon.write(two_files[1])
    assert (title(daemon.start()), attention(daemon)) == ("Store", "")


def test_a_redo_with_edits_of_its_own_needs_attention(daemon, two_files):
    daemon.save_buffer(two_files[0])
    edited = retitled(two_files[1], "Diary", old="Blog")
    daemon.save_buffer(edited)
    assert (title(daemon), title(daemon, BLOG)) == ("Shop", "Diary")
    check_needs_attention(daemon, edited, SHOP, "Store")


def test_an_older_version_changes_nothing_and_can_be_adopted_later(daemon):
    old = daemon.read()
    daemon.client.put(SHOP, "ServerComment", "Store")
    daemon.save()
    daemon.save_buffer(old)
    for go_on in (daemon.crash_and_restart, daemon.restart):
        check_needs_attention(daemon, old, SHOP, "ServerComment", "Store")
        go_on()
    assert title(daemon) == value_in(daemon.file, SHOP, "ServerComment") == "Store"
    mend_as_told(daemon)
    assert (title(daemon), attention(daemon)) == ("Shop", "")
    assert attention(daemon.crash_and_restart()) == ""


def test_an_earlier_minor_that_overrides_a_program_needs_attention(daemon):
    daemon.save_buffer(retitled(daemon.read()))
    daemon.client.put(SHOP, "ServerComment", "Market")
    daemon.await_edit(lambda: shutil.copy(daemon.history_file(1), daemon.file))
    assert title(daemon) == "Shop"
    check_needs_attention(daemon, daemon.read(), "Market")
    mend_as_told(daemon)
    assert (title(daemon), attention(daemon)) == ("Market", "")


def test_an_earlier_minor_beside_a_programs_write_is_clean(daemon, two_files):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.save()
    daemon.save_buffer(two_files[0])
    assert (title(daemon), title(daemon, BLOG), attention(daemon)) == ("Shop", "Diary", "")


@pytest.mark.parametrize("while_down", [False, True])
def test_another_machines_file_removes_nothing(daemon, make_daemon, while_down):
    other = make_daemon()
    for value in range(3):
        other.client.put(SHOP, "MaxConnections", value)
    other.save()
    daemon.client.add(f"{SERVICE}/local", "IIsWebServer")
    daemon.save()
    before = daemon.client.dump()
    assert major_of(other.read()) == major_of(daemon.read())
    if while_down:
        daemon.kill()
        daemon.write(other.read())
        daemon.start()
    else:
        assert daemon.save_buffer(other.read())["result"] == "rejected"
    assert daemon.client.dump() == before
    check_needs_attention(daemon, other.read(), "another machine", f"{SERVICE}/local")
    assert f"{SERVICE}/local" in daemon.mbctl("adopt", "--dry-run").stdout
    assert daemon.client.dump() == before and attention(daemon)
    daemon.mbctl("adopt", "-m", "from the other host")
    assert (daemon.client.dump(), attention(daemon)) == (other.client.dump(), "")
    adoption = daemon.client("LOG", "/")[0]
    assert (adoption["route"], adoption["message"]) == ("adopt", "from the other host")
    assert daemon.save_buffer(without(daemon.read(), BLOG_ROOT))["result"] == "applied"
    daemon.client("UNDO", adoption["number"])
    assert daemon.client.exists(f"{SERVICE}/local")


def test_a_buffer_outlives_the_version_that_it_was_opened_on(make_daemon):
    daemon = make_daemon(metabase_xml(keys_with("/LM", MaxHistoryFiles=1)),
                         config={"limits": {"base_bytes": 0}})
    daemon.client.put(SHOP, "MaxConnections", 7)
    daemon.save()
    daemon.save_buffer(retitled(daemon.read()))
    daemon.save_buffer(retitled(daemon.read(), "Diary", old="Blog"))
    daemon.crash_and_restart()
    for folder in (daemon.history_dir, daemon.dir / "state" / "bases"):
        (folder / daemon.history_file(2).name).unlink(missing_ok=True)
    assert daemon.save_buffer(without(daemon.read(), BLOG_ROOT))["result"] == "applied"


@pytest.mark.parametrize("ending", ["restart", "crash_and_restart"])
@pytest.mark.parametrize("content", [TEMPLATE, retitled(metabase_xml(major=77), "Template")],
                         ids=["unnumbered", "unknown major"])
def test_copy_then_restart_makes_the_file_the_truth(daemon, ending, content):
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.client("RELOAD")  # so that no round from before the write finds the file
    daemon.save_buffer(content)
    check_needs_attention(daemon, content, "restart", "Template")
    getattr(daemon, ending)()
    assert (title(daemon), title(daemon, BLOG)) == ("Template", "Blog")
    assert '"Diary" before the start' in attention(daemon) and "adopt" not in attention(daemon)
    assert "Diary" in [value_in(daemon.history_file(*version), BLOG, "ServerComment")
                       for version in daemon.history()]


def test_a_write_after_the_copy_wins_and_the_notice_stays(make_daemon):
    daemon = make_daemon(config={"save_delay_seconds": 1})
    daemon.save_buffer(TEMPLATE)
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.wait_until_saved()
    assert (title(daemon.restart()), title(daemon, BLOG)) == ("Shop", "Diary")
    check_needs_attention(daemon, TEMPLATE, "mbctl adopt")


def test_an_adopted_template_can_be_deployed_again(daemon):
    daemon.save_buffer(TEMPLATE)
    daemon.mbctl("adopt")
    assert (title(daemon), daemon.read()) == ("Template", TEMPLATE)
    daemon.client.put(BLOG, "ServerComment", "Diary")
    daemon.save()
    daemon.save_buffer(retitled(TEMPLATE, "Second", old="Template"))
    assert (title(daemon), title(daemon, BLOG), attention(daemon)) == ("Second", "Diary", "")


def test_adopt_refuses_a_typo_unless_forced(daemon):
    file = daemon.home / "typo.xml"
    file.write_text(replace_once(retitled(daemon.read()), '"120"', '"soon"'))
    assert "ConnectionTimeout" in daemon.mbctl("adopt", file, status=6).stderr
    assert title(daemon) == "Shop"
    daemon.mbctl("adopt", file, "--force")
    assert title(daemon) == "Store"


@pytest.mark.parametrize("remedy", ["edit", "save", "adopt"])
def test_attention_outlives_saves_and_restarts_until_it_is_ended(daemon, remedy):
    edited = replace_once(daemon.read(), '"120"', '"soon"')
    daemon.save_buffer(edited)
    daemon.restart().crash_and_restart()
    assert "soon" not in daemon.read()
    check_needs_attention(daemon, edited, "ConnectionTimeout")
    if remedy == "edit":
        daemon.save_buffer(retitled(daemon.read()))
    else:
        daemon.mbctl(remedy)
    assert attention(daemon) == attention(daemon.crash_and_restart()) == ""


@pytest.mark.parametrize("old, new", [('"100"', '"many"'), ('"100"', '"4294967296"'),
                                      ("MaxConnections", "MaxConections")])
def test_a_start_keeps_the_good_value_that_an_edit_would_keep(daemon, old, new):
    daemon.stop()
    daemon.write(edited := replace_once(retitled(daemon.read()), old, new))
    assert (title(daemon.start()), daemon.client.get(SHOP, "MaxConnections")) == ("Store", 100)
    check_needs_attention(daemon, edited, "MaxConnections")


def test_unreadable_text_that_a_start_keeps_needs_attention(make_daemon):
    daemon = make_daemon(content := metabase_xml(keys_with(BLOG, MaxConnections="many")))
    check_needs_attention(daemon.restart(), content, BLOG, "MaxConnections")


def moved(text, destination):
    return replace_once(text, f'"{SHOP_ROOT}"', f'"{destination}"')


@pytest.mark.parametrize("obstacle", ["parent deleted", "source locked", "destination locked",
                                      "bad value", "parent deleted, value changed"])
def test_the_halves_of_a_move_apply_together(daemon, client, obstacle):
    edited = moved(daemon.read(), f"{BLOG}/shop")
    if obstacle.endswith("value changed"):
        edited = replace_once(edited, "/srv/shop", "/srv/store")
    if obstacle.startswith("parent deleted"):
        client.delete(BLOG)
    elif obstacle == "bad value":
        edited = replace_once(edited, 'Path="/srv/shop"', 'Path="/srv/shop" AccessFlags="no"')
    else:
        client.open(SHOP_ROOT if obstacle == "source locked" else BLOG, "READ")
    outcome = daemon.save_buffer(appended(edited, key_xml("/LM/other", {"ServerComment": "x"})))
    assert client.get(SHOP_ROOT, "Path") == "/srv/shop" and not client.exists(f"{BLOG}/shop")
    assert client.exists("/LM/other")
    assert {problem["path"] for problem in outcome["problems"]} == {SHOP_ROOT, f"{BLOG}/shop"}


def test_a_subtree_is_not_half_moved(daemon, client):
    edited = daemon.read().replace(f'"{SHOP}', f'"{BLOG}/1')
    before = client.dump(SHOP)
    client.delete(BLOG)
    daemon.save_buffer(edited)
    assert client.dump(SHOP) == before


def test_an_unrelated_removal_applies_beside_a_refused_addition(daemon, client):
    site = key_xml(f"{SHOP}/new", {"KeyType": "IIsWebDirectory", "AccessFlags": 1})
    edited = appended(without(daemon.read(), BLOG_ROOT), site)
    client.delete(SHOP)
    assert daemon.save_buffer(edited)["result"] == "partial"
    assert not client.exists(BLOG_ROOT)


def define(daemon, name, *options):
    daemon.mbctl("schema", "add-property", name, "DWORD", *options)
    daemon.save()
    return daemon.schema_file.read_bytes()


def is_defined(daemon, name):
    return daemon.mbctl("schema", name, status=None).returncode == 0


@pytest.mark.parametrize("route", ["reload", "start"])
@pytest.mark.parametrize("saves_before", [0, 1])
def test_a_stale_schema_buffer_removes_no_later_definition(daemon, route, saves_before):
    buffer = define(daemon, "Early") if saves_before else daemon.schema_file.read_bytes()
    define(daemon, "Later")
    define(daemon, "Latest")
    if route == "start":
        daemon.stop()
    daemon.schema_file.write_bytes(buffer + b"<!-- mine -->\n")
    daemon.start() if route == "start" else daemon.client("RELOAD")
    assert is_defined(daemon, "Later") and is_defined(daemon, "Latest")
    assert "Later" in daemon.mbctl("status").stdout
    daemon.crash_and_restart().save()
    assert all(word in daemon.schema_file.read_text() for word in ("Later", "mine"))


def test_a_fresh_schema_buffer_still_removes_a_definition(daemon):
    text = define(daemon, "Later").decode()
    daemon.schema_file.write_text(re.sub(r'<Property\s+InternalName\s*="Later"[^>]*/>', "", text))
    daemon.client("RELOAD")
    assert not is_defined(daemon, "Later")


def test_a_file_does_not_replace_a_secret_by_one_that_does_not_open(daemon, make_daemon):
    sealed = []
    for each in (daemon, make_daemon()):
        each.client.put(SHOP_ROOT, "UNCPassword", "sesame")
        each.save()
        sealed.append(value_in(each.file, SHOP_ROOT, "UNCPassword"))
    assert daemon.edit(*sealed)["result"] == "rejected"
    daemon.save()
    daemon.stop()
    daemon.write(replace_once(daemon.read(), *sealed))
    assert daemon.start().client.get(SHOP_ROOT, "UNCPassword") == "sesame"
    assert "UNCPassword" in attention(daemon)


def test_secrets_that_do_not_open_need_attention_until_they_are_set(daemon):
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    daemon.stop()
    (daemon.dir / "state" / "key").unlink()
    daemon.start().save()
    assert f"{SHOP_ROOT}: UNCPassword" in attention(daemon)
    with refused("SEALED"):
        daemon.client.get(SHOP_ROOT, "UNCPassword")
    daemon.client.put(SHOP_ROOT, "UNCPassword", "barley")
    assert attention(daemon) == ""


@pytest.mark.parametrize("size", [1, 31, 32])
def test_a_short_credential_needs_attention_and_still_opens(make_daemon, folder, size):
    (folder / "metabase.key").write_text("k" * size)
    daemon = make_daemon(env={"CREDENTIALS_DIRECTORY": folder})
    daemon.client.put(SHOP_ROOT, "UNCPassword", "sesame")
    before = number(daemon.client)
    assert daemon.restart().client.get(SHOP_ROOT, "UNCPassword") == "sesame"
    assert number(daemon.client) == before
    assert ("32 bytes" in attention(daemon)) == ("32 bytes" in daemon.log) == (size < 32)


@pytest.fixture
def three_files(daemon, two_files):
    daemon.save_buffer(retitled(daemon.read(), "Market", old="Store"))
    daemon.save()
    return *two_files, daemon.read()


@pytest.mark.parametrize("order", [(1, 0, 2), (0, 2, 0, 1, 2), (0,)])
def test_checkouts_in_any_order_end_where_the_last_one_is(daemon, three_files, order):
    for index in order:
        daemon.save_buffer(three_files[index])
    assert (title(daemon), attention(daemon)) == (("Shop", "Store", "Market")[order[-1]], "")


def test_a_redo_over_an_adopted_file_says_what_it_left(daemon, two_files):
    daemon.stop()
    daemon.write(two_files[0])
    daemon.start().save_buffer(retitled(two_files[0], "Market"))
    daemon.save_buffer(two_files[1])
    check_needs_attention(daemon, two_files[1], "Store")


def test_a_minor_from_long_ago_that_overrides_a_program_needs_attention(daemon):
    first = daemon.read()
    for value in range(40):
        daemon.save_buffer(retitled(first, value))
    daemon.client.put(SHOP, "ServerComment", "Market")
    daemon.save_buffer(retitled(first, 0))
    check_needs_attention(daemon, retitled(first, 0), "Market")


def test_the_base_of_a_template_is_not_pruned(make_daemon):
    daemon = make_daemon(TEMPLATE, config={"limits": {"base_bytes": 0}})
    daemon.client.put("/LM", "MaxHistoryFiles", 1)
    for value in range(3):
        daemon.client.put(BLOG, "ServerComment", value)
        daemon.save()
    daemon.save_buffer(retitled(TEMPLATE, "Second", old="Template"))
    assert (title(daemon), title(daemon, BLOG)) == ("Second", "2")


def test_a_key_commented_out_with_mbctl_edit_keeps_its_text(daemon):
    script = "sed -i -e 's/^<IIsWebServer/<!-- &/' -e 's,^</IIsWebServer>,& -->,'"
    daemon.mbctl("edit", SHOP, env={"EDITOR": script, "VISUAL": script})
    daemon.save()
    assert title(daemon) is None and 'ServerComment="Shop"' in daemon.read()
