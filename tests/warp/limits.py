"""--verbose, --max and --strict, and the limits that the launcher inherits."""

import re
import sys
import unittest
from pathlib import Path

from harness import WARP, WarpTest


class Verbose(WarpTest):
    def test_each_jump_has_its_length_and_its_owner_and_the_end_has_the_saving(self):
        script = 'sleep 90.5m; timeout 10.5m sleep 1h; "$WARP" set 2031-01-01T00:00Z'
        result = self.warp("--verbose", "--start", "2030-01-01", "sh", "-c", script)
        lines = [
            r"jumped 1h30m\S* to 2030-01-01T01:30:\S+Z for 'sleep' \(process \d+\)",
            r"jumped 10m\S* to 2030-01-01T01:41:\S+Z for a timer of 'timeout' \(process \d+\)",
            r"set the wall clock to 2031-01-01T00:00:\S+Z",
            r"saved 1h4[01]m\S* in 2 jumps: 1h41m\S* passed in \S+s",
        ]
        self.assertRegex(result.stderr, "^" + "".join(f"curfew warp: {x}\n" for x in lines) + "$")

    def test_the_end_of_the_clock_is_announced_without_it(self):
        self.assertEqual(self.warp("sleep", "36500d").stderr.count("126 years"), 1)

    def test_a_name_stays_text(self):
        (self.folder / "a\x1b[2J").symlink_to("/bin/sleep")
        self.assertIn(r"for 'a\x1b[2J'", self.warp("-v", "./a\x1b[2J", "1h").stderr)


class Max(WarpTest):
    def test_a_deadlock_beside_a_ticker_ends_with_a_message(self):
        program = """if True:
            import threading, time
            def tick():
                while True:
                    time.sleep(60)
            threading.Thread(target=tick).start()
            lock = threading.Lock()
            lock.acquire()
            lock.acquire()"""
        errors = self.warp("--max", "1h", sys.executable, "-c", program, status=124).stderr
        self.assertIn("lasted 1h on the virtual clock", errors)
        self.assertRegex(errors, r"next deadline is for '.*' \(process \d+, thread \d+\)")
        self.assertRegex(errors, r"\(process \d+\) waits for a lock")

    def test_a_run_that_fits_is_left_alone_and_a_step_of_the_date_does_not_count(self):
        script = 'sleep 59m; "$WARP" set +30d; exit 3'
        self.assertEqual(self.warp("--max", "1h", "sh", "-c", script, status=3).stderr, "")

    def test_the_clock_stops_short_and_the_whole_tree_goes_though_it_resists(self):
        script = """trap 'date +%R; exit' TERM
            (trap '' TERM; setsid sleep 1d >/dev/null 2>&1 & echo $!)
            sleep 1d & wait"""
        result = self.warp("--start", "00:00", "--max", "1h", "sh", "-c", script, status=124)
        orphan, time = result.stdout.split()
        self.assertEqual(time, "01:00")
        self.assertFalse(Path("/proc", orphan).exists())

    def test_it_counts_time_that_passes_at_the_normal_pace_or_by_hand(self):
        self.warp("--max", "200ms", "sh", "-c", "while :; do :; done", status=124)
        self.warp("--max", "200ms", "--no-jump", "sleep", "1h", status=124)
        self.warp("--max", "1h", "--manual", "sh", "-c", '"$WARP" advance 2h; sleep 1', status=124)


class Strict(WarpTest):
    def setUp(self):
        super().setUp()
        source = '#include <stdio.h>\nint main(void) { return puts("ran") < 0; }'
        (self.folder / "main.c").write_text(source)
        self.build("cc", "-static", "-o", "static", "main.c")

    def test_a_program_is_refused_however_it_is_started(self):
        python = (sys.executable, "-Sc")
        for words in [
            ("./static",),
            ("sh", "-c", "./static 2>/dev/null; true"),
            ("env", "PATH=.", "static"),
            (*python, "import os; os.posix_spawn('./static', ['s'], {})"),
            (*python, "import os; os.execve(os.open('static', os.O_RDONLY), ['s'], {})"),
            (*python, "import os; os.environ.clear(); os.system('./static')"),
        ]:
            result = self.warp("--strict", *words, status=125)
            self.assertEqual(result.stdout, "")
            self.assertRegex(result.stderr, r"/static' is statically linked.*--strict")

    def test_a_process_that_cannot_reach_the_clock_does_not_run(self):
        cramped = ("prlimit", "--as=16000000", "date")  # there is no room to map it
        self.assertIn("runs on the real one", self.warp(*cramped).stderr)
        result = self.warp("--strict", *cramped, status=125)
        self.assertEqual(result.stdout, "")
        self.assertIn("because of --strict", result.stderr)

    def test_others_run_and_so_does_one_that_asks_for_the_real_clock(self):
        script = "sleep 1h; ldd /bin/true >/dev/null; CURFEW_WARP= ./static"
        result = self.warp("--strict", "sh", "-ec", script)
        self.assertEqual((result.stdout, result.stderr), ("ran\n", ""))


class Inherited(WarpTest):
    def test_a_soft_limit_on_file_size_is_passed_on(self):
        result = self.warp("sh", "-c", "ulimit -Sf", launcher=("prlimit", "--fsize=5120:", WARP))
        self.assertEqual(result.stdout, "10\n")

    def test_a_hard_one_gives_a_message(self):
        process = self.start("true", launcher=("prlimit", "--fsize=5120", WARP))
        errors = process.communicate()[1]
        # With CAP_SYS_RESOURCE it raises the limit for a moment.
        outcome = process.returncode, bool(re.search("raise `ulimit -f`", errors))
        self.assertIn(outcome, [(125, True), (0, False)])

    def test_few_descriptors_only_slow_it_down(self):
        script = "for n in $(seq 30); do sleep ${n}h & done; wait; date +%dT%H"
        launcher = ("prlimit", "--nofile=40", WARP)
        result = self.warp("--start", "2030-01-01", "sh", "-c", script, launcher=launcher)
        self.assertEqual((result.stdout, result.stderr), ("02T06\n", ""))


if __name__ == "__main__":
    unittest.main()
