"""Shifting and setting the date, and the times of files as real programs see them."""

import os
import re
import subprocess
import sys
import time
import unittest
from pathlib import Path

from harness import PATIENCE, WARP, WarpTest

STAMPS = os.environ["TEST_STAMPS"]
DAY = 86400
CAP_SYS_TIME = 25


def can_set_time(status):
    sets = re.findall(r"Cap(?:Inh|Prm|Eff|Amb):\s+(\w+)", status)
    assert sets, status
    return any(int(bits, 16) >> CAP_SYS_TIME & 1 for bits in sets)


class Dates(WarpTest):
    def test_the_start_can_be_an_offset_or_seconds_since_1970(self):
        for text, offset in {"+30d": 30 * DAY, "-1d": -DAY, "+1h30m": 5400}.items():
            before = int(time.time())
            shown = int(self.warp("--start", text, "date", "+%s").stdout)
            self.assertIn(shown - offset, range(before, int(time.time()) + 1))
        for text in "1893456000.000", "1893456000.250", "0.000":
            result = self.warp("--manual", "--start", "@" + text, "date", "+%s.%3N")
            self.assertEqual(result.stdout, text + "\n")

    def test_without_jumps_an_outside_peer_is_in_time(self):
        script = "date +%F; timeout 1h head -n 1"
        process = self.start("--no-jump", "--start", "2030-01-01", "sh", "-c", script)
        self.assertEqual(process.stdout.readline(), "2030-01-01\n")
        time.sleep(0.3)
        self.assertEqual(process.communicate("reply\n", timeout=PATIENCE)[0], "reply\n")

    def test_set_steps_the_date_either_way_and_a_sleep_keeps_its_length(self):
        script = """(sleep 1h; date +"woke %FT%R") &
            for time in -1d 2040-06-01 +90m 23:59 @86400; do "$WARP" set $time; date +%FT%R; done
            "$WARP" set -2d; echo $?; wait"""
        result = self.warp("--start", "2030-01-01", "sh", "-c", script)
        times = ["2029-12-31T00:00", "2040-06-01T00:00", "2040-06-01T01:30", "2040-06-01T23:59"]
        self.assertEqual(result.stdout.splitlines()[:-1], [*times, "1970-01-02T00:00", "125"])
        self.assertRegex(result.stdout, r"woke 1970-01-02T0(0:59|1:00)\n$")
        self.assertIn("can't set the clock to '-2d'", result.stderr)

    def test_set_works_from_outside_in_every_mode(self):
        for mode in "--manual", "--no-jump", "--settle=1ms":
            process = self.start(mode, "--control", "clock", "sh", "-c", "read _; date +%F")
            self.eventually((self.folder / "clock").exists)
            self.warp("set", "2031-02-03", "--control", "clock")
            self.warp("set", "--control", "clock", "-2d")
            self.assertEqual(process.communicate("\n", timeout=PATIENCE)[0], "2031-02-01\n")

    def test_the_tree_loses_the_right_to_set_the_machine_s_clock(self):
        # This only reads the capabilities. Those of a new user namespace are all there, and inert.
        for wrapper in (), ("setpriv", "--bounding-set=-setpcap"):
            if os.getuid() != 0 or not can_set_time(Path("/proc/self/status").read_text()):
                wrapper = ("unshare", "--map-root-user", *wrapper)
            show = ("cat", "/proc/self/status")
            plain = subprocess.run([*wrapper, *show], capture_output=True, text=True)
            if plain.returncode != 0:
                self.skipTest("there is no way to have the capability")
            self.assertTrue(can_set_time(plain.stdout))
            self.assertFalse(can_set_time(self.warp(*show, launcher=(*wrapper, WARP)).stdout))


class Files(WarpTest):
    def script(self, text, *options):
        return self.warp(*options, "sh", "-ec", text).stdout

    def test_stamps_are_right_before_and_after_the_real_date_and_on_a_held_clock(self):
        for start in "2001-01-01", "2040-01-01", "-1h":
            self.warp("--start", start, STAMPS)
        self.warp("--manual", "sh", "-c", '"$0" & "$WARP" advance 10d; wait $!', STAMPS)

    def test_and_where_the_kernel_gives_no_fresh_stamps(self):
        self.warp(STAMPS, launcher=(os.environ["TEST_COARSE"], WARP))

    def test_older_files_keep_their_times(self):
        soon = time.time_ns() + 200_000_000
        for name in "future", "recent":
            (self.folder / name).touch()
        os.utime(self.folder / "future", ns=(soon, soon))
        show = "stat -c '%.9X %.9Y %.9Z' future recent"
        before = subprocess.check_output(show, shell=True, cwd=self.folder, text=True)
        shown = self.script(f"sleep 1h; CURFEW_WARP= sleep 0.3; {show}", "--start", "+30d")
        self.assertEqual(shown, before)

    def test_a_copy_keeps_the_time_of_its_original(self):
        script = """sleep 1h; echo >a; sleep 1h; cp -p a b; tar -c --posix a >t; mkdir d
            tar -C d -xf t; sleep 1h; stat -c %.9Y a b d/a | uniq | wc -l"""
        for options in (), ("--start", "-1h"):
            self.assertEqual(self.script("rm -rf d;" + script, *options), "1\n")

    def test_python_runs_no_stale_bytecode(self):
        run = f"env -u PYTHONDONTWRITEBYTECODE {sys.executable} -Sc 'import m; print(m.v)'"
        script = f"for n in 1 2 3; do echo v=$n >m.py; {run}; sleep 2; done; ls __pycache__ >&2"
        self.assertEqual(self.script(script), "1\n2\n3\n")

    def test_make_rebuilds_what_has_changed_and_sees_no_skew(self):
        self.need("make", "make")
        (self.folder / "Makefile").write_text("out: in\n\t@cp in out; echo built\n")
        step = "sleep 1m; make -s 2>&1; echo -;"
        script = (
            f"echo >in; {step} {step} echo >in; {step} touch -d '1 hour ago' out; {step} {step}"
        )
        shown = self.script(script, "--start", "+30d").split()
        self.assertEqual(shown, ["built", "-", "-", "built", "-", "built", "-", "-"])

    def test_git_sees_a_change_and_only_that(self):
        self.need("git", "git")
        script = """git init -q; echo 1 >a; echo 1 >b; sleep 1m; git add .; sleep 1m
            git diff-files --name-only; echo 2 >b; sleep 1m; git diff-files --name-only
            git status --short"""
        self.assertEqual(self.script(script, "--start", "+30d"), "b\nA  a\nAM b\n")


if __name__ == "__main__":
    unittest.main()
