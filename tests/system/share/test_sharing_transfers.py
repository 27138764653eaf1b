"""Three hosts move amounts between accounts, while all that they depend on is killed in turn.

SHARING_SECONDS sets how long that goes on, and SHARING_SEED the order of the faults. With
SHARING_RELEASE=1.1.0, the third host is of that release.
"""

import collections
import contextlib
import itertools
import os
import random
import threading
import time

import pytest

from harness import Client, ReplyError, wait_for
from harness.etcd import Proxy
from harness.scopes import with_keys
from harness.releases import build_release
from harness.sharing import settle

SECONDS = float(os.environ.get("SHARING_SECONDS", 0))
SEED = int(os.environ.get("SHARING_SEED", 1))
BANK, ACCOUNTS, OPENING = "/bank", range(4), 1000
# All hosts use the first branch, and so conflict. Each also has one where it only needs its turn.
BRANCHES = [f"{BANK}/{name}" for name in ("common", "a", "b", "c")]
XML = with_keys(
    f'<IIsConfigObject Location="{BANK}"><Definition Name="amount" Type="int"/></IIsConfigObject>'
    + "".join(f'<IIsConfigObject Location="{branch}"/><IIsConfigObject Location="{branch}/done"/>'
              + "".join(f'<IIsConfigObject Location="{branch}/{each}" amount="{OPENING}"/>'
                        for each in ACCOUNTS) for branch in BRANCHES))


class Bank:
    def __init__(self, hosts):
        self.hosts, self.closed = hosts, threading.Event()
        self.outcomes, self.wrong_sums = {}, []
        self.serials, self.counts = itertools.count(), collections.Counter()

    def transfer(self, client, host, chance):
        """Each leaves a key, which says that it was applied. The amounts say how often."""
        source, target = chance.sample(ACCOUNTS, 2)
        amount = chance.randint(1, 99)
        branch = chance.choice([BRANCHES[0], f"{BANK}/{host.name}"])
        handle = client.open(branch, timeout=20000)
        name = f"{next(self.serials)}_{source}_{target}_{amount}"
        client.pipeline([("ADDKEY", handle, f"done/{name}"), *(
            ("SETDATA", handle, str(account), "amount",
             int(client.get(str(account), "amount", handle=handle)) + gain)
            for account, gain in [(source, -amount), (target, amount)])])
        self.outcomes[name] = "OUTCOME_UNKNOWN"
        reply, = client.pipeline([("CLOSEKEY", handle)], check=False)
        self.outcomes[name] = reply.code if isinstance(reply, ReplyError) else reply
        self.counts[host.name] += reply == "OK"
        if self.outcomes[name] == "UNAVAILABLE":
            self.closed.wait(0.05)

    def audit(self, client, _, chance):
        handle = client.open(BRANCHES[0], chance.choice(["READ", "SNAPSHOT"]), timeout=20000)
        amounts = [int(client.get(str(account), "amount", handle=handle)) for account in ACCOUNTS]
        client("CLOSEKEY", handle)
        self.counts["audits"] += 1
        if sum(amounts) != OPENING * len(ACCOUNTS):
            self.wrong_sums.append(amounts)
        self.closed.wait(0.01)

    def serve(self, work, host, seed):
        chance = random.Random(seed)
        while not self.closed.is_set():
            with contextlib.suppress(OSError), Client(host.daemon.socket) as client:
                while not self.closed.is_set():
                    work(client, host, chance)
            self.closed.wait(0.02)

    def let_work(self, *hosts):
        """Until each of them has had another transfer acknowledged."""
        before = dict(self.counts)
        wait_for(lambda: self.wrong_sums
                 or all(self.counts[host.name] > before.get(host.name, 0) for host in hosts),
                 "transfers", 60)


def faults(bank, etcd, proxies, chance):
    host, member = chance.choice(bank.hosts), chance.choice(etcd.members)
    others = [each for each in bank.hosts if each is not host]

    def kill_daemon():
        host.daemon.kill()
        bank.let_work(*others)
        host.daemon.start()

    def kill_agent():
        host.kill_agent()
        bank.let_work(*others)
        host.start_agent()

    def kill_member():
        member.kill()
        bank.let_work(host)
        member.start()
        etcd.wait_until_healthy()

    def lose_quorum():
        refusals = list(bank.outcomes.values()).count("UNAVAILABLE")
        for each in chance.sample(etcd.members, 2):
            each.kill()
        wait_for(lambda: list(bank.outcomes.values()).count("UNAVAILABLE") > refusals + 2,
                 "refusals")
        etcd.start()

    def drop_replies():
        dropped = sum(proxy.dropped for proxy in proxies)
        for proxy in proxies:
            proxy.drop_rate = 0.4
        wait_for(lambda: sum(proxy.dropped for proxy in proxies) > dropped + 20, "lost replies")
        for proxy in proxies:
            proxy.drop_rate = 0.02

    return chance.sample([kill_daemon, kill_agent, kill_member, lose_quorum, drop_replies], 5)


@pytest.fixture
def deadline():
    """In place of the usual one, which a long run would pass."""


@pytest.mark.threads
def test_no_transfer_is_lost_repeated_or_seen_in_part(own_etcd):
    hosts, chance = own_etcd(members=3), random.Random(SEED)
    with contextlib.ExitStack() as cleanup:
        proxies = [cleanup.enter_context(Proxy(url, SEED)) for url in hosts.etcd.urls]
        urls = [proxy.url for proxy in proxies]
        release = os.environ.get("SHARING_RELEASE")
        released = release and build_release(release, "metabased", "mbctl", "mbshare") / "bin"
        three = [hosts.add(XML, agent={"etcd": urls[first:] + urls[:first], "timeout_ms": 1000,
                                       "check_seconds": 1, "snapshot_entries": 100},
                           **{"programs": released} if released and first == 2 else {})
                 for first in range(3)]
        three[0].create(path=BANK)
        for host in three[1:]:
            host.join()
        bank = Bank(three)
        threads = [threading.Thread(target=bank.serve, args=(work, host, chance.random()))
                   for host in three for work in (bank.transfer, bank.audit)]
        for thread in threads:
            thread.start()
        try:
            end = time.monotonic() + SECONDS
            while not bank.wrong_sums:
                for fault in faults(bank, hosts.etcd, proxies, chance):
                    bank.let_work(*three)
                    fault()
                    bank.counts["faults"] += 1
                if time.monotonic() > end:
                    break
        finally:
            bank.closed.set()
            for thread in threads:
                thread.join()
        assert bank.wrong_sums == []
        for proxy in proxies:
            proxy.drop_rate = 0
        for host in three:
            # No write that is still on its way can land behind one that is acknowledged.
            host.wait_for_state("following")
            host.client.put(f"{BRANCHES[0]}/done", "amount", host.position())
        data = settle(*three, path=BANK)

    print(dict(bank.counts), collections.Counter(bank.outcomes.values()))
    applied = {name: branch for branch, _, name in (path.partition("/done/") for path in data)
               if name}
    assert set(bank.outcomes.values()) <= {"OK", "CONFLICT", "UNAVAILABLE", "OUTCOME_UNKNOWN"}
    assert [name for name, outcome in bank.outcomes.items()
            if outcome != "OUTCOME_UNKNOWN" and (outcome == "OK") != (name in applied)] == []
    amounts = {f"{branch}/{account}": OPENING for branch in BRANCHES for account in ACCOUNTS}
    for name, branch in applied.items():
        _, source, target, amount = name.split("_")
        amounts[f"{branch}/{source}"] -= int(amount)
        amounts[f"{branch}/{target}"] += int(amount)
    assert amounts == {path: int(data[path]["amount"]) for path in amounts}
