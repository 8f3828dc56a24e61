"""`curfew run` as a container's PID 1."""

import contextlib
import json
import os
import signal
import time
import unittest

from harness import RUN, CommandTest, children_of, name_of, sh, state_of

CONTAINER = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--mount-proc"]
CONTAINER += ["--kill-child"]


class Init(CommandTest):
    def setUp(self):
        super().setUp()
        if self.call([*CONTAINER, "true"]).returncode != 0:
            self.skipTest("pid namespaces aren't available")

    def signal_init(self, process, number):
        os.kill(children_of(process.pid)[0], number)

    def test_processes_from_outside_the_tree_are_reaped(self):
        before = [*sh('true & sleep 0.3 & exec "$@"'), "sh"]
        process = self.start([*CONTAINER, *before, *RUN, "1m", *sh("echo; sleep 60")])
        self.line_from(process)
        init = children_of(process.pid)[0]
        self.assert_eventually(lambda: list(map(state_of, children_of(init))) == ["S", "S"])

    def test_any_stop_signal_arrives_and_death_by_one_is_a_status(self):
        traps = 'for s in WINCH TSTP TTIN; do trap "echo $s" $s; done; echo; '
        script = traps + "while :; do sleep 60 & wait; done"
        process = self.start([*CONTAINER, *RUN, "1m", *sh(script)])
        self.line_from(process)
        for name in ("WINCH", "TSTP", "TTIN"):
            self.signal_init(process, signal.Signals["SIG" + name])
            self.assertEqual(self.line_from(process), name)
        self.signal_init(process, signal.SIGTERM)
        self.assertEqual(process.wait(20), 143)

    def test_what_is_left_behind_may_clean_up(self):
        daemon = "(trap 'echo cleaned; exit' TERM; sleep 60 & echo >up; wait) &"
        script = f"mkfifo up; {daemon} read x <up; exit 3"
        process = self.call([*CONTAINER, *RUN, "1m", *sh(script)])
        self.assertEqual((process.returncode, process.out), (3, "cleaned\n"))

    def test_a_slow_reader_gets_all_the_output_even_after_a_timeout(self):
        write = "sleep 60 >/dev/null 2>&1 & head -c 120000 /dev/zero"
        words = [*CONTAINER, *RUN, "--idle", "1m", "1m"]
        runs = [self.start([*words, *sh(write + end)]) for end in ("", "; kill -ALRM 1; wait")]
        time.sleep(2)
        ends = [(process.returncode, len(process.out)) for process in map(self.finish, runs)]
        self.assertEqual(ends, [(0, 120000), (124, 120000)])

    def test_output_that_is_given_up_on_is_no_success(self):
        words = [*RUN, "--idle", "1m", "--report", "r.json", "1m"]
        process = self.start([*CONTAINER, *words, *sh("head -c 120000 /dev/zero; : >done")])
        self.assert_eventually((self.folder / "done").exists)
        init = children_of(process.pid)[0]
        self.assert_eventually(lambda: "tree-keeper" not in map(name_of, children_of(init)))

        def has_given_up():
            """A signal that comes before the wait has begun counts as one for the command."""
            for pid in children_of(process.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGTERM)
            return process.poll() is not None

        self.assert_eventually(has_given_up)
        self.assertEqual(process.returncode, 125)
        self.assertIn("output was lost", self.finish(process).err)
        self.assertEqual(json.loads((self.folder / "r.json").read_text())["exit_status"], 125)

    def test_a_namespace_for_the_children_alone_is_no_trouble(self):
        words = ["unshare", "--user", "--map-root-user", "--pid", *RUN, "0.2", "sleep", "60"]
        # The leak check needs a child, and the namespace takes none once its init has ended.
        self.assertEqual(self.call(words, env={"ASAN_OPTIONS": "detect_leaks=0"}).returncode, 124)

    def test_a_deadline_from_outside_the_container_binds(self):
        words = [*RUN, "1m", *CONTAINER, *RUN, "1h", "printenv", "CURFEW_DEADLINE"]
        self.assertRegex(self.call(words).out, r"^ms=([45]\d|60)\d{3};")


unittest.main()
