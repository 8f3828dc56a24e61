"""What the tests share."""

import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import curfew
import pytest

LIMIT = 0.05
GENEROUS = 10
LONG = 60


def in_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def spin(seconds=LONG):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


def times_out(work, limit=LIMIT, **options):
    """Returns the report."""
    start = time.monotonic()
    with pytest.raises(curfew.Timeout) as caught, curfew.timeout(limit, **options):
        work()
    assert limit <= time.monotonic() - start < limit + GENEROUS
    assert curfew.remaining() is None
    return caught.value.report


def script(source, *launcher):
    """Returns what it prints. It must end well, and complain of nothing."""
    source = "import curfew, os, sys, threading, time\n" + textwrap.dedent(source)
    command = [*launcher, sys.executable, "-W", "ignore::DeprecationWarning", "-c", source]
    result = subprocess.run(command, capture_output=True, text=True, timeout=LONG, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout
