"""`curfew run --on-timeout`."""

import signal
import time
import unittest

from harness import RUN, CommandTest, is_alive, sh

TREE = sh("sleep 60 & echo $$ $!; wait")


class Hook(CommandTest):
    def time_out(self, *options):
        process = self.start([*RUN, *options, "1m", *TREE])
        self.pids = self.line_from(process)
        process.began = time.monotonic()
        process.send_signal(signal.SIGALRM)
        return process

    def test_it_runs_before_the_signal_with_the_pids_and_writes_to_standard_error(self):
        hook = 'sleep 0.1; kill -0 $CURFEW_PIDS && echo "$CURFEW_LIMIT $CURFEW_PID: $CURFEW_PIDS"'
        process = self.finish(self.time_out("--on-timeout", hook))
        expected = f"alarm {self.pids.split()[0]}: {self.pids}\n"
        self.assertEqual((process.returncode, process.out, process.err), (124, "", expected))

    def test_it_does_not_run_without_a_timeout(self):
        self.assertEqual(self.call([*RUN, "--on-timeout", "echo ran", "1m", "false"]).err, "")

    def test_its_failure_is_told_and_changes_nothing(self):
        process = self.finish(self.time_out("--on-timeout", "exit 9"))
        self.assertEqual(process.returncode, 124)
        self.assertIn("--on-timeout command exited with 9", process.err)

    def test_it_has_a_limit_of_its_own_and_leaves_nothing(self):
        hook = "trap '' TERM; setsid sleep 60 & echo $!; wait"
        process = self.finish(self.time_out("--on-timeout", hook, "--on-timeout-limit", "1"))
        self.assert_took(process, 1)
        self.assertIn("was ended after 1s", process.err)
        self.assertFalse(is_alive(int(process.err.split()[0])))

    def test_an_expired_deadline_does_not_bind_it(self):
        words = [*RUN, "--on-timeout", f"{RUN[0]} run 1m echo ran", "1m", "sleep", "60"]
        self.assertEqual(self.call(words, env={"CURFEW_DEADLINE": "0.5"}).err, "ran\n")

    def test_term_cuts_it_short(self):
        process = self.time_out("--on-timeout", "echo >&2; sleep 60", "--on-timeout-limit", "0")
        process.stderr.readline()
        process.terminate()
        self.assertEqual(process.wait(20), 124)

    def test_each_of_two_nested_runs_sees_the_tree_before_the_other_ends_it(self):
        hook = [
            "--on-timeout",
            "sleep 0.2; for p in $CURFEW_PIDS; do grep -sx sleep /proc/$p/comm; done",
        ]
        runs = [
            self.start([*RUN, *outer, "1.5", *RUN, *inner, "1m", "sleep", "60"])
            for outer, inner in ((hook, []), ([], hook))
        ]
        self.assertEqual([process.err for process in map(self.finish, runs)], ["sleep\n"] * 2)


unittest.main()
