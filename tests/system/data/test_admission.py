"""Every route against every rule of admission, with and without a dry run.

A route is a row of ROUTES, and a rule a row of RULES. A rule gives one wrong change in two forms:
as operations, and as an edit of MetaBase.xml. Each route takes the form that it can carry.
"""

import dataclasses
import json
import re
from typing import Callable, Optional

import pytest

from harness import OTHER_USER, ReplyError, needs_root, replace_once
from harness.api import change, export, import_, number
from harness.scopes import PROD, SHOP, with_keys
from harness.web import Web

DEEP = f"{SHOP}/a/b"
FULL = "/apps/full"
LIMITS = {"key_values": 8, "path_depth": 4, "value_bytes": 256, "name_length": 8}
DEFINITIONS = {"db.host": 'Type="string"', "level": 'Type="string" Enum="debug|info"',
               "port": 'Type="int" Max="9999"', "note": 'Type="string"',
               "pw": 'Type="string" Pattern="[^ ]+" Attributes="INHERIT | SECURE"'}
XML = with_keys(
    '<IIsConfigObject Location="/apps" LogType="0"/>\n'
    f'<IIsConfigObject Location="{FULL}" Path="p" Realm="r" LogType="0" ServerComment="s"'
    ' MaxConnections="1" DefaultDoc="d" AppRoot="a" LogFileDirectory="l"/>\n'
    f'<IIsConfigObject Location="{SHOP}" db.host="localhost" port="80">\n'
    + "".join(f'<Definition Name="{name}" {rest}/>\n' for name, rest in DEFINITIONS.items())
    + f'</IIsConfigObject>\n<IIsConfigObject Location="{DEEP}" note="deep"/>\n'
    f'<IIsConfigObject Location="{PROD}" db.host="db1" port="443" pw="hush"/>\n')


def replacing(pattern, new):
    def edit(text):
        edited, count = re.subn(pattern, new, text)
        assert count == 1
        return edited
    return edit


def setting(path, name, value):
    """An edit that gives the key this attribute, in place of any that it has."""
    others = rf'(?:\s+(?!{name}=)[\w.]+="[^"]*")*'
    return replacing(rf'(Location ?="{path}")({others})(\s+{name}="[^"]*")?',
                     rf'\1 {name}="{value}"\2')


def adding(path):
    return lambda text: replace_once(text, "</MBProperty>",
                                     f'<IIsConfigObject Location="{path}"/>\n</MBProperty>')


@dataclasses.dataclass
class Rule:
    word: str  # that the refusal has
    operations: list
    edit: Callable
    # The past may hold what the present refuses: these make it right for a while, and wrong again.
    loosen: Optional[Callable] = None
    tighten: Optional[Callable] = None
    unlike: tuple = ()  # the routes for which it is no wrong change


def value(word, path, name, text, **more):
    return Rule(word, [("SETDATA", 0, path, name, text)], setting(path, name, text), **more)


def redefined(loose, tight):
    def doing(words):
        return lambda daemon: change(daemon.client, [words])
    return {"loosen": doing(loose), "tighten": doing(tight)}


def scoped(name, kind, *constraints):
    plain = ("SETSCOPE", 0, SHOP, "PROPERTY", name, kind,
             *(("ATTRIBUTES", "INHERIT|SECURE") if name == "pw" else ()))
    return redefined(plain, (*plain, *constraints))


def with_limits(limits):
    def reconfigure(daemon):
        daemon.configure({"limits": limits})
        daemon.client("RELOAD")
    return reconfigure


LIMIT = {"loosen": with_limits({}), "tighten": with_limits(LIMITS)}
TIMEOUT = ("SETSCHEMA", "PROPERTY", "Degrees", "DWORD")
PAST = ("restore", "rollback", "undo")
FOREIGN = "6d62536c01" + "ab" * 88

RULES = {
    "range": value("at most 9999", PROD, "port", "10000", **scoped("port", "int", "MAX", 9999)),
    "range of an override": value("at most 9999", DEEP, "port", "10000",
                                  **scoped("port", "int", "MAX", 9999)),
    "choices": value("one of debug", PROD, "level", "loud",
                     **scoped("level", "string", "CHOICE", "debug", "CHOICE", "info")),
    "pattern of a secret": value("pattern", PROD, "pw", "two words",
                                 **scoped("pw", "string", "PATTERN", "[^ ]+")),
    "type": value("expected an int", PROD, "port", "abc"),
    "global range": value("to 25", "/apps", "Degrees", "30",
                          **redefined(TIMEOUT, (*TIMEOUT, "MAX", 25))),
    "global type": value("soon", "/apps", "ConnectionTimeout", "soon"),
    "misspelt name": Rule("id you mean db.host", [("SETDATA", 0, PROD, "db.hots", "db2")],
                          replacing('db.host="db1"', 'db.hots="db2"'), unlike=PAST),
    "global name in a scope": value("--global", PROD, "maxConnections", "50",
                                    unlike=("load", *PAST)),  # which knows no global names
    "definition that breaks a value": Rule(
        "at most 100", [("SETSCOPE", 0, SHOP, "PROPERTY", "port", "int", "MAX", 100)],
        replacing('Max="9999"', 'Max="100"')),
    "type that breaks a value": Rule(
        "expected an int", [("SETSCOPE", 0, SHOP, "PROPERTY", "db.host", "int")],
        replacing(r'(Name="db.host"\s+Type=)"string"', r'\1"int"')),
    "secret made plain": Rule(
        "secret", [("SETSCOPE", 0, SHOP, "PROPERTY", "pw", "string", "PATTERN", "[^ ]+")],
        replacing(r'\s+Attributes="INHERIT \| SECURE"', "")),
    "plain record of a global secret": Rule(
        "SECURE", [("SETRECORD", 0, "/apps", "UNCPassword", "STRING", 2, "INHERIT", "open")],
        replacing("</MBProperty>", '<IIsConfigObject Location="/apps/x"><Custom Name="UNCPassword"'
                  ' ID="3003" Value="open" Type="STRING" UserType="IIS_MD_UT_FILE"'
                  ' Attributes="INHERIT"/></IIsConfigObject></MBProperty>'),
        unlike=("import", "adopt", *PAST)),  # which seal it
    "placeholder": value("(secret)", PROD, "pw", "(secret)",
                         unlike=("load", *PAST)),  # which takes it for "leave as it is"
    "secret that does not open": Rule("cannot be opened", [], setting(PROD, "pw", FOREIGN)),
    "size of a value": value("limits.value_bytes", PROD, "note", "x" * 257, **LIMIT),
    "values on a key": value("limits.key_values", FULL, "ServerSize", "1", **LIMIT),
    "depth": Rule("limits.path_depth", [("ADDKEY", 0, f"{DEEP}/c")], adding(f"{DEEP}/c"), **LIMIT),
    "length of a name": Rule("limits.name_length", [("ADDKEY", 0, "/apps/ninechars")],
                             adding("/apps/ninechars"), **LIMIT),
}
GOOD = value("", PROD, "port", "444", loosen=lambda daemon: None, tighten=lambda daemon: None)


class CannotCarry(Exception):
    """The route has no way to say this change."""


def said(outcome):
    return " ".join(each["message"] for each in outcome["problems"])


def operations_of(rule, only=None):
    if not rule.operations or any(only not in (None, each[0]) for each in rule.operations):
        raise CannotCarry
    return rule.operations


def puts(rule):
    return [("PUT", *each[2:]) for each in operations_of(rule, "SETDATA")]


def dry(is_dry):
    return ("DRYRUN",) if is_dry else ()


# A route gets ready, and gives what tries the change. That gives what was said of it, or raises.

def by_put(daemon, client, rule):
    [request] = puts(rule)
    return lambda: client(*request) and ""


def by_multi(daemon, client, rule):
    requests = [("MULTI",), *puts(rule), ("EXEC",)]
    return lambda: client.pipeline(requests) and ""


def by_handle(daemon, client, rule):
    requests = [(name, "LAST", path.removeprefix("/apps"), *rest)
                for name, _, path, *rest in operations_of(rule)]

    def attempt(is_dry):
        end = [("PENDING", "LAST", "DRYRUN"), ("ABORTKEY", "LAST")] if is_dry else [
            ("CLOSEKEY", "LAST")]
        return client.pipeline([("OPENKEY", 0, "/apps", "WRITE", 1000), *requests, *end]) and ""
    return attempt


def by_change(daemon, client, rule):
    operations = operations_of(rule)
    return lambda is_dry: said(change(client, operations, *dry(is_dry)))


def by_mbctl(words, only_scopes=False):
    def route(daemon, client, rule):
        [(_, path, name, text)] = puts(rule)
        if only_scopes and not path.startswith(SHOP):
            raise CannotCarry
        arguments, content = words(path, name, text)

        def attempt(is_dry):
            return daemon.mbctl(*arguments, *(["--dry-run"] if is_dry else []), input=content,
                                status=None).stderr
        return attempt
    return route


def by_console(daemon, client, rule):
    [(_, path, name, text)] = puts(rule)

    def attempt(is_dry):
        wanted = {"kind": "set", "path": path, "property": name, "words": [text],
                  "since": str(number(client))}
        with Web(daemon.socket) as web:
            response = web.post("preview" if is_dry else "commit",
                                json.dumps({"edits": [wanted], "message": ""}))
        reply = json.loads(response.text)
        return said(reply) if response.status == 200 else reply["message"]
    return attempt


def by_import(daemon, client, rule):
    content = rule.edit(export(daemon.client, "/apps").decode()).encode()
    return lambda is_dry: said(import_(client, content, "/apps", "/apps", *dry(is_dry)))


def by_edit(daemon, client, rule):
    original = export(daemon.client, "/apps")

    def attempt(is_dry):
        client.upload(original + rule.edit(original.decode()).encode())
        return said(client("EDIT", "/apps", len(original), *dry(is_dry)))
    return attempt


def by_adopt(daemon, client, rule):
    def attempt(is_dry):
        client.upload(rule.edit(daemon.read()).encode())
        return said(client("ADOPT", "UPLOADED", *dry(is_dry)))
    return attempt


def by_restore(daemon, client, rule):
    client("BACKUP", "b")
    file = daemon.dir / "MetaBack" / "b.MD0"
    file.write_text(rule.edit(file.read_text()))
    return lambda is_dry: said(client("RESTORE", "b", *dry(is_dry)))


def by_rollback(daemon, client, rule):
    daemon.history_file(77).write_text(rule.edit(daemon.read()))
    return lambda is_dry: said(client("RESTOREHISTORY", 77, *dry(is_dry)))


def by_undo(daemon, client, rule):
    if not rule.loosen:
        raise CannotCarry
    rule.loosen(daemon)
    undone = client("UNDO", change(client, rule.operations)["number"])["number"]
    rule.tighten(daemon)
    return lambda is_dry: said(client("UNDO", undone, *dry(is_dry)))


def by_hand(daemon, client, rule):
    return lambda: said(daemon.save_buffer(rule.edit(daemon.read())))


def by_start(stop):
    def route(daemon, client, rule):
        def attempt():
            stop(daemon)
            daemon.write(rule.edit(daemon.read()))
            status = daemon.start().status()
            assert bool(status["attention"]) == bool(rule.word)
            return said(status["last_edit"]) if status["last_edit"] else ""
        return attempt
    return route


@dataclasses.dataclass
class Route:
    prepare: Callable
    has_dry_run: bool = True
    for_anyone: bool = False  # an ordinary user may take it


ROUTES = {
    "put": Route(by_put, False, True),
    "multi": Route(by_multi, False, True),
    "handle": Route(by_handle, for_anyone=True),
    "change": Route(by_change, for_anyone=True),
    "set": Route(by_mbctl(lambda path, name, text: (["set", path, name, text], None))),
    "load": Route(by_mbctl(lambda path, name, text: (["load", path, "-", "--format", "properties"],
                                                     f"{name}={text}"), only_scopes=True)),
    "console": Route(by_console),
    "apply": Route(by_mbctl(lambda path, name, text: (["apply", "-"],
                                                      f"{path}: {{{name}: '{text}'}}"))),
    "import": Route(by_import, for_anyone=True),
    "edit": Route(by_edit, for_anyone=True),
    "adopt": Route(by_adopt),
    "restore": Route(by_restore),
    "rollback": Route(by_rollback),
    "undo": Route(by_undo),
    "hand edit": Route(by_hand, False),
    "start": Route(by_start(lambda daemon: daemon.stop()), False),
    "start after a crash": Route(by_start(lambda daemon: daemon.kill()), False),
}


def state(daemon):
    """All values, and how the scope defines them. A key that holds nothing is not counted."""
    values = {path: each for path, each in daemon.client.dump("/", "REVEAL").items()
              if each or path != "/apps/x"}
    return values, daemon.client("GETSCOPE", 0, SHOP)


def answer(attempt, *arguments):
    try:
        return attempt(*arguments)
    except ReplyError as error:
        return str(error)


def answers(route, attempt):
    if route.has_dry_run:
        yield answer(attempt, True)
    yield answer(attempt, False) if route.has_dry_run else answer(attempt)


def start(make_daemon, **config):
    daemon = make_daemon(XML, config={"limits": LIMITS, **config})
    daemon.client(*TIMEOUT, "MAX", 25)
    daemon.save()
    return daemon


@pytest.mark.parametrize("route_name", ROUTES)
def test_no_route_lets_a_wrong_change_in(make_daemon, route_name):
    route, daemon, failures, tried = ROUTES[route_name], None, {}, 0
    for name, rule in RULES.items():
        daemon = daemon or start(make_daemon)
        if route_name in rule.unlike:
            continue
        try:
            attempt = route.prepare(daemon, daemon.client, rule)
        except CannotCarry:
            continue
        before, tried = state(daemon), tried + 1
        for text in answers(route, attempt):
            if rule.word not in text or state(daemon) != before:
                failures[name] = (text, state(daemon) == before)
        if name in failures or route_name.startswith(("hand", "start", "restore")):
            daemon.stop()
            daemon = None
    assert not failures and tried >= 7


@pytest.mark.parametrize("route_name", ROUTES)
def test_every_route_lets_a_good_change_in_and_no_dry_run_does(make_daemon, route_name):
    route, daemon = ROUTES[route_name], start(make_daemon)
    attempt = route.prepare(daemon, daemon.client, GOOD)
    latest = number(daemon.client)
    if route.has_dry_run:
        assert attempt(True) == "" and number(daemon.client) == latest
    assert (attempt(False) if route.has_dry_run else attempt()) == ""
    assert daemon.client.get(PROD, "port") == "444"


@pytest.mark.parametrize("route_name", [name for name in ROUTES if "start" not in name])
def test_no_route_fills_the_metabase_past_its_limit(make_daemon, route_name):
    route, daemon = ROUTES[route_name], start(make_daemon, limits={})
    daemon.client("SETSCHEMA", "PROPERTY", "Ballast", "STRING", "ATTRIBUTES", "VOLATILE")
    daemon.client.put("/LM", "Ballast", "x" * 1000000)
    daemon.save()
    rule = value("limits.file_bytes", PROD, "note", "x" * 5000, loosen=with_limits({}),
                 tighten=with_limits({"file_bytes": 1004000}))
    rule.tighten(daemon)
    attempt = route.prepare(daemon, daemon.client, rule)
    before = state(daemon)
    assert all(rule.word in text for text in answers(route, attempt))
    assert state(daemon) == before


RIGHTS = {
    "writing": (["read"], GOOD),
    "redefining a secret": (["write"], Rule(
        "", [("SETSCOPE", 0, SHOP, "PROPERTY", "pw", "string", "ATTRIBUTES", "INHERIT|SECURE",
              "PATTERN", "x.*")], replacing(r'"\[\^ \]\+"', '"x.*"'))),
}


@needs_root
@pytest.mark.parametrize("allowed, rule", RIGHTS.values(), ids=RIGHTS)
def test_no_route_passes_the_access_rules(make_daemon, allowed, rule):
    daemon = start(make_daemon, access=[
        {"path": "/apps", "users": [OTHER_USER.uid], "allow": allowed}])
    before = state(daemon)
    for name, route in ROUTES.items():
        user = daemon.connect(user=OTHER_USER)
        try:
            attempt = route.for_anyone and route.prepare(daemon, user, rule)
        except CannotCarry:
            continue
        for text in answers(route, attempt) if attempt else ():
            assert "may not" in text and "pattern" not in text and state(daemon) == before, name


def test_no_route_changes_a_read_only_share(hosts):
    first, second = hosts.add(XML), hosts.add()
    first.create()
    second.join("READONLY")
    second.wait_for_state("following")
    second.daemon.save()
    before, rule = state(second.daemon), dataclasses.replace(GOOD, word="share")
    for name, route in ROUTES.items():
        if name == "undo":  # there can be no change of this host's to undo
            continue
        for text in answers(route, route.prepare(second.daemon, second.client, rule)):
            assert rule.word in text and state(second.daemon) == before, name
        second.daemon.save()


@pytest.mark.parametrize("name", ["size of a value", "depth"])
def test_another_hosts_change_that_breaks_a_limit_stops_the_share(hosts, name):
    first, second = hosts.add(XML), hosts.add(config={"limits": LIMITS})
    first.create()
    second.join()
    before = state(second.daemon)
    assert change(first.client, RULES[name].operations)["number"]
    second.wait_for_state("stopped", RULES[name].word)
    assert state(second.daemon) == before


def test_an_undo_does_not_overfill_a_key(make_daemon):
    daemon = make_daemon(XML, config={"limits": LIMITS})
    daemon.client.commit(("DELETEDATA", "LAST", "", "Realm"), path=FULL)
    removal = number(daemon.client)
    daemon.client.put(FULL, "ServerSize", 1)
    with pytest.raises(ReplyError, match="limits.key_values"):
        daemon.client("UNDO", removal)
