"""A stop lands inside its block, wherever the thread is, or not at all."""

import contextlib
import hashlib
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import curfew
import pytest
from stopping import LONG, script, spin, times_out

ROUNDS = int(os.environ.get("TEST_ROUNDS", "1000000"))
LOOPS = [
    "while True: pass",
    "while going: pass",
    "while going: len(going)",
    "while going:\n  if not going: break",
    "while True:\n  if not going: break",
    "for _ in iter(int, 1): pass",
    "for x in iter(int, 1):\n  if x: break",
    "while going: time.sleep(0)",
    "while going: sorted(going)",
    "while going:\n  try: 1 / 0\n  except Exception: pass",
    "try:\n  while True: pass\nfinally: len(going)",
    "try:\n  while True: time.sleep(0)\nfinally: len(going)",
    "while not going: pass\nwhile True: pass",
    "if not going: return\nwhile True: len(going)",
    "while True:\n  try: len(going)\n  except Exception: pass\n  if not going: break",
    "[x for x in iter(int, 1) if x]",
    "while going:\n" + "  x = going\n" * 300,
]


@pytest.mark.parametrize("loop", LOOPS, ids=range(len(LOOPS)))
def test_every_shape_of_loop_unwinds_through_its_block(anywhere, loop):
    source = f"def work():\n with curfew.timeout(0.01):\n  {loop.replace(chr(10), chr(10) + '  ')}"
    names = {"curfew": curfew, "time": time, "going": [1]}
    exec(source, names)
    for _ in range(2):
        with pytest.raises(curfew.Timeout):
            anywhere(names["work"])


def race(rounds, seed):
    """A Stopped outside a block fails the test. The limit stays where either may win."""
    chance = random.Random(seed).random
    limit, finished, stopped_inside = 1e-5, 0, 0
    for turn in range(rounds):
        began = False
        slow = turn % 256 == 0  # long enough for the signal or the GIL thread to be on its way
        try:
            with curfew.timeout(limit * (0.5 + chance()) * (20 if slow else 1)):
                began = True
                if slow:
                    spin(chance() * 0.0005)
                elif turn % 2:
                    curfew.check()
            finished += 1
            limit *= 0.999
        except curfew.Timeout:
            stopped_inside += began
            limit = min(limit * 1.02, 1e-4)
    spin(0.15)
    return finished, stopped_inside


def test_nothing_is_raised_after_the_block_in_a_million_races():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(race, ROUNDS // 2, 1)
            outcomes = [race(ROUNDS // 2, 2), other.result()]
    finally:
        sys.setswitchinterval(interval)
    assert all(finished and stopped for finished, stopped in outcomes), outcomes


def test_a_stop_that_is_on_its_way_is_taken_back(anywhere):
    """Unpacking waits in C and looks for no exception, so one is pending as the block ends."""

    def work():
        lock = threading.Lock()
        lock.acquire()
        waits = map(lock.acquire, [True], [0.15])
        try:
            with curfew.timeout(0.05):
                _ = [*waits]
        except curfew.Timeout:
            pass
        spin(0.1)
        return True

    assert anywhere(work)


def test_a_stop_waits_for_a_lock_to_be_taken_or_given_back(anywhere):
    class Slow:
        held = False

        def acquire(self):
            self.held = True
            while curfew.remaining():
                pass
            until = time.monotonic() + 0.01
            while time.monotonic() < until:
                pass

    def work():
        lock.acquire()
        try:
            spin()
        finally:
            lock.held = False

    lock = Slow()
    anywhere(lambda: times_out(work))
    assert not lock.held


def test_a_block_in_an_exit_stack_is_always_left(anywhere):
    def work():
        for turn in range(1000):
            try:
                with contextlib.ExitStack() as stack:
                    stack.enter_context(curfew.timeout(0.0001 + turn * 1.5e-7))
                    spin(0.0002)
            except curfew.Timeout:
                pass
            assert curfew.remaining() is None

    anywhere(work)


def test_a_call_that_fails_after_the_stop_still_leaves_the_block(anywhere):
    def work():
        for _ in range(2):
            with pytest.raises(curfew.Timeout), curfew.timeout(0.01):
                # All of this is C, and it ends by raising.
                list(map(int, map(hashlib.pbkdf2_hmac, ["sha1"], [b""], [b""], [500_000])))
            assert curfew.remaining() is None

    anywhere(work)


def test_many_threads_stop_at_once():
    with ThreadPoolExecutor(40) as pool:
        jobs = [spin, *[lambda: time.sleep(LONG)] * 9] * 4
        assert len(list(pool.map(times_out, jobs))) == 40


def test_a_main_thread_without_its_signal_is_still_stopped():
    for spoil in (
        "signal.pthread_sigmask(signal.SIG_BLOCK, [number])",
        "signal.signal(number, signal.SIG_DFL)",
    ):
        source = f"""
            import signal
            with curfew.timeout(1): pass
            number = {signal.SIGRTMAX - 3}
            assert callable(signal.getsignal(number))
            {spoil}
            try:
                with curfew.timeout(0.01):
                    while True: pass
            except curfew.Timeout: print("stopped")
        """
        assert script(source) == "stopped\n"
