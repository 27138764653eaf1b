"""A folder on hosts that share, with real etcd."""

import shutil
import subprocess

import pytest
from harness.etcd import Etcd
from harness.files import metabase_xml
from harness.folders import SHOP_FILES, config_of, write_files
from harness.sharing import Hosts, settle

SHOP, PROD, STAGING = "/apps/shop", "/apps/shop/prod", "/apps/shop/staging"
OVERRIDE = "apps/shop/prod/values.yaml"


@pytest.fixture
def config(folder):
    return write_files(folder / "config", SHOP_FILES)


def fleet_of(hosts, add_second=None):
    first, second = hosts.add(metabase_xml()), (add_second or hosts.add)()
    first.daemon.mbctl("add", SHOP)
    first.create()
    second.join()
    for host in (first, second):
        host.wait_for_state("following")
    return first, second


def test_two_fleets_come_from_one_folder(make_daemon, hosts, folder, config):
    if not shutil.which("age"):
        pytest.skip("age is not installed")
    for name in ("prod", "staging"):
        subprocess.run(["age-keygen", "-o", folder / name], check=True, capture_output=True)
        subprocess.run(["age", "-e", "-a", "-i", folder / name, "-o",
                        config / f"apps/shop/{name}/secrets.yaml"], check=True,
                       input=f"db: {{password: secret-of-{name}}}\n{name}_token: x".encode())
    with Etcd(folder / "etcd") as etcd:
        own = Hosts(make_daemon, etcd)
        try:
            fleets = {"prod": fleet_of(hosts), "staging": fleet_of(own)}
            for name, fleet in fleets.items():
                fleet[0].daemon.mbctl("apply", config, "--only", f"{SHOP}/{name}",
                                      "--decrypt", f"age -d -i {folder / name}")
                settle(*fleet)
                assert fleet[1].client("ENUMKEYS", 0, SHOP) == [name]
                assert config_of(fleet[1].daemon, f"{SHOP}/{name}")["db"]["password"] == (
                    f"secret-of-{name}")
            # etcd has only cipher text. Each host's journal has all that its entries hold.
            assert fleets["staging"][1].position() == 1
            for host in fleets["staging"]:
                host.daemon.save()
            files = [file for top in (folder / "etcd", *(h.daemon.home for h in fleets["staging"]))
                     for file in top.rglob("*") if file.is_file()]
            found = {word for file in files for data in [file.read_bytes()]
                     for word in (b"shop/prod", b"of-prod", b"prod_token", b"staging_token")
                     if word in data}
            assert found == {b"staging_token"}
        finally:
            own.finish()


def test_any_host_applies_and_sees_the_drift_of_any_other(hosts, config):
    a, b = fleet_of(hosts)
    a.daemon.mbctl("apply", config)
    settle(a, b)
    assert b.client("LOG", SHOP)[0]["route"] == "folder"
    b.daemon.mbctl("apply", write_files(config, {OVERRIDE: "db: {host: db2}"}))
    settle(a, b)
    # The fix is in etcd, and has not reached the host that applies.
    a.stop_agent()
    b.client.put(PROD, "db.host", "db3")
    a.daemon.mbctl("apply", config, status=1)
    a.start_agent()
    a.wait_for_state("following")
    assert " on b at " in a.daemon.mbctl("apply", config, status=1).stderr

    late = hosts.add()
    late.join()
    late.wait_for_state("following")
    write_files(config, {OVERRIDE: "db: {host: db3}"})
    assert late.daemon.mbctl("apply", config).stdout == "Nothing changed.\n"
    late.daemon.mbctl("apply", write_files(config, {OVERRIDE: "db: {host: db4}"}))


def test_a_host_of_the_last_release_follows(hosts, config):
    new, old = fleet_of(hosts, hosts.add_released)
    new.daemon.mbctl("apply", config)
    old.daemon.wait_for(lambda: old.position() == new.position())
    assert old.client("GETDATA", 0, PROD, "db.host") == "db-of-production"


def test_several_transactions_are_all_checked_first(hosts, config):
    a, _ = fleet_of(hosts)
    a.daemon.mbctl("load", "/apps/blog", "-", input="port: 1")
    write_files(config, {"apps/blog/values.yaml": "port: 2"})
    assert "drift" in a.daemon.mbctl("apply", config, status=1).stderr
    assert a.position() == 0
    handle = a.client("OPENKEY", 0, "/apps/blog", "WRITE", 0)
    errors = a.daemon.mbctl("apply", config, "--overwrite", "--timeout", 300, status=4).stderr
    assert "committed the share shop as change" in errors
    assert "the transaction for what is not shared failed" in errors
    a.client("ABORTKEY", handle)
    assert "committed what is not shared" in a.daemon.mbctl("apply", config, "--overwrite").stderr
    assert config_of(a.daemon, "/apps/blog") == {"port": 2}


def test_what_an_apply_finds_equal_stays_drift_on_the_other_hosts(hosts, config):
    a, b = fleet_of(hosts)
    a.daemon.mbctl("apply", config)
    a.client.put(PROD, "db.host", "db2")
    a.daemon.mbctl("apply", write_files(config, {OVERRIDE: "db: {host: db2}"}))
    settle(a, b)
    write_files(config, {OVERRIDE: "db: {host: db3}"})
    assert "drift" in b.daemon.mbctl("apply", config, status=1).stderr
    a.daemon.mbctl("apply", config)


def test_a_folders_draft_settles_drift_on_the_host_that_commits_it(hosts, config):
    a, b = fleet_of(hosts)
    a.daemon.mbctl("apply", config)
    a.client.put(PROD, "db.host", "db2")
    write_files(config, {OVERRIDE: "db: {host: db2}\nport: 2"})
    a.daemon.mbctl("apply", config, "--draft", "pr")
    settle(a, b)
    b.daemon.mbctl("draft", "commit", "pr")
    b.daemon.mbctl("apply", write_files(config, {OVERRIDE: "db: {host: db3}"}))
    assert config_of(b.daemon, PROD)["db"]["host"] == "db3"


def test_a_new_source_in_a_share_goes_before_its_local_reference(hosts, config):
    a, _ = fleet_of(hosts)
    a.daemon.mbctl("apply", write_files(config, {"apps/blog/values.yaml": "port: 2"}))
    write_files(config, {OVERRIDE: "db: {host: h}", "apps/shop/new/values.yaml": "{}",
                         "apps/blog/values.yaml": "port: !ref ${/apps/shop/new:port}"})
    assert "With --only" in a.daemon.mbctl("apply", config, status=6).stderr
    a.daemon.mbctl("apply", config, "--only", SHOP)
    a.daemon.mbctl("apply", config)
    assert config_of(a.daemon, "/apps/blog") == {"port": 8080}
