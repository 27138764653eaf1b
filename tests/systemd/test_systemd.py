"""The packages and the manual's recipes under a real systemd. `make test-systemd` runs this.

A boot is slow, so the tests are the steps in the life of one machine, and each needs those before.
"""

import os
import re
import shlex
from pathlib import Path

import pytest
from guest import Guest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ["METABASE_BUILD"]).resolve()
EARLIER = Path(os.environ["METABASE_EARLIER"]).resolve()
VERSION = os.environ["METABASE_VERSION"]

CONFIG = "/etc/metabase/metabased.yaml"
XML = "/var/lib/metabase/MetaBase.xml"
RENDERER = "metabase-render@nginx"
ASK_NGINX = "curl -sS -H 'Host: shop.example.com' localhost"
ASK_SHOP = "cat </dev/tcp/127.0.0.1/8080"
REFUSED = 6

POOL = """\
path: /pool
out: /etc/pool.yaml
check: '! grep -q bad {}'
guard: true
"""


def blocks(page, heading, language):
    """The code blocks of one language between a heading and the next."""
    text = (ROOT / "docs" / page).read_text()
    section = re.search(rf"^#+ {re.escape(heading)}\n((?:```.*?```|.)*?)(?=^#+ |\Z)", text,
                        re.DOTALL | re.MULTILINE)[1]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


def typed(block):
    """The commands of a block that also shows their output."""
    return re.findall(r"^\$ (.*)", block, re.MULTILINE)


def checkout(name, sources, packages):
    """What the recipes use of a built checkout, for the guest's folder of that name."""
    return {**{f"{name}/build/{file.name}": file for file in packages if "dbgsym" not in file.name},
            **{f"{name}/{file.relative_to(sources)}": file
               for file in sources.glob("client/example/nginx/*")}}


@pytest.fixture(scope="module")
def guest():
    machine = Guest(BUILD / "guest", {
        **checkout("/root", ROOT, BUILD.glob(f"*_{VERSION}_*.deb")),
        **checkout("/root/earlier", EARLIER, EARLIER.glob("build/*.deb"))})
    try:
        machine.boot()
        yield machine
    finally:
        machine.cut_power()
        machine.disk.unlink()


def install(guest, folder="/root"):
    build, commands = blocks("operate/operations.md", "Install", "sh")[0].split("\n", 1)
    assert build == "make deps deb"
    guest.run(f"cd {folder}\n{commands}")


def set_up_nginx(guest, folder="/root"):
    guest.run("\n".join([
        f"cd {folder}",
        *typed(blocks("guides/guards.md", "1. Define the settings", "console")[0]),
        *blocks("guides/guards.md", "3. Start the renderer", "sh")]))


def add_rule(guest, rule):
    guest.run(f"echo {shlex.quote(rule)} >>{CONFIG}")


def edit_unit(guest, command, text):
    guest.write("/run/typed", text)
    guest.run(f"script --quiet --return --command {shlex.quote(command)} /dev/null")


def failed_units(guest):
    return guest.run("systemctl list-units --failed --plain --no-legend")


def check_follows_a_change(guest, host):
    """The program is restarted, and its service is not."""
    pid = guest.show("shop", "MainPID")
    guest.run(f"mbctl set /apps/shop/prod db.host {host}")
    guest.wait_for(ASK_SHOP, host)
    assert (guest.show("shop", "MainPID"), guest.show("shop", "SubState")) == (pid, "running")


def check_stops_cleanly(guest):
    guest.run("systemctl stop shop")
    assert (guest.show("shop", "ActiveState"), guest.show("shop", "Result")) == (
        "inactive", "success")


def check_nginx_follows(guest, greeting):
    guest.run(f"mbctl set /web/shop greeting '{greeting}'")
    guest.wait_for(ASK_NGINX, greeting)


def check_nginx_is_guarded(guest):
    status, output = guest.attempt("mbctl set /web max_body huge")
    assert status == REFUSED and "invalid value" in output, output


def test_the_packages_install_and_start_the_daemon(guest):
    install(guest)
    guest.run("dpkg --install build/metabase-share_*.deb build/metabase-web_*.deb")
    for unit in ("metabased.socket", "metabased.service"):
        assert guest.show(unit, "UnitFileState") == "enabled"
        assert guest.show(unit, "ActiveState") == "active"
    assert "metabased.service" in guest.show("mbshare", "After").split()


def test_a_renderer_that_has_started_has_rendered_and_guards(guest):
    set_up_nginx(guest)
    assert "Welcome!" in guest.run("cat /etc/nginx/nginx.conf")
    check_nginx_is_guarded(guest)
    guest.wait_for(ASK_NGINX, "Welcome!")

    passing, refused = map(typed, blocks("guides/guards.md", "4. Change something", "sh")[:2])
    guest.run(passing[0])
    guest.wait_for(passing[1].replace("curl", "curl -s"), "Open now")
    assert guest.attempt(refused[0])[0] == REFUSED
    # nginx's reload waits for the renderer's start, so the start must not wait for the reload.
    assert "the reload" not in guest.run(f"journalctl --output cat --unit {RENDERER}")


def test_a_service_with_a_dynamic_user_follows_its_settings_and_stops_cleanly(guest):
    page = "guides/programs.md"
    guest.run("\n".join(typed(blocks(page, "Running programs", "console")[0])))
    guest.write("/etc/systemd/system/shop.service", blocks(page, "Under systemd", "ini")[0])
    add_rule(guest, blocks(page, "Under systemd", "yaml")[0])
    guest.run(blocks(page, "Under systemd", "sh")[0])
    guest.wait_for(ASK_SHOP, "db.example.com")
    assert 61184 <= int(guest.show("shop", "UID")) <= 65519
    check_follows_a_change(guest, "db1")
    check_stops_cleanly(guest)


def test_a_program_says_that_it_is_ready_and_that_it_stops(guest):
    edit_unit(guest, "systemctl edit shop", "[Service]\nType=notify\n")
    assert guest.run(f"systemctl start shop; {ASK_SHOP}") == "db1"
    assert guest.show("shop", "Type") == "notify"
    check_follows_a_change(guest, "db2")
    check_follows_a_change(guest, "db3")
    check_stops_cleanly(guest)


def test_each_run_of_a_program_gets_the_activated_socket(guest):
    guest.write("/etc/systemd/system/shop.socket",
                blocks("guides/programs.md", "Under systemd", "ini")[1])
    assert guest.run(f"systemctl enable --quiet --now shop.socket; {ASK_SHOP}") == "db3"
    check_follows_a_change(guest, "db4")


def test_a_container_follows_its_settings_through_a_new_socket(guest):
    """The guest cannot fetch a base image, so only the last lines of the page's are used."""
    page = "guides/containers.md"
    lines = re.findall(r"^(?:ENTRYPOINT|CMD) .*", blocks(page, "The image", "dockerfile")[0], re.M)
    guest.run(shlex.join(["import-shop-image", *(f"--change={line}" for line in lines)]))
    add_rule(guest, blocks(page, "Running it", "yaml")[0].removeprefix("access:\n"))
    guest.run(blocks(page, "Running it", "sh")[0])
    guest.wait_for("podman logs --tail 1 shop 2>/dev/null", "db4")

    guest.run("systemctl stop metabased.socket; systemctl start metabased")
    check_follows_a_change(guest, "db5")
    guest.wait_for("podman logs --tail 1 shop 2>/dev/null", "db5")
    pid = guest.run("podman inspect --format '{{.State.Pid}}' shop")
    guest.wait_for(f"cat /proc/{pid}/task/*/children | wc -w", "1")
    status, output = guest.attempt("podman exec shop mbctl set /apps/shop/prod db.host mine")
    assert status == 5, output
    guest.run("podman stop shop")
    assert guest.run("podman inspect --format '{{.State.ExitCode}}' shop") in ("0", "143")


def test_the_socket_moves_and_every_client_follows(guest):
    section = "operate/operations.md", "Move the socket"
    edit_unit(guest, f"set -e\n{blocks(*section, 'sh')[0]}", blocks(*section, "ini")[0])
    guest.run("METABASE_SOCKET=/srv/metabase/metabase.sock mbctl get /web max_body")
    guest.run("systemctl reload metabased")
    check_follows_a_change(guest, "db6")
    guest.wait_for("mbctl set /web max_body huge 2>&1 | grep -c 'invalid value'", "1")
    check_nginx_follows(guest, "Moved")


def test_a_reboot_stops_the_daemon_after_its_clients(guest):
    guest.run("useradd gone; useradd --uid 4242 late")
    add_rule(guest, "  - {path: /apps/shop, users: [gone, late], allow: [read]}")
    guest.run("systemctl reload metabased; userdel gone; userdel late")
    guest.write("/root/at-boot", f"useradd --uid 4242 late; sed -i s/Moved/Edited/ {XML}")
    guest.reboot()

    log = guest.run("journalctl --boot -1 --output cat _PID=1")
    for client in ("shop", RENDERER):
        assert log.rindex(f"Stopped {client}.service") < log.rindex("Stopping metabased.service")
    assert "Failed with result" not in log


def test_nginx_boots_on_an_edit_made_while_the_daemon_was_stopped(guest):
    assert "Edited" in guest.run("cat /run/nginx-started-on")
    assert guest.run(ASK_NGINX) == "Edited"
    check_nginx_is_guarded(guest)


def test_a_deleted_user_needs_attention_and_stops_nothing(guest):
    assert failed_units(guest) == ""
    assert guest.run(ASK_SHOP) == "db6"
    status, output = guest.attempt("mbctl status")
    assert status == 1 and "gone" in output, output


def test_the_daemon_waits_for_the_user_database(guest):
    assert guest.run("sudo -u late mbctl get /apps/shop/prod db.host") == "db6"
    guest.run(f"sed -i 's/gone, //' {CONFIG}; systemctl reload metabased; mbctl status")


def test_a_power_cut_loses_no_write_and_nginx_boots_on_the_last(guest):
    guest.run("echo 'size: good' | mbctl load /pool -")
    guest.write("/etc/metabase/render/pool.yaml", POOL)
    guest.write("/root/at-boot", f"sed -i 's/\"good\"/\"bad\"/' {XML}")
    guest.run(f"""systemctl start metabase-render@pool
                  systemctl stop {RENDERER}
                  mbctl save
                  sync
                  mbctl set /web/shop greeting Unrendered --force
                  for i in $(seq 20); do mbctl set /apps/shop/prod db.host cut$i; done""")
    guest.cut_power()
    guest.boot()
    assert failed_units(guest) == ""
    assert guest.run(ASK_SHOP) == "cut20"
    assert "Unrendered" in guest.run("cat /run/nginx-started-on")
    assert guest.run(ASK_NGINX) == "Unrendered"


def test_nothing_gets_past_a_guard_that_is_away_at_boot(guest):
    assert guest.show("metabase-render@pool", "ActiveState") == "inactive"
    assert guest.run("mbctl get /pool size") == "good"
    status, output = guest.attempt("mbctl set /pool size bad")
    assert status == REFUSED and "away" in output, output

    guest.run("systemctl start metabase-render@pool")
    guest.wait_for("grep -l '\"bad\"' /var/lib/metabase/History/*Error* | wc -l", "1")
    assert guest.run("mbctl get /pool size") == "good"
    guest.run("mbctl set /pool size fine; systemctl stop metabase-render@pool")
    guest.run("mbctl guard forget pool; mbctl set /pool size bad; mbctl save")


def test_removal_stops_the_renderers_and_keeps_the_data(guest):
    guest.run("systemctl disable --now shop.socket shop.service")
    guest.run("apt-get remove --yes metabase")
    for unit in (RENDERER, "metabased.service", "metabased.socket"):
        assert guest.show(unit, "ActiveState") == "inactive"
    assert guest.run("cat /proc/[0-9]*/comm | grep -E 'mbctl|metabased' || true") == ""
    assert failed_units(guest) == ""
    assert guest.run(ASK_NGINX) == "Unrendered"

    guest.run("dpkg --install build/metabase_*.deb")
    check_nginx_follows(guest, "Back")

    guest.run("dpkg --purge metabase metabase-share metabase-web libmetabase-dev libmetabase1")
    assert guest.run("find /etc/systemd -type l -name 'metabase*'") == ""
    guest.run(f"test ! -e {CONFIG}; grep -q Back {XML}; id metabase")


def test_an_upgrade_keeps_the_data_and_the_socket_and_restarts_the_renderers(guest):
    guest.run("rm -r /var/lib/metabase /etc/systemd/system/metabased.socket.d")
    install(guest, "/root/earlier")
    set_up_nginx(guest, "/root/earlier")
    guest.wait_for(ASK_NGINX, "Welcome!")
    assert VERSION not in guest.run("mbctl --version")
    listening = guest.show("metabased.socket", "InvocationID")

    install(guest)
    assert VERSION in guest.run("mbctl --version")
    for unit, program in (("metabased", "metabased"), (RENDERER, "mbctl")):
        pid = guest.show(unit, "MainPID")
        assert guest.run(f"readlink /proc/{pid}/exe") == f"/usr/bin/{program}"
    assert guest.show("metabased.socket", "InvocationID") == listening
    assert guest.run("mbctl get /web/shop max_body") == "2m"
    check_nginx_is_guarded(guest)
    check_nginx_follows(guest, "Upgraded")
    assert failed_units(guest) == ""


def test_a_credential_keeps_secrets_readable(guest):
    guest.run("mbctl set /LM/W3SVC/1/ROOT UNCPassword hush")
    recipe = blocks("operate/security.md", "A credential", "sh")[0]
    setting = re.search(r"# \[Service\] (.*)", recipe)[1]
    key = guest.run("cksum /var/lib/metabase/state/key")
    edit_unit(guest, f"set -e\n{recipe}", f"[Service]\n{setting}\n")
    assert guest.run("mbctl get /LM/W3SVC/1/ROOT UNCPassword --reveal") == "hush"
    assert guest.run("cksum /var/lib/metabase/state/key") != key


def test_the_data_folder_moves(guest):
    guest.run("systemctl stop metabased.socket; mv /var/lib/metabase /srv/data")
    guest.run(f"echo 'dir: /srv/data' >>{CONFIG}")
    guest.write("/etc/systemd/system/metabased.service.d/dir.conf",
                "[Service]\nReadWritePaths=/srv/data\n")
    guest.run("systemctl daemon-reload; systemctl start metabased")
    check_nginx_follows(guest, "Elsewhere")
    guest.run("mbctl save; grep -q Elsewhere /srv/data/MetaBase.xml")


def test_a_renderer_that_cannot_render_holds_nginx_back_only_for_its_start(guest):
    template = "/etc/metabase/render/nginx.conf.j2"
    guest.write(f"/etc/systemd/system/{RENDERER}.service.d/soon.conf",
                "[Service]\nTimeoutStartSec=5\n")
    guest.run(f"""echo junk >>{template}
                  systemctl daemon-reload
                  systemctl restart --no-block {RENDERER}
                  systemctl restart nginx""")
    assert guest.run(ASK_NGINX) == "Elsewhere"
    assert guest.show(RENDERER, "ActiveState") != "active"
    guest.run(f"sed -i '$d' {template}")
    guest.wait_for(f"systemctl is-active {RENDERER}", "active")
    check_nginx_follows(guest, "Mended")
