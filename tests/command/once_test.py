"""`curfew run`: each process gets one first signal, whoever else is sending."""

import os
import signal
import sys
import time
import unittest
from pathlib import Path

from harness import RUN, TIMEOUT, CommandTest, children_of, name_of, sh

# Prints the signals that it gets, until none has come for a while.
COUNTER = """
import os, signal, sys
wanted = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
os.write(1, b"%d\\n" % os.getpid())
got = signal.sigwaitinfo(wanted)
while got:
    os.write(1, signal.Signals(got.si_signo).name[3:].encode() + b" ")
    got = signal.sigtimedwait(wanted, float(sys.argv[1]))
"""


def counter(quiet=0.4):
    return [sys.executable, "-S", "-c", COUNTER, str(quiet)]


def witnesses_below(pid):
    own = name_of(pid) == "group-witness"
    return own + sum(map(witnesses_below, children_of(pid)))


class Once(CommandTest):
    def ready(self, words, counters=1):
        process = self.start(words)
        for _ in range(counters):
            self.leftover_from(process)
        self.assert_eventually(lambda: witnesses_below(process.pid) == words.count("run"))
        return process

    def test_nested_runs_send_one_signal_between_them(self):
        for number in (signal.SIGALRM, signal.SIGTERM):
            process = self.ready([*RUN, "1m", *RUN, "1m", *RUN, "1m", *counter()])
            process.send_signal(number)
            self.assertEqual(self.finish(process).out, "TERM ")

    def test_at_a_shared_deadline_the_nearest_choice_of_signal_holds(self):
        cases = (
            ([], [], "TERM "),
            (["-s", "INT"], [], "INT "),
            ([], ["-s", "INT"], "INT "),
            (["-s", "USR1"], [], "USR1 "),
            (["-s", "HUP"], ["-s", "INT"], "INT "),
            ([], ["-f"], "TERM "),
            ([], ["--new-group"], "TERM "),
        )
        runs = [self.start([*RUN, *a, "3", *RUN, *b, "1m", *counter()]) for a, b, _ in cases]
        for process, case in zip(map(self.finish, runs), cases):
            self.assertEqual((process.returncode, process.out.split("\n")[1]), (124, case[2]), case)

    def test_runs_that_share_a_deadline_end_without_kill(self):
        words = [*RUN, "-k", "0", "50ms", *RUN, "-k", "0", "1m", "sleep", "60"]
        for _ in range(40):
            self.assertEqual(self.call(words).returncode, 124)

    def test_a_step_that_is_cleaning_up_is_not_signalled_again(self):
        process = self.ready([*RUN, "1m", *RUN, "-k", "0", "1m", *counter(1)])
        step = children_of(children_of(process.pid)[0])[0]
        os.kill(step, signal.SIGALRM)
        self.assertEqual(process.stdout.read(5), b"TERM ")
        process.send_signal(signal.SIGALRM)
        self.assertEqual(self.finish(process).out, "")

    def test_a_signal_to_the_group_is_passed_on_only_outside_it(self):
        both = [*sh('setsid "$@" & exec "$@"'), "sh", *counter()]
        process = self.ready([*RUN, "1m", *both], counters=2)
        os.killpg(process.pid, signal.SIGTERM)
        self.assertEqual(self.finish(process).out, "TERM TERM ")
        for options in ([], ["--new-group"]):
            process = self.ready([*RUN, *options, "1m", *counter()])
            os.killpg(process.pid, signal.SIGHUP)
            self.assertEqual(self.finish(process).out, "HUP ")

    def test_a_signal_to_the_group_is_passed_on_by_no_nested_run(self):
        words = [*RUN, "1m", *RUN, "1m", *RUN, "1m", *counter()]
        runs = [self.ready(words) for _ in range(6)]
        for process in runs:
            os.killpg(process.pid, signal.SIGTERM)
            time.sleep(0.1)
        self.assertEqual([process.out for process in map(self.finish, runs)], ["TERM "] * 6)

    def test_a_signal_to_the_group_during_the_hook_is_the_first_signal(self):
        hook = "trap '' TERM; echo >&2; sleep 0.3"
        process = self.ready([*RUN, "--on-timeout", hook, "1m", *counter(1)])
        process.send_signal(signal.SIGALRM)
        process.stderr.readline()
        os.killpg(process.pid, signal.SIGTERM)
        self.assertEqual(self.finish(process).out, "TERM ")

    def test_timeout_around_a_run_adds_no_signal(self):
        process = self.ready([TIMEOUT, "1m", *RUN, "1m", *counter()])
        process.send_signal(signal.SIGALRM)
        self.assertEqual(self.finish(process).out, "TERM ")

    def test_a_signal_to_curfew_and_its_helpers_still_reaches_the_command(self):
        process = self.ready([*RUN, "1m", *counter()])
        for pid in (*children_of(process.pid), process.pid):
            os.kill(pid, signal.SIGTERM)
        self.assertEqual(self.finish(process).out, "TERM ")

    def test_whoever_insists_is_heard(self):
        process = self.ready([*RUN, "-k", "0", "1m", *counter(30)])
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.stdout.read(4), b"INT ")
        time.sleep(1.1)
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.stdout.read(4), b"INT ")

    def test_a_chosen_signal_works_after_an_ampersand(self):
        words = [*sh('"$@" & wait $!'), "sh", *RUN, "-p", "-s", "INT", "50ms", "sleep", "60"]
        self.assertEqual(self.call(words).returncode, 128 + signal.SIGINT)

    def test_a_new_group_keeps_kill_0_from_the_caller(self):
        inner = [*RUN, "--new-group", "1m", *sh("trap '' TERM; kill 0")]
        self.assertEqual(self.call([*sh('"$@"; echo $?'), "sh", *inner]).out, "0\n")

    def test_no_helper_goes_by_curfews_name_or_outlives_it(self):
        process = self.ready([*RUN, "1m", *counter()])
        helpers = [Path(f"/proc/{pid}") for pid in children_of(process.pid)]
        self.assert_eventually(
            lambda: [(helper / "cmdline").read_text() for helper in helpers]
            == ["tree-keeper\0", "group-witness\0"]
        )
        process.send_signal(signal.SIGALRM)
        self.assertEqual(self.finish(process).out, "TERM ")
        self.assertFalse(any(helper.exists() for helper in helpers))


unittest.main()
