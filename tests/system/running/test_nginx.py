"""The nginx example, with Debian's nginx and j2cli on loopback."""

import shutil
import subprocess

import pytest

from harness import ROOT, refused, wait_for
from harness.consumers import ask, free_port, has_tried, health_check, wait_for_states
from harness.rollouts import steady_client

EXAMPLE = ROOT / "client" / "example" / "nginx"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
COMPLAINT = '"client_max_body_size" directive invalid value'

pytestmark = pytest.mark.skipif(not (NGINX and shutil.which("j2")), reason="needs nginx and j2cli")


def refuse_by_every_route(daemon, client, bad_version):
    exported = daemon.mbctl("export", "/web", "-").stdout.replace('"2m"', '"huge"')
    applied = "/web/shop: {max_body: huge}"
    for arguments, text in [(("set", "/web/shop", "max_body", "huge"), ""),
                            (("apply", "-"), applied), (("apply", "-", "--dry-run"), applied),
                            (("import", "-", "/web"), exported),
                            (("rollback", bad_version, "/web/blog"), "")]:
        assert COMPLAINT in daemon.mbctl(*arguments, input=text, status=6).stderr, arguments
    client.pipeline([("MULTI",), ("PUT", "/web/shop", "greeting", "Never"),
                     ("PUT", "/web", "max_body", "huge")])
    with refused("REFUSED", COMPLAINT):
        client("EXEC")
    edit = daemon.edit('max_body="2m"', 'max_body="huge"')
    assert edit["result"] == "rejected" and COMPLAINT in edit["problems"][0]["message"]
    assert 'max_body="huge"' in daemon.error_files()[-1].read_text()


def test_nginx_follows_the_tree_and_is_never_broken(daemon, client, folder):
    port, conf, reloads = free_port(), folder / "nginx.conf", folder / "reloads"
    daemon.mbctl("schema", "apply", EXAMPLE / "schema.yaml")
    daemon.mbctl("batch", input=f"""
        set /web listen 127.0.0.1:{port}
        set /web run_dir {folder}
        set /web max_body 2m
        add /web/shop
        set /web/shop domains shop.example.com
        set /web/shop greeting Welcome
        add /web/blog
        set /web/blog domains blog.example.com
        set /web/blog max_body huge""")
    daemon.save()
    bad_version = daemon.status()["major"]
    daemon.mbctl("unset", "/web/blog", "max_body")
    daemon.save()
    assert "pattern" in daemon.mbctl("set", "/web", "greeting", '"; root /; #', status=6).stderr

    render = ("render", "/web", "--out", conf, "--with", f"j2 -f json {EXAMPLE}/nginx.conf.j2",
              "--check", f"{NGINX} -e stderr -t -q -c {{}}", "--timeout", "30000")
    daemon.mbctl(*render)
    nginx = subprocess.Popen([NGINX, "-e", "stderr", "-c", conf, "-g", "daemon off;"])
    try:
        wait_for(lambda: ask(port, "shop.example.com") == "Welcome", "nginx")
        assert ask(port, "blog.example.com") == "Hello"
        daemon.spawn("mbctl", *render, "--guard", "--reload",
                     f"echo >> {reloads}; kill -HUP {nginx.pid}")
        daemon.wait_for(lambda: has_tried(daemon), "the renderer")
        with steady_client([lambda: ask(port, "shop.example.com")]) as news:
            assert daemon.edit('"Welcome"', '"Open now"')["result"] == "applied"
            wait_for(lambda: (0, "Open now") in news, "the new greeting")
            good = conf.read_text()
            refuse_by_every_route(daemon, client, bad_version)
        assert {answer for _, answer in news} <= {"Welcome", "Open now"}
        assert reloads.read_text() == "\n" and conf.read_text() == good
    finally:
        nginx.terminate()
        nginx.wait()


def test_a_valid_value_that_takes_the_site_away_is_taken_back(daemon, folder):
    port, conf = free_port(), folder / "nginx.conf"
    daemon.mbctl("schema", "apply", EXAMPLE / "schema.yaml")
    daemon.mbctl("batch", input=f"""
        set /web listen 127.0.0.1:{port}
        set /web run_dir {folder}
        add /web/shop
        set /web/shop domains shop.example.com""")
    render = ("render", "/web", "--out", conf, "--with", f"j2 -f json {EXAMPLE}/nginx.conf.j2",
              "--check", f"{NGINX} -e stderr -t -q -c {{}}", "--timeout", "30000")
    daemon.mbctl(*render)
    good = conf.read_text()
    nginx = subprocess.Popen([NGINX, "-e", "stderr", "-c", conf, "-g", "daemon off;"])
    try:
        wait_for(lambda: ask(port) == "Hello", "nginx")
        # This nginx reloads only after the first check, as a busy one may.
        daemon.spawn("mbctl", *render, "--watch", "--reload", "touch owed", "--health",
                     f"{health_check(port)}; status=$?; "
                     f"if rm owed 2>/dev/null; then kill -HUP {nginx.pid}; fi; exit $status",
                     cwd=folder)
        wait_for_states(daemon, "well")
        daemon.mbctl("set", "/web", "listen", f"127.0.0.1:{free_port()}")
        wait_for_states(daemon, "failed")
        status = daemon.status()
        assert f"--change {status['change_number']}`" in status["attention"][0]
        assert "curl" in status["attention"][0] and conf.read_text() == good
        wait_for(lambda: ask(port) == "Hello", "nginx to be back")
    finally:
        nginx.terminate()
        nginx.wait()
