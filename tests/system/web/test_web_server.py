"""mbweb over HTTP: whom it answers, its limits, its commits, and its metrics."""

import http.client
import json
import shutil
import socket
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import OTHER_USER, PATIENCE, ROOT, needs_root, run, wait_for
from harness.api import change, number
from harness.references import put
from harness.sample import BLOG, SERVICE, SHOP, SHOP_ROOT
from harness.web import Web

PAGE = ROOT / "client/mbweb/page"


@pytest.fixture
def web(daemon):
    with Web(daemon.socket) as server:
        yield server


def setting(path, name, word, **basis):
    return {"kind": "set", "path": path, "property": name, "words": [word], **basis}


def commit(web, *changes, status=200):
    return web.call("commit", status, edits=changes, message="why")


def test_every_file_of_the_page_is_built_in_and_has_the_policy(web):
    files = [file for file in PAGE.rglob("*") if file.is_file()]
    assert len(files) > 20
    for file in files:
        response = web.request("GET", f"/{file.relative_to(PAGE)}")
        assert response.text == file.read_text(), file
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    for path in ("/metrics", "/../main.c", "/views", "/api"):
        assert web.request("GET", path).status == 404


def test_the_api_needs_the_token_in_its_header(daemon, web):
    body, wrong = json.dumps({"path": SHOP}), web.token[:-1] + "x"
    for path, headers in (("key", {}), ("key", {"Authorization": "Bearer "}),
                          ("key", {"Authorization": f"Bearer {wrong}"}),
                          ("key", {"Authorization": f"Bearer {web.token}0"}),
                          ("key", {"Cookie": f"token={web.token}"}),
                          (f"key?token={web.token}", {})):
        response = web.request("POST", f"/api/{path}", body, **headers)
        assert response.status == 401 and "Shop" not in response.text
    assert "Shop" in web.post("key", body).text
    with Web(daemon.socket) as other:
        assert len(other.token) == 32 and other.token != web.token


def test_foreign_hosts_and_origins_are_refused(web):
    for host in ("example.com", "localhost.example.com:80", "127.0.0.1.example.com", "10.0.0.1:80",
                 "8390", "localhost:x", ""):
        assert web.post("session", "{}", Host=host).status == 403, host
        assert web.request("GET", "/", Host=host).status == 403, host
    for origin in ("http://example.com", "null", "http://127.0.0.1:1", f"https://{web.address}"):
        assert web.post("session", "{}", Origin=origin).status == 403, origin
    for host in ("localhost:9000", "localhost", "[::1]:9000", web.address):  # through a tunnel
        assert web.post("session", "{}", Host=host, Origin=f"http://{host}").status == 200, host


def test_requests_have_limits_and_bad_ones_are_explained(web):
    assert web.post("key", None, Content_Length=str(8 * 2**20 + 1)).status == 413
    assert web.post("key", None, Transfer_Encoding="chunked").status == 411
    assert web.request("GET", "/", Padding="x" * 33_000).status == 431
    for call, body, cause in (("key", "{", "JSON object"), ("key", "[" * 100_000, "JSON object"),
                              ("key", '{"path": "\\u0000"}', "NUL"), ("key", "{}", "path"),
                              ("nothing", "{}", "no such call")):
        response = web.post(call, body)
        assert response.status == 400 and cause in json.loads(response.text)["message"]
    good = setting(SHOP, "Realm", "a", old=None)
    for changes in ([], [good] * 1001, [7], [{**good, "kind": "rename"}], [{**good, "path": "LM"}],
                    [{**good, "path": ""}], [{**good, "words": [1]}], [{**good, "header": []}],
                    [setting(SHOP, "Realm", "a")]):
        assert commit(web, *changes, status=400)["code"] == "INVALID_ARGUMENT"


def test_only_the_call_for_one_secret_sends_it(client, web):
    client.put(SERVICE, "AnonymousUserPass", "hunter2")
    arguments = {"path": SERVICE, "before": "999", "from": "1", "to": "MEMORY", "text": "Pass",
                 "count": "9", "show": "9"}
    others = {"compare": {"from": SERVICE, "to": SHOP},
              "preview": {"edits": [setting(SHOP, "AnonymousUserPass", "new", old=None)]}}
    for call in ("key", "new-key", "log", "diff", "search", "compare", "preview"):
        reply = json.dumps(web.call(call, **{**arguments, **others.get(call, {})}))
        assert "AnonymousUserPass" in reply and "hunter2" not in reply, call
    assert web.call("secret", path=SHOP, property="AnonymousUserPass")[6] == "hunter2"

    draft = {"name": "two", "id": change(client, [
        put(SHOP, "AnonymousUserPass", "asked"), put(SHOP, "UNCPassword", "unasked")],
        "DRAFT", "two")["draft"]}
    for call in ("draft", "check-draft"):
        assert "asked" not in json.dumps(web.call(call, **draft))
    reply = web.call("draft-secret", **draft, path=SHOP, property="AnonymousUserPass")
    assert reply["new"][6] == "asked" and "unasked" not in json.dumps(reply)
    web.call("draft-secret", 404, **draft, path=SHOP, property="Realm")


def test_read_only_refuses_every_change(daemon, client):
    client.put(SHOP, "Realm", "a")
    before = number(client)
    with Web(daemon.socket, "--read-only") as web:
        assert "--read-only" in commit(web, setting(BLOG, "Realm", "a", old=None),
                                       status=403)["message"]
        for call in ("undo", "confirm", "commit-draft", "drop-draft", "roll-out", "stop-rollout"):
            assert "--read-only" in web.call(call, 403, number=str(before))["message"]
        assert web.call("session")["read_only"]
    assert number(client) == before


def test_a_commit_overwrites_nothing_that_was_not_seen(client, web):
    since = str(number(client))
    client.put(SHOP, "ServerComment", "Theirs")
    client.put(SHOP, "AnonymousUserPass", "theirs")
    client.put(SHOP_ROOT, "Realm", "theirs")
    before, harmless = number(client), setting(BLOG, "Realm", "mine", old=None)
    for stale in (setting(SHOP, "ServerComment", "Mine", old="Shop"),
                  setting(SHOP_ROOT, "Realm", "mine", old=None),
                  setting(SHOP, "AnonymousUserPass", "mine", old=None),
                  setting(SHOP, "AnonymousUserPass", "mine", since=since),
                  {"kind": "unset", "path": SHOP, "property": "ServerComment", "old": "Shop"},
                  {"kind": "delete", "path": SHOP, "since": since}):
        [problem] = commit(web, harmless, stale)["problems"]
        assert (problem["code"], problem["index"]) == ("CONFLICT", 1), stale
    assert number(client) == before
    commit(web, harmless, setting(SHOP, "MaxConnections", "7", old=100))
    [entry] = client("LOG", "/", "COUNT", 1)
    assert (entry["total"], entry["message"], entry["program"]) == (2, "why", "mbweb")


def test_a_commit_locks_no_more_than_it_must(client, web):
    client.open(BLOG)
    commit(web, {"kind": "add", "path": f"{SERVICE}/3"},
           setting(f"{SERVICE}/3", "Realm", "new", old=None))
    commit(web, {"kind": "delete", "path": SHOP, "since": str(number(client))})
    assert client("ENUMKEYS", 0, SERVICE) == ["2", "3"]


@pytest.mark.threads
def test_racing_commits_lose_no_update(client, web):
    def add_one(_):
        while True:
            old = web.call("secret", path=SHOP, property="MaxConnections")[6]
            change = setting(SHOP, "MaxConnections", str(old + 1), old=old)
            if commit(web, change)["number"]:
                return

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(20)))
    assert client.get(SHOP, "MaxConnections") == 120


def test_a_message_that_is_not_utf8_does_not_spoil_the_log(client, web):
    client("CLIENT", "SETNAME", b"caf\xe9")
    client.put(SHOP, "Realm", "a")
    assert web.call("log", path="/", before="999", count="1", show="1")[0][
        "program"].startswith("caf")


def test_the_command_line_is_checked(daemon, web):
    for arguments, status, cause in (
            (["--listen", "0.0.0.0:0"], 2, "ssh -L"), (["--listen", "65536"], 2, "PORT"),
            (["--listen"], 2, "needs a value"), (["--port"], 2, "no option --port"),
            (["here"], 2, "here"), (["--metrics", "0", "--listen", "0"], 2, "no console"),
            (["--listen", web.address], 1, "in use"),
            (["--listen", "0", "--socket", daemon.home / "absent"], 7, "absent")):
        assert cause in daemon.run("mbweb", *arguments, status=status).stderr
    assert "--read-only" in run("mbweb", "--help").stdout


@needs_root
def test_a_user_whom_no_rule_names_is_told_at_once(make_daemon):
    daemon = make_daemon(config={"access": [{"path": "/", "users": [12345], "allow": ["read"]}]})
    result = daemon.run("mbweb", "--listen", "0", user=OTHER_USER, status=5)
    assert "no access rule" in result.stderr


def test_metrics_are_served_alone_and_through_a_restart(daemon):
    with Web(daemon.socket, "--metrics", "127.0.0.1:0") as web:
        response = web.request("GET", "/metrics", Host="server.example.com")
        assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        assert "\nmetabase_attention 0\n" in response.text and "Shop" not in response.text
        for method, path in (("GET", "/"), ("GET", "/main.js"), ("POST", "/api/session")):
            assert web.request(method, path).status == 404
        daemon.stop()
        assert web.request("GET", "/metrics").status == 503
        daemon.start()
        assert web.request("GET", "/metrics").status == 200


def test_prometheus_scrapes_the_metrics(daemon):
    prometheus = shutil.which("prometheus") or pytest.skip("no prometheus")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def scraped():
        try:
            with opener.open(f"http://{address}/api/v1/query?query=metabase_keys",
                             timeout=PATIENCE) as response:
                return json.load(response)["data"]["result"]
        except (OSError, http.client.HTTPException):
            return None

    with Web(daemon.socket, "--metrics", "0") as web:
        config = daemon.home / "prometheus.yaml"
        config.write_text(json.dumps({"scrape_configs": [{
            "job_name": "metabase", "scrape_interval": "1s",
            "static_configs": [{"targets": [web.address]}]}]}))
        daemon.spawn(prometheus, f"--config.file={config}", f"--web.listen-address={address}",
                     f"--storage.tsdb.path={daemon.home / 'series'}", "--log.level=error")
        [series] = wait_for(scraped, "a scrape", 2 * PATIENCE)
    assert series["value"][1] == str(daemon.counter("keys"))
