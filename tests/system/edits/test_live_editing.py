"""What an edit of MetaBase.xml does to a running daemon."""

import shutil

import pytest

from harness import key_xml, major_of, metabase_xml, refused, replace_once
from harness.sample import (BLOG, BLOG_ROOT, SERVICE, SHOP, SHOP_ROOT, appended, kept_errors,
                            keys_with, line_of, retitled, value_in, without)


def with_attribute(text, attribute):
    return replace_once(text, 'MaxConnections="100"', f'{attribute}\n\t\tMaxConnections="100"')


def check_partly_applied(daemon, edited, path, name):
    """Saves `edited` with a sound change to the blog too, and returns the problem reported."""
    edited = retitled(edited, "Diary", old="Blog")
    before = daemon.client.get(path, name), value_in(daemon.file, path, name)
    outcome = daemon.save_buffer(edited)
    assert outcome["result"] == "partial"
    assert daemon.client.get(BLOG, "ServerComment") == "Diary"
    assert value_in(daemon.history_file(1, 1), BLOG, "ServerComment") == "Diary"
    after = daemon.client.get(path, name), value_in(daemon.history_file(1, 1), path, name)
    assert after == before
    assert kept_errors(daemon) == [edited] == [daemon.read()]
    assert daemon.counter("failed_edits") == 1
    problem = next(problem for problem in outcome["problems"] if problem["path"] == path)
    assert problem["line"] and problem["column"]
    daemon.wait_for_log(f"MetaBase.xml:{problem['line']}:{problem['column']}")
    return problem


@pytest.mark.threads
def test_an_edit_is_one_transaction(daemon, client):
    number = client("GETSYSTEMCHANGENUMBER")
    edited = without(retitled(daemon.read()), BLOG_ROOT).replace('MaxConnections="100"', "")
    edited = appended(edited, key_xml(f"{SERVICE}/3", {"KeyType": "IIsWebServer"}))
    assert daemon.save_buffer(edited)["result"] == "applied"
    transaction, = client("CHANGES", number, "/", 0)[1]
    assert transaction["route"] == "edit"
    assert {(change["kind"], change["path"]) for change in transaction["changes"]} >= {
        ("set", SHOP), ("unset", SHOP), ("delete", BLOG_ROOT), ("add", f"{SERVICE}/3")}
    assert daemon.read() == edited
    assert daemon.error_files() == []


def test_a_change_of_layout_is_no_difference(daemon, client):
    number = client("GETSYSTEMCHANGENUMBER")
    assert daemon.save_buffer(daemon.read().replace(" =", "="))["result"] == "unchanged"
    assert (daemon.history(), client("GETSYSTEMCHANGENUMBER")) == ([(1, 0)], number)


def test_the_new_minor_has_nothing_else_from_memory(daemon, client):
    client.put(BLOG, "ServerComment", "Diary")
    daemon.save_buffer(retitled(daemon.read()))
    assert client.get(BLOG, "ServerComment") == "Diary"
    assert value_in(daemon.history_file(1, 1), BLOG, "ServerComment") == "Blog"


def test_undoing_an_edit_is_an_edit(daemon, client):
    original = daemon.read()
    daemon.save_buffer(retitled(original))
    daemon.save_buffer(original)
    assert client.get(SHOP, "ServerComment") == "Shop"
    assert daemon.history() == [(1, 0), (1, 1), (1, 2)]


@pytest.mark.parametrize("value", ["soon", "2147483648"])
def test_a_bad_value_keeps_the_old_one(daemon, value):
    edited = replace_once(daemon.read(), '"120"', f'"{value}"')
    problem = check_partly_applied(daemon, edited, SERVICE, "ConnectionTimeout")
    assert (problem["line"], problem["property"]) == (line_of(edited, value), "ConnectionTimeout")
    assert daemon.edit(f'"{value}"', '"90"')["result"] == "applied"
    assert daemon.client.get(SERVICE, "ConnectionTimeout") == 90


def test_a_misspelt_name_removes_nothing(daemon):
    edited = replace_once(daemon.read(), "MaxConnections", "MaxConections")
    check_partly_applied(daemon, edited, SHOP, "MaxConnections")
    problems = daemon.status()["last_edit"]["problems"]
    assert any(problem["property"] == "MaxConections" and "MaxConnections" in problem["message"]
               for problem in problems)


def test_a_change_to_a_key_that_is_gone_is_skipped(daemon, client):
    client.delete(SHOP)
    check_partly_applied(daemon, retitled(daemon.read()), SHOP, "ServerComment")
    assert not client.exists(SHOP)


@pytest.mark.threads
def test_a_change_to_a_locked_key_is_skipped(daemon, client):
    client.open(SHOP_ROOT, "READ")
    check_partly_applied(daemon, retitled(daemon.read()), SHOP, "ServerComment")


def test_a_volatile_value_is_skipped(daemon):
    edited = with_attribute(daemon.read(), 'ServerState="2"')
    check_partly_applied(daemon, edited, SHOP, "ServerState")


def test_a_lock_is_waited_for_briefly(daemon, client):
    handle = client.open(SHOP)
    client("SETDATA", handle, "", "MaxConnections", 7)

    def edit_and_release():
        daemon.write(retitled(daemon.read()))
        daemon.wait_for(lambda: daemon.counter("lock_waiters") or daemon.counter("edits"))
        client("CLOSEKEY", handle)
    assert daemon.await_edit(edit_and_release)["result"] == "applied"
    assert (client.get(SHOP, "ServerComment"), client.get(SHOP, "MaxConnections")) == ("Store", 7)


def test_malformed_xml_applies_nothing_and_stays_until_the_next_save(daemon, client):
    edited = retitled(retitled(daemon.read()), "Bits & pieces", old="Blog")
    outcome = daemon.save_buffer(edited)
    assert outcome["result"] == "rejected"
    assert outcome["problems"][0]["line"] == line_of(edited, "&")
    assert client.get(SHOP, "ServerComment") == "Shop"
    assert kept_errors(daemon) == [edited] == [daemon.read()]
    assert daemon.status()["attention"]
    client.put(SHOP, "MaxConnections", 7)
    daemon.save()
    assert value_in(daemon.file, SHOP, "ServerComment") == "Shop"
    assert kept_errors(daemon) == [edited]


def test_a_file_without_a_base_is_rejected(daemon):
    edited = retitled(metabase_xml(major=77))
    assert daemon.save_buffer(edited)["result"] == "rejected"
    assert daemon.client.get(SHOP, "ServerComment") == "Shop"
    assert kept_errors(daemon) == [edited]


def test_error_files_are_pruned_unless_they_are_the_only_copy(daemon, client):
    client.put("/LM", "MaxErrorFiles", 2)
    overwritten = retitled(daemon.read(), "&")
    daemon.save_buffer(overwritten)
    daemon.save()
    attempts = [retitled(daemon.read(), f"& {number}") for number in range(4)]
    for attempt in attempts:
        daemon.save_buffer(attempt)
    kept = kept_errors(daemon)
    assert overwritten in kept and attempts[-1] in kept
    assert len(kept) <= 3


def test_an_older_file_without_a_difference_undoes_nothing_and_is_pending(daemon, client):
    old = daemon.read()
    client.put(SHOP, "ServerComment", "Store")
    daemon.save()
    daemon.save_buffer(old)
    daemon.wait_for_log("mbctl rollback")
    assert client.get(SHOP, "ServerComment") == "Store"
    assert not daemon.status()["file_current"]
    daemon.save()
    assert value_in(daemon.file, SHOP, "ServerComment") == "Store"
    assert major_of(daemon.read()) > 1


def test_saving_a_buffer_twice_replays_nothing(daemon, client):
    buffer = with_attribute(retitled(daemon.read()), 'AnonymousUserPass="first secret"')
    daemon.save_buffer(buffer)
    assert client.get(SHOP, "AnonymousUserPass") == "first secret"
    assert b"first secret" not in daemon.history_file(1, 1).read_bytes()
    daemon.wait_for(lambda: daemon.status()["file_current"], "the save that seals the secret")
    client.put(SHOP, "ServerComment", "Market")
    client.put(SHOP, "AnonymousUserPass", "second secret")
    daemon.save()
    daemon.save_buffer(buffer + "\n")
    assert client.get(SHOP, "ServerComment") == "Market"
    assert client.get(SHOP, "AnonymousUserPass") == "second secret"
    assert [version for version in daemon.history() if version[1]] == [(1, 1)]


def test_a_difference_that_memory_holds_counts_as_applied(daemon, client):
    client.put(SHOP, "ServerComment", "Store")
    client.delete(BLOG)
    number = client("GETSYSTEMCHANGENUMBER")
    daemon.save_buffer(without(retitled(daemon.read()), BLOG, BLOG_ROOT))
    assert value_in(daemon.history_file(1, 1), SHOP, "ServerComment") == "Store"
    assert (client("GETSYSTEMCHANGENUMBER"), daemon.error_files()) == (number, [])


def test_removing_an_element_spares_what_a_program_added(daemon, client):
    client.put(BLOG, "MaxConnections", 7)
    outcome = daemon.save_buffer(without(daemon.read(), BLOG, BLOG_ROOT))
    assert not client.exists(BLOG_ROOT)
    assert (client.get(BLOG, "ServerComment"), client.get(BLOG, "MaxConnections")) == (None, 7)
    assert ("warning", BLOG) in [(each["severity"], each["path"]) for each in outcome["problems"]]


def test_removing_an_element_spares_the_keys_below_it(daemon, client):
    daemon.save_buffer(without(daemon.read(), BLOG))
    assert (client.get(BLOG, "ServerComment"), client.get(BLOG_ROOT, "Path")) == (None, "/srv/blog")


def test_the_edit_wins_a_conflict_and_both_values_are_shown(daemon, client):
    client.put(SHOP, "ServerComment", "Market")
    outcome = daemon.save_buffer(retitled(daemon.read()))
    assert client.get(SHOP, "ServerComment") == "Store"
    warning, = outcome["problems"]
    assert warning["severity"] == "warning"
    assert "Market" in warning["message"] and "Store" in warning["message"]


def test_bases_outlive_history(daemon, client):
    buffer = daemon.read()
    client.put(BLOG, "ServerComment", "Diary")
    daemon.save()
    shutil.rmtree(daemon.history_dir)
    assert daemon.save_buffer(retitled(buffer))["result"] == "applied"
    assert [client.get(key, "ServerComment") for key in (SHOP, BLOG)] == ["Store", "Diary"]
    assert daemon.history() == [(1, 1)]


def test_the_second_of_two_editors_reverts_the_first(daemon, client):
    buffer = daemon.read()
    daemon.save_buffer(retitled(buffer))
    daemon.save_buffer(retitled(buffer, "Diary", old="Blog"))
    assert [client.get(key, "ServerComment") for key in (SHOP, BLOG)] == ["Shop", "Diary"]
    assert value_in(daemon.history_file(1, 1), SHOP, "ServerComment") == "Store"


def test_a_save_applies_a_waiting_edit_first(daemon, client):
    client.put(BLOG, "ServerComment", "Diary")
    daemon.write(retitled(daemon.read()))
    daemon.save()
    assert [value_in(daemon.file, key, "ServerComment") for key in (SHOP, BLOG)] == [
        "Store", "Diary"]


@pytest.mark.parametrize("applied_by", ["reload", "restart"])
def test_with_live_editing_off_an_edit_waits(make_daemon, applied_by):
    daemon = make_daemon(metabase_xml(keys_with("/LM", EnableEditWhileRunning=None)))
    edited = retitled(daemon.read())
    assert daemon.save_buffer(edited)["result"] == "ignored"
    daemon.wait_for_log("mbctl reload")
    daemon.client.put(BLOG, "ServerComment", "Diary")
    with refused("FILE_CHANGED"):
        daemon.save()
    assert (daemon.read(), daemon.client.get(SHOP, "ServerComment")) == (edited, "Shop")
    if applied_by == "reload":
        daemon.client("RELOAD")
    else:
        daemon.stop(status=None)
        daemon.start()
    assert [daemon.client.get(key, "ServerComment") for key in (SHOP, BLOG)] == ["Store", "Diary"]


def test_live_editing_is_switched_at_once(daemon, client):
    client.put("/LM", "EnableEditWhileRunning", 0)
    assert daemon.save_buffer(retitled(daemon.read()))["result"] == "ignored"
    client.put("/LM", "EnableEditWhileRunning", 1)
    daemon.write(retitled(daemon.read(), "Market", old="Store"))
    daemon.wait_for(lambda: client.get(SHOP, "ServerComment") == "Market")
