"""METRICS, mbctl metrics, Redis's names in INFO, and the alert rules."""

import json
import re
import shutil
import socket
import time
import urllib.request

import pytest
from harness import OTHER_USER, ROOT, needs_root, refused, run
from harness.obstacles import held_save, read_only
from harness.sample import BLOG, SHOP

RULES = ROOT / "conf/prometheus/metabase-alerts.yaml"
LONG = 60000


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def samples(text):
    lines = (line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    return {name.removeprefix("metabase_"): float(value) for name, value in lines}


def metrics(daemon):
    return samples(daemon.mbctl("metrics").stdout)


def wait_for_age(daemon, entry, seconds):
    daemon.wait_for(lambda: daemon.client("METRICS")[entry] > seconds * 1e6, f"{entry} to grow")


def buckets(figures, histogram):
    """The bounds and their counts, which must add up as a histogram's do."""
    found = {float(match[1]): count for name, count in figures.items()
             if (match := re.fullmatch(histogram + r'_bucket\{le="(.*)"\}', name))}
    assert list(found) == sorted(found) and list(found.values()) == sorted(found.values())
    assert found[float("inf")] == figures[f"{histogram}_count"]
    return found


def info(client):
    return dict(line.split(":") for line in client("INFO").split("\r\n") if ":" in line)


def test_promtool_accepts_the_metrics_and_they_have_every_counter(daemon, client):
    client.put(SHOP, "ServerComment", "Market")
    text = daemon.mbctl("metrics").stdout
    run(tool("promtool"), "check", "metrics", input=text)
    figures, status = samples(text), daemon.status()
    for name, value in status["counters"].items():
        printed = figures[name if name in figures else f"{name}_total"]
        assert printed == value or name in ("clients", "requests"), name
    assert figures["change_number"] == status["change_number"] and figures["commits_total"] == 1
    assert json.loads(daemon.mbctl("metrics", "--json").stdout)["sync_times"]["count"] == 1


def test_without_a_daemon_nothing_is_printed():
    assert run("mbctl", "metrics", status=7).stdout == ""


def test_the_rules_pass_their_tests():
    run(tool("promtool"), "check", "rules", RULES)
    run(tool("promtool"), "test", "rules", RULES.with_suffix(".test.yaml"))


def test_the_rules_and_the_manual_name_the_metrics_that_exist(daemon):
    def names(text):
        return {name.removesuffix("_bucket") for name in re.findall(r"metabase_\w+", text)
                if not name.startswith("metabase_share_")}
    printed = names(" ".join(re.findall(r"# TYPE (\w+)", daemon.mbctl("metrics").stdout)))
    page = (ROOT / "docs/operate/monitoring.md").read_text()
    assert names(RULES.read_text()) < printed == names(page)


@pytest.mark.threads
def test_a_held_sync_shows_while_it_lasts_and_afterwards(make_daemon):
    daemon = make_daemon(preload="hold_sync")
    writer, began = daemon.connect(), time.monotonic()
    (daemon.home / "slow").touch()
    writer.send("PUT", SHOP, "ServerComment", "Market")
    daemon.wait_for((daemon.home / "held").exists, "the sync to begin")
    wait_for_age(daemon, "sync_age_us", daemon.client("METRICS")["sync_age_us"] / 1e6 + 0.06)
    during = metrics(daemon)
    (daemon.home / "slow").unlink()
    assert writer.receive() == "OK"
    took, after = time.monotonic() - began, metrics(daemon)
    assert during["sync_age_seconds"] > 0.06 and during["sync_duration_seconds_count"] == 0
    assert after["sync_age_seconds"] == 0 and 0.05 < after["sync_duration_seconds_sum"] < took
    for bound, count in buckets(after, "sync_duration_seconds").items():
        assert count == (after["sync_duration_seconds_sum"] <= bound)

    (daemon.home / "fail").touch()
    with refused("DISK_ERROR"):
        writer.put(SHOP, "ServerComment", "Lost")
    assert metrics(daemon)["failed_commits_total"] == 1


def test_only_requests_that_wait_for_a_lock_are_timed(daemon, client):
    waiter, holder = daemon.connect(), client.open(SHOP, "WRITE")
    with refused("PATH_BUSY"):
        waiter.open(SHOP, "READ", 0)
    assert metrics(daemon)["lock_wait_seconds_count"] == 0
    with refused("PATH_BUSY"):
        waiter.open(SHOP, "READ", 60)
    timed_out = metrics(daemon)
    assert buckets(timed_out, "lock_wait_seconds")[0.05] == 0
    assert timed_out["lock_wait_seconds_count"] == 1 and timed_out["busy_refusals_total"] == 2

    waiter.send("OPENKEY", 0, SHOP, "READ", LONG)
    daemon.wait_for_counter("lock_waiters", 1)
    assert metrics(daemon)["lock_waiters"] == 1 and info(client)["blocked_clients"] == "1"
    client("CLOSEKEY", holder)
    waiter.receive()
    granted = metrics(daemon)
    assert granted["lock_wait_seconds_count"] == 2 and granted["lock_waiters"] == 0
    assert granted["lock_wait_seconds_sum"] > timed_out["lock_wait_seconds_sum"] >= 0.06


def test_a_refusal_and_a_silence_count_and_an_approval_does_not(daemon, client):
    guard, silent = daemon.connect(), daemon.connect()
    guard("GUARD", SHOP, LONG)
    silent("GUARD", BLOG, 10)
    client.send("PUT", SHOP, "ServerComment", "Market")
    guard("APPROVE", guard("PROPOSAL", LONG)["handle"])
    assert client.receive() == "OK" and metrics(daemon)["guard_refusals_total"] == 0
    client.send("PUT", SHOP, "ServerComment", "Stall")
    guard("REFUSE", guard("PROPOSAL", LONG)["handle"], "no stalls")
    with refused("REFUSED"):
        client.receive()
    assert daemon.counter("guard_refusals") == 1
    with refused("REFUSED"):
        client.put(BLOG, "ServerComment", "Diary")
    assert metrics(daemon)["guard_refusals_total"] == 2


@pytest.mark.threads
def test_the_age_is_that_of_the_oldest_change_that_no_save_has(make_daemon):
    daemon = make_daemon(preload="hold_rename")
    assert metrics(daemon)["unsaved_age_seconds"] == 0
    daemon.client.put(SHOP, "ServerComment", "first")
    wait_for_age(daemon, "pending_age_us", 0.2)
    daemon.client.put(SHOP, "ServerComment", "second")
    figures = metrics(daemon)
    assert figures["unsaved_changes"] == 2 and figures["unsaved_age_seconds"] > 0.2

    with held_save(daemon, "before", "MetaBase.xml") as saver:
        began = time.monotonic()
        daemon.client.put(SHOP, "ServerComment", "during the save")
    assert saver.receive() == "OK"
    figures = metrics(daemon)
    assert figures["unsaved_changes"] == 1
    assert 0 < figures["unsaved_age_seconds"] < time.monotonic() - began + 0.01

    daemon.crash_and_restart()
    wait_for_age(daemon, "pending_age_us", 0.01)
    assert metrics(daemon)["unsaved_age_seconds"] < daemon.status()["uptime_seconds"] + 1
    daemon.save()
    figures = metrics(daemon)
    assert figures["unsaved_changes"] == figures["unsaved_age_seconds"] == 0


def test_attention_counts_the_sentences_of_status(daemon, client):
    assert metrics(daemon)["attention"] == 0
    client("REPORT", SHOP, "shop.conf", "the template is broken")
    assert metrics(daemon)["attention"] == 1
    client.put(SHOP, "ServerComment", "Market")
    with read_only(daemon.file):
        with refused("FILE_READ_ONLY"):
            daemon.save()
        figures = metrics(daemon)
        assert figures["attention"] == len(daemon.status()["attention"]) == 2
        assert figures["failed_saves_total"] > 0
    client("REPORT", SHOP, "shop.conf")
    daemon.save()
    assert metrics(daemon)["attention"] == 0


@needs_root
def test_a_restricted_user_gets_all_the_figures_and_no_text(make_daemon):
    daemon = make_daemon(config={"access": [
        {"path": BLOG, "users": [OTHER_USER.uid], "allow": ["read"]}]})
    daemon.client.put(SHOP, "ServerComment", "private value")
    daemon.client("REPORT", SHOP, "private name", "private failure")
    daemon.connect()("GUARD", SHOP, LONG)
    guest = daemon.connect(user=OTHER_USER)
    assert "private" not in repr(guest("STATUS"))
    text = daemon.mbctl("metrics", user=OTHER_USER).stdout
    assert samples(text).keys() == metrics(daemon).keys() and samples(text)["attention"] == 1
    for said in (text, guest("INFO"), json.dumps(guest("METRICS"))):
        assert "private" not in said and "/" not in said

    def is_numbers(reply):
        parts = reply.values() if isinstance(reply, dict) else reply
        return isinstance(reply, int) or not isinstance(reply, str) and all(map(is_numbers, parts))
    assert is_numbers(guest("METRICS"))


def test_info_has_the_names_of_redis(make_daemon):
    daemon = make_daemon(config={"limits": {"clients": 2}})
    before, watcher = info(daemon.client), daemon.connect()
    watcher.send("CHANGES", before["change_number"], SHOP, LONG)
    daemon.wait_for_counter("watchers", 1)
    with refused("LIMIT_EXCEEDED"):
        daemon.connect(protocol=2).receive()
    now = info(daemon.client)
    assert (before["connected_clients"], now["connected_clients"]) == ("1", "2")
    assert (before["blocked_clients"], now["blocked_clients"]) == ("0", "1")
    assert (before["rejected_connections"], now["rejected_connections"]) == ("0", "1")
    assert int(now["total_connections_received"]) == int(before["total_connections_received"]) + 1
    assert now["total_commands_processed"] == now["requests"] != before["requests"]


def test_the_redis_exporter_reads_info(daemon):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = "127.0.0.1:%d" % free.getsockname()[1]
    daemon.spawn(tool("prometheus-redis-exporter"), "-redis.addr", f"unix://{daemon.socket}",
                 "-web.listen-address", address, "-redis-only-metrics")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def scrape():
        try:
            with opener.open(f"http://{address}/metrics") as page:
                return samples(page.read().decode())
        except OSError:
            return None
    figures = daemon.wait_for(scrape, "the exporter to listen")
    assert figures["redis_up"] == 1 and figures["redis_connected_clients"] == 2
    assert figures['redis_db_keys{db="db0"}'] == daemon.counter("keys")
    assert figures["redis_commands_processed_total"] > 0
    assert figures["redis_memory_used_rss_bytes"] > 1 << 20
    assert figures["redis_cpu_user_seconds_total"] + figures["redis_cpu_sys_seconds_total"] > 0
