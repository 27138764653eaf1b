"""Prints the seconds that a read takes through the package, and from a dict of the same."""

import json
import sys
import timeit

import metabased

PASSES = 500

settings = metabased.follow(sys.argv[1])
# With no loop around each read, whose cost would hide the difference.
reads = "; ".join(f"values[{name!r}]" for name in settings)
timers = [timeit.Timer(reads, "values = given", globals={"given": given})
          for given in (settings, dict(settings))]
times = zip(*([timer.timeit(PASSES) for timer in timers] for _ in range(20)))
print(json.dumps([min(each) / PASSES / len(settings) for each in times]))
