"""A secret that is typed into MetaBase.xml, also into a buffer that is older than the secret."""

import re

import pytest

from harness import replace_once
from harness.obstacles import flocked
from harness.scopes import APPS, BLOG, PROD, SHOP, with_keys

NEW = "n3w-pa55word"
SITE = "/LM/W3SVC/1"


@pytest.fixture
def daemon(make_daemon):
    return make_daemon(with_keys(APPS))


def make_secret(client):
    client.commit(("SETSCOPE", "LAST", "", "PROPERTY", "path", "string", "ATTRIBUTES",
                   "INHERIT|SECURE"), path=SHOP)


def secret(daemon, path=SHOP, name="path"):
    return daemon.client.dump(path, "REVEAL")[path][name]


def check_nowhere(daemon, text=NEW):
    """Not in the data folder, once a save has replaced the file, nor in anything that is said."""
    said = [daemon.status(), daemon.log, daemon.client("LOG", "/")]
    daemon.client.put(BLOG, "path", 99)
    daemon.save()
    assert text not in str(said)
    for file in daemon.dir.rglob("*"):
        for spelling in (text.encode(), text.encode("utf-16-le")):
            assert not file.is_file() or spelling not in file.read_bytes(), file


def test_the_file_loses_the_clear_text_as_soon_as_it_is_a_secret(daemon, client):
    make_secret(client)
    daemon.wait_for(lambda: '"/srv"' not in daemon.read())


@pytest.mark.parametrize("when", ["before the save", "after the save", "stopped", "killed"])
def test_an_old_buffer_gives_a_secret_and_no_edit_of_the_definition(daemon, client, when):
    typed = replace_once(daemon.read(), '"/srv"', f'"{NEW}"')
    if when == "before the save":
        with flocked(daemon.file):
            make_secret(client)
            daemon.save_buffer(typed)
    else:
        make_secret(client)
        daemon.save()
        if when == "after the save":
            daemon.save_buffer(typed)
        else:
            (daemon.stop if when == "stopped" else daemon.kill)()
            daemon.write(typed)
            daemon.start()
    daemon.wait_until_saved()
    assert daemon.status()["last_edit"]["problems"] == [] and secret(daemon) == NEW
    daemon.client.put(SHOP, "path", "later")
    edit = daemon.restart().save_buffer(replace_once(typed, '"8080"', '"1"'))
    assert (edit["result"], edit["applied"], edit["problems"]) == ("applied", 1, [])
    daemon.wait_until_saved()
    assert secret(daemon) == "later" and not daemon.status()["attention"]
    check_nowhere(daemon)


def test_an_old_buffer_replays_nothing_once_the_secret_is_plain_again(daemon, client):
    typed = replace_once(daemon.read(), '"/srv"', '"/typed"')
    make_secret(client)
    daemon.save()
    daemon.save_buffer(typed)
    client("CHANGE", f"SETSCOPE 0 {SHOP} PROPERTY path string ATTRIBUTES INHERIT\n", "FORCE")
    client.put(SHOP, "path", "later")
    daemon.save()
    assert daemon.save_buffer(replace_once(typed, '"8080"', '"1"'))["problems"] == []
    assert (client.get(SHOP, "path"), client.get(SHOP, "port")) == ("later", "1")


def test_an_old_buffer_that_moves_the_scope_takes_its_secrecy_along(daemon, client):
    typed = daemon.read().replace('"/srv"', f'"{NEW}"').replace(f'"{SHOP}', '"/apps/store')
    make_secret(client)
    daemon.save()
    for text in (typed, typed.replace('"8080"', '"1"')):
        assert daemon.save_buffer(text)["problems"] == []
        daemon.wait_until_saved()
        assert secret(daemon, "/apps/store") == NEW and not client.exists(SHOP)
    check_nowhere(daemon)


@pytest.mark.parametrize("made", ["by a program", "by hand"])
@pytest.mark.parametrize("with_new_text", [False, True])
def test_taking_secure_out_by_hand_is_refused_each_time(daemon, client, made, with_new_text):
    plain = '<Definition Name="path" Type="string"'
    if made == "by hand":
        text = daemon.read()
        daemon.edit(plain, f'{plain} Attributes="INHERIT | SECURE"')
    else:
        make_secret(client)
        daemon.save()
        text = replace_once(daemon.read(), f'{plain} Attributes="INHERIT | SECURE"', plain)
    daemon.wait_until_saved()
    if with_new_text:
        text = re.sub(r'path="[^"]{2,}"', f'path="{NEW}"', text)
    for again in (text, text + "\n"):
        edit = daemon.save_buffer(again)
        assert edit["result"] in ("partial", "rejected") and "SECURE" in str(edit["problems"])
        assert daemon.status()["attention"]
        if with_new_text:
            daemon.wait_until_saved()
    assert secret(daemon) == (NEW if with_new_text else "/srv")
    assert "/srv" not in str(client.dump(SHOP))
    check_nowhere(daemon)


MISTAKES = {
    "another value": lambda text: text.replace('"8080"', '"eighty"'),
    "in UTF-16": lambda text: text.replace('"8080"', '"eighty"').encode("utf-16"),
    "in UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "in a code page": lambda text: text.replace(NEW, f"Ж{NEW}").encode("cp1251"),
    "a bare &": lambda text: text.replace(NEW, f"a&{NEW}"),
    "a quote": lambda text: text.replace(NEW, f'a"{NEW}'),
    "no closing quote": lambda text: text.replace(f'{NEW}"', NEW),
    "no quotes": lambda text: text.replace(f'"{NEW}"', NEW),
    "cut short": lambda text: text[:text.rindex(NEW) + len(NEW)],
    "no base": lambda text: text.replace('Number="1"', 'Number="77"'),
    "a nested key": lambda text: text.replace(
        "\t<Custom", f'<IIsConfigObject Location="{SHOP}/new" path="{NEW}"/><Custom', 1),
    "past the >": lambda text: text.replace("\t<Custom", f' token="{NEW}"\n<Custom', 1),
    "a Custom": lambda text: text.replace(
        "</IIsComputer>", f'<Custom Name="x" Value="{NEW}" Attributes="SECURE"/></IIsComputer>'),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_error_file_has_it_sealed(daemon, client, mistake):
    typed = daemon.read().replace('"/srv"', f'"{NEW}"').replace(
        'Path="/srv/shop"', f'Path="/srv/shop" AnonymousUserPass="{NEW}"')
    make_secret(client)
    daemon.save()
    assert daemon.save_buffer(MISTAKES[mistake](typed))["result"] in ("partial", "rejected")
    check_nowhere(daemon)
    assert len(daemon.error_files()) == 1
    if mistake == "in a code page":
        assert "AnonymousUserPass" in daemon.mbctl("adopt", daemon.error_files()[0],
                                                   status=6).stderr
    if mistake == "no base":
        daemon.mbctl("adopt", daemon.error_files()[0])
        assert secret(daemon) == secret(daemon, f"{SITE}/ROOT", "AnonymousUserPass") == NEW


def test_a_custom_without_secure_is_no_way_round(daemon, client):
    daemon.edit("</IIsComputer>", f'<Custom Name="AnonymousUserPass" ID="6021" Value="{NEW}" '
                                  'Type="STRING" Attributes="INHERIT"/></IIsComputer>')
    check_nowhere(daemon)


def test_a_conflict_and_a_refusal_do_not_show_it(daemon, client):
    typed = replace_once(daemon.read(), '"443"', f'"443" path="{NEW}"')
    make_secret(client)
    client.put(PROD, "path", "theirs")
    daemon.save()
    guard = daemon.connect()
    guard("GUARD", SHOP, 60000)
    edit = daemon.await_edit(lambda: (
        daemon.write(typed), guard("REFUSE", guard("PROPOSAL", 60000)["handle"], "no")))
    assert edit["result"] == "rejected" and "had changed it" in str(edit["problems"])
    check_nowhere(daemon)
