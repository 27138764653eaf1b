"""Nulls, parts, order and guesses in a share, also beside a host of release 1.1.0."""

from harness.releases import build_release
from harness.scopes import PROD, SHOP, with_keys
from harness.sharing import settle, wait_until_listed


def load(host, path, text, *arguments, status=0):
    return host.daemon.mbctl("load", path, "-", *arguments, input=text, status=status)


def schema(host):
    return host.client("GETSCOPE", 0, SHOP)


def test_overrides_reach_every_host(hosts):
    a, b = hosts.add(with_keys("")), hosts.add()
    load(a, SHOP, "{z: 1, level: {org.acme: a}, probe: {path: /}, debug: no, tag: a}")
    a.create()
    b.join()
    a.daemon.mbctl("schema", "apply", "-", input=f"""{{scope: {SHOP}, properties:
        {{y: {{type: int, description: "x\\n\\nFor later releases: 7"}}}}}}""")
    settle(a, b)
    load(b, PROD, "{z: 0.5, probe: null, tag: 1.10}")
    late = hosts.add()
    late.join()
    settle(a, b, late)
    for host in (a, late):
        assert host.client("GETCONFIG", 0, PROD) == b.client("GETCONFIG", 0, PROD)
        assert schema(host) == schema(b)
        assert "debug: no\ntag: 1.10\n" in host.daemon.mbctl("config", PROD).stdout
    assert '"z":0.5,"level":{"org.acme":"a"}' in a.client("GETCONFIG", 0, PROD)
    assert "probe" not in a.client("GETCONFIG", 0, PROD)


def test_a_host_of_the_last_release_gets_nothing_that_it_would_misread(hosts):
    programs = build_release("1.1.0", "metabased", "mbctl", "mbshare") / "bin"
    a, old = hosts.add(with_keys("")), hosts.add(programs=programs)
    load(a, SHOP, "{z: 1, mem: 1G, mode: 0644}")
    a.create()
    old.join()
    wait_until_listed(a, old)
    load(a, PROD, "{z: 0.5, b: x}", "--define")
    settle(a, old)
    assert old.client.get(PROD, "z") == "0.5"
    load(a, PROD, "tag: 1.10", "--define")
    settle(a, old)
    assert old.client.get(PROD, "tag") == "1.10"
    assert a.daemon.mbctl("config", PROD).stdout.endswith("mode: 0644\nb: x\ntag: 1.10\n")
    before = schema(a)
    old.daemon.save()
    old.daemon.edit('b="x"', 'b="y"')
    old.daemon.edit('Name="b" Type="string"', 'Name="b" Type="string" Flat="FALSE"')
    settle(a, old)
    assert (a.client.get(PROD, "b"), schema(a)) == ("y", before)
    for text in ("z: null", "mem: 512Mi", "level: {org.acme: a}"):
        refusal = load(a, PROD, text, "--define", status=None)
        assert refusal.returncode and "unknown to the older release on b" in refusal.stderr
    old.stop_agent()
    a.daemon.mbctl("share", "forget", "shop", "b")
    load(a, PROD, "z: null")
    old.start_agent().wait_for_state("stopped")
    assert old.client.get(PROD, "z") == "0.5"
