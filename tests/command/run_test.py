"""`curfew run`: statuses, the tree, signals and nesting."""

import os
import re
import signal
import time
import unittest

from harness import RUN, CommandTest, is_alive, sh, state_of

DAEMON = "(setsid sh -c 'echo $$; exec sleep 60' &); "
DEAF_DAEMON = "(trap '' TERM; setsid sh -c 'echo $$; exec sleep 60' &); "


class Statuses(CommandTest):
    def test_a_command_that_ends_in_time_gives_its_status(self):
        self.assertEqual(self.call([*RUN, "1m", "true"]).returncode, 0)
        self.assertEqual(self.call([*RUN, "1m", *sh("exit 7")]).returncode, 7)
        self.assertEqual(self.call([*RUN, "1m", *sh("kill -USR1 $$")]).returncode, -signal.SIGUSR1)

    def test_a_timeout_is_124_and_never_early(self):
        for options in ([], ["-s", "KILL"], ["-f"]):
            process = self.call([*RUN, *options, "150ms", "sleep", "60"])
            self.assertEqual((process.returncode, process.err), (124, ""))
            self.assert_took(process, 0.15)

    def test_the_status_can_be_preserved(self):
        self.assertEqual(self.call([*RUN, "-p", "1ns", "sleep", "60"]).returncode, 143)

    def test_a_command_that_cannot_run_is_126_or_127(self):
        self.assertEqual(self.call([*RUN, "1m", "/dev/null"]).returncode, 126)
        process = self.call([*RUN, "1m", "no\x1b[2Jsuch"])
        self.assertEqual(process.returncode, 127)
        self.assertIn(r"curfew run: can't run 'no\033[2Jsuch': No such", process.err)

    def test_a_script_with_no_interpreter_line_runs_with_many_arguments(self):
        script = self.folder / "script"
        script.write_text("echo $#")
        script.chmod(0o755)
        self.assertEqual(self.call([*RUN, "1m", script, *["x"] * 90000]).out, "90000\n")

    def test_durations_and_the_placing_of_options(self):
        for words in (
            ["0"],
            ["inf"],
            ["1h30m"],
            ["2 min"],
            ["00:05:00"],
            ["PT5M"],
            ["0x1p6"],
            ["9", "--"],
            ["9", "-v"],
        ):
            self.assertEqual(self.call([*RUN, *words, "echo", "-k"]).out, "-k\n", words)

    def test_bad_usage_is_125_with_the_cure(self):
        for words, message in (
            (["5 parsecs", "true"], "bad duration '5 parsecs': unknown unit"),
            (["1,5", "true"], "comma"),
            (["--idle", "-1", "5", "true"], "negative"),
            (["-s", "NOPE", "5", "true"], "bad signal 'NOPE'"),
            (["--nope", "5", "true"], "option '--nope'"),
            (["--reap=1", "5", "true"], "option '--reap=1'"),
            (["--reap", "-f", "5", "true"], "don't go together"),
            (["--retries", "-1", "5", "true"], "bad number of retries '-1'"),
            (["--retry-delay", "inf", "5", "true"], "would never come"),
            (["--until", "25:00", "true"], "bad time '25:00'"),
            (["--until", "@x", "true"], "seconds since 1970"),
            (["--until", "12:00", "1:30", "true"], "bad duration '1:30'"),
            (["--until", "12:00"], "missing COMMAND"),
            (["5"], "missing COMMAND"),
            (["-k"], "'-k' needs a value"),
            ([], "missing DURATION"),
        ):
            process = self.call([*RUN, *words])
            self.assertEqual(process.returncode, 125, words)
            self.assertIn(message, process.err)
            self.assertRegex(process.err, r"\Acurfew run: .*\n\Z")

    def test_a_killed_keeper_is_no_false_success(self):
        process = self.call([*RUN, "1m", *sh("kill -KILL $PPID")])
        self.assertEqual(process.returncode, 125)
        self.assertIn("status is unknown", process.err)


class Tree(CommandTest):
    def time_out(self, words):
        process = self.start(words)
        daemon = self.leftover_from(process)
        process.began = time.monotonic()
        process.send_signal(signal.SIGALRM)
        self.assertEqual(process.wait(20), 124)
        return process, is_alive(daemon)

    def test_kill_follows_after_two_seconds_and_the_status_stays_124(self):
        process, alive = self.time_out([*RUN, "-v", "1m", *sh(DEAF_DAEMON + "sleep 60")])
        self.assertFalse(alive)
        self.assert_took(self.finish(process), 2)
        self.assertEqual(re.findall(r"sending signal (\w+)", process.err), ["TERM", "KILL"])

    def test_the_tree_dies_where_pidfds_are_refused(self):
        words = [
            *self.refusing("pidfd"),
            *RUN,
            "-k",
            "50ms",
            "1m",
            *sh(DEAF_DAEMON + "sleep 60"),
        ]
        self.assertFalse(self.time_out(words)[1])

    def test_the_tree_dies_where_no_program_may_run_from_memory(self):
        for options in ([], ["--report", "r.json"]):
            words = [
                *self.refusing("keeper"),
                *RUN,
                *options,
                "1m",
                *sh(DAEMON + "sleep 60"),
            ]
            self.assertFalse(self.time_out(words)[1])

    def test_time_runs_out_where_timers_are_refused(self):
        process = self.call([*self.refusing("timer"), *RUN, "0.1", "sleep", "60"])
        self.assertEqual(process.returncode, 124)
        self.assert_took(process, 0.1)

    def test_foreground_spares_the_rest(self):
        self.assertTrue(self.time_out([*RUN, "-f", "1m", *sh(DAEMON + "exec sleep 60")])[1])

    def test_leftovers_live_unless_reaped(self):
        for options, alive in (([], True), (["--reap"], False)):
            process = self.start([*RUN, *options, "1m", *sh("sleep 60 & echo $!; exit 3")])
            leftover = self.leftover_from(process)
            self.assertEqual(process.wait(20), 3)
            self.assertEqual(is_alive(leftover), alive)

    def test_children_that_curfew_inherited_are_not_its_tree(self):
        process = self.start(
            [*sh('sleep 60 & echo $!; exec "$@"'), "sh", *RUN, ".05", "sleep", "9"]
        )
        sibling = self.leftover_from(process)
        self.assertEqual(process.wait(20), 124)
        self.assertTrue(is_alive(sibling))

    def test_the_tree_dies_when_curfew_is_killed(self):
        for kill in (os.kill, os.killpg):
            process = self.start([*RUN, "1m", *sh(DEAF_DAEMON + "sleep 60")])
            daemon = self.leftover_from(process)
            kill(process.pid, signal.SIGKILL)
            self.assert_eventually(lambda: not is_alive(daemon))

    def test_a_stopped_command_ends_on_time_without_kill(self):
        process = self.start([*RUN, "-p", "-k", "0", "1m", *sh("echo $$; kill -STOP $$")])
        command = self.leftover_from(process)
        self.assert_eventually(lambda: state_of(command) == "T")
        process.send_signal(signal.SIGALRM)
        self.assertEqual(process.wait(20), 143)

    def test_a_full_standard_error_does_not_hold_up_the_kill(self):
        script = "echo $$; exec yes >&2"
        process = self.start([*RUN, "-v", "--dump", "1m", *sh(script)])
        command = self.leftover_from(process)
        self.assert_eventually(lambda: state_of(command) == "S")
        process.send_signal(signal.SIGALRM)
        self.assert_eventually(lambda: not is_alive(command))
        self.assertIn("sending signal TERM", self.finish(process).err)


class Signals(CommandTest):
    def test_term_ends_the_tree_and_then_curfew_by_the_same_signal(self):
        process = self.start([*RUN, "-k", "50ms", "1m", *sh(DEAF_DAEMON + "sleep 60")])
        daemon = self.leftover_from(process)
        process.terminate()
        self.assertEqual(process.wait(20), -signal.SIGTERM)
        self.assertFalse(is_alive(daemon))

    def test_other_signals_reach_only_the_command_each_time(self):
        script = "trap 'echo got' USR1; sleep 60 & echo $!; wait; wait; exit 0"
        process = self.start([*RUN, "1m", *sh(script)])
        child = self.leftover_from(process)
        for _ in range(2):
            time.sleep(0.05)
            process.send_signal(signal.SIGUSR1)
            self.assertEqual(self.line_from(process), "got")
        self.assertTrue(is_alive(child))

    def test_the_command_has_the_callers_mask_and_ignored_signals(self):
        def prepare():
            signal.pthread_sigmask(signal.SIG_SETMASK, {signal.SIGALRM, signal.SIGUSR2})
            for number in (signal.SIGCHLD, signal.SIGHUP, signal.SIGTERM):
                signal.signal(number, signal.SIG_IGN)

        show = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"]
        expected = self.call(show, prepare=prepare).out
        for options in ([], ["--idle", "1m"]):
            self.assertEqual(
                self.call([*RUN, *options, "1m", *show], prepare=prepare).out, expected
            )

    def test_the_command_has_the_callers_fds_and_no_others(self):
        show = ["ls", "/proc/self/fd"]
        words = [*RUN, "--idle", "1m", "--report", "r.json", "1m", *show]
        self.assertEqual(self.call(words).out, self.call(show).out)

    def test_waiting_causes_no_wake_ups(self):
        process = self.start([*RUN, "1m", *sh("echo $PPID; exec sleep 60")])
        watched = (process.pid, int(self.line_from(process)))

        def switches():
            texts = [self.folder.joinpath(f"/proc/{pid}/status").read_text() for pid in watched]
            return [re.search(r"\nvoluntary_ctxt_switches:\s+(\d+)", text)[1] for text in texts]

        def quiet_for_a_while():
            before = switches()
            time.sleep(1.1)
            return switches() == before

        time.sleep(0.1)
        self.assert_eventually(quiet_for_a_while)


class Nesting(CommandTest):
    def left_ms(self, words, env=None):
        out = self.call([*words, "printenv", "CURFEW_DEADLINE"], env=env).out
        return int(re.fullmatch(r"ms=(\d+);mono=\d+\n", out)[1])

    def test_nested_runs_only_tighten(self):
        for outer, inner in (("1m", "1h"), ("1h", "1m"), ("1m", "0"), ("0", "1m")):
            self.assertIn(self.left_ms([*RUN, outer, *RUN, inner]), range(40000, 60001))

    def test_an_inherited_deadline_is_enforced(self):
        process = self.call([*RUN, "1m", "sleep", "60"], env={"CURFEW_DEADLINE": "100ms"})
        self.assertEqual(process.returncode, 124)
        self.assert_took(process, 0.1)

    def test_nothing_starts_after_an_inherited_deadline(self):
        process = self.call([*RUN, "1m", "echo", "hi"], env={"CURFEW_DEADLINE": "ms=900;mono=1"})
        self.assertEqual((process.returncode, process.out), (124, ""))
        self.assertIn("CURFEW_DEADLINE has passed", process.err)

    def test_a_deadline_whose_run_has_ended_does_not_bind(self):
        kept = self.call([*RUN, "2", "env", "-0"]).out.strip("\0").split("\0")
        env = dict(entry.split("=", 1) for entry in kept)
        self.assertGreater(self.left_ms([*RUN, "1m"], env), 40000)

    def test_a_run_that_outlives_the_outer_one_keeps_only_its_own_limit(self):
        inner = "$0 run 1m sh -c 'echo >up; sleep 2.2; echo lived' & read x <up"
        os.mkfifo(self.folder / "up")
        process = self.call([*RUN, "2", *sh(inner), RUN[0]])
        self.assertEqual((process.returncode, process.out), (0, "lived\n"))

    def test_an_unreadable_deadline_is_reported_and_lifts_nothing(self):
        env = {"CURFEW_DEADLINE": "soon"}
        self.assertIn(
            "ignoring CURFEW_DEADLINE='soon'",
            self.call([*RUN, "9", "true"], env=env).err,
        )
        self.assertLessEqual(self.left_ms([*RUN, "1m"], env), 60000)

    def test_the_outcome_reaches_the_log(self):
        process = self.call([*RUN, "50ms", "sleep", "60"], env={"CURFEW_LOG": "logfmt"})
        self.assertRegex(process.err, "event=process name=sleep .*outcome=timeout .*budget=50ms")

    def test_it_reaches_the_log_when_curfew_dies_as_the_command_did(self):
        process = self.call([*RUN, "1m", *sh("kill -USR1 $$")], env={"CURFEW_LOG": "logfmt"})
        self.assertEqual(process.returncode, -signal.SIGUSR1)
        self.assertRegex(process.err, f"event=process name=sh .*signal={signal.SIGUSR1:d} ")

    def test_so_does_that_of_curfew_timeout(self):
        deaf = sh("trap '' TERM; kill -ALRM $PPID; exec sleep 60")
        for words, expected in (
            (
                ["0.05", "sleep", "60"],
                "name=sleep .*outcome=timeout .*budget=50ms .*signal=15 ",
            ),
            (["-k", "0.05", "60", *deaf], "name=sh .*outcome=timeout .*signal=9 "),
            (["60", *sh("kill -USR1 $$")], "name=sh .*outcome=error "),
            (["0", "true"], "name=true strategy=exec outcome=ok elapsed="),
        ):
            process = self.call([os.environ["CURFEW_TIMEOUT"], *words], env={"CURFEW_LOG": "1"})
            self.assertRegex(process.err, rf"\Atime=\S+ event=process {expected}.*\n\Z")

    def test_the_command_is_given_the_traceparent_of_its_span(self):
        for runner in RUN, [os.environ["CURFEW_TIMEOUT"]]:
            words = [*runner, "60", "printenv", "TRACEPARENT"]
            process = self.call(words, env={"CURFEW_LOG": "otlp"})
            _, trace, span, _ = process.out.split("-")
            self.assertIn(f'"traceId":"{trace}","spanId":"{span}"', process.err)


unittest.main()
