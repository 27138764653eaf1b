"""Tests wait for a condition, never for a fixed time."""

import os
import time

PATIENCE = float(os.environ.get("METABASE_PATIENCE", "20"))


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + timeout
    pause = 0.001
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result
