"""Caps on what a daemon may use."""

import re
import resource
from pathlib import Path

KIB = 1024
MIB = 1024 * KIB
MEMORY_CAP = 1024 * MIB
CPU_SECONDS_CAP = 30


def memory(daemon, field):
    """A size from /proc/PID/status, in bytes. VmHWM is the most that was ever resident."""
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * KIB


def start_capped(daemon):
    """Starts it so that it dies if it takes too much memory or processor time."""
    daemon.add_asan_option(f"quarantine_size_mb=4:hard_rss_limit_mb={MEMORY_CAP // MIB}")
    daemon.start()
    resource.prlimit(daemon.pid, resource.RLIMIT_CPU, (CPU_SECONDS_CAP, CPU_SECONDS_CAP))
    has_sanitizer_shadow = memory(daemon, "VmData") > MEMORY_CAP
    if not has_sanitizer_shadow:
        resource.prlimit(daemon.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    return daemon
