"""`curfew warp` itself: its options, manual mode, and what it leaves behind."""

import datetime
import os
import re
import shutil
import signal
import subprocess
import time
import unittest
from pathlib import Path

from harness import PATIENCE, WARP, WarpTest

MANUAL = ("--manual", "--start", "2030-01-01")
# Shell functions for a script in the tree.
PRELUDE = 'advance() { "$WARP" advance "$@"; }; at() { echo "$@" $(date +%T.%N); };'


class Start(WarpTest):
    def test_takes_every_form_of_time(self):
        for text, expected in {
            "2030-01-31T12:00:00Z": "2030-01-31 07:00:00.000",
            "2030-01-31 12:00:00.25+01:00": "2030-01-31 06:00:00.250",
            " 2030-01-31T12:00 ": "2030-01-31 12:00:00.000",
            "1970-01-02": "1970-01-02 00:00:00.000",
            "9999-12-31": "9999-12-31 00:00:00.000",
            "23:59": "23:59:00.000",
        }.items():
            result = self.warp(
                "--manual", "--start", text, "date", "+%F %T.%3N", env={"TZ": "EST5"}
            )
            self.assertTrue(result.stdout.endswith(expected + "\n"), (text, result.stdout))

    def test_is_now_by_default(self):
        before = int(time.time())
        self.assertIn(int(self.warp("date", "+%s").stdout), range(before, int(time.time()) + 1))

    def test_waits_keep_their_length_30_days_from_the_real_clocks(self):
        for days in (30, -30):
            start = (datetime.date.today() + datetime.timedelta(days)).isoformat()
            self.warp("--start", start, os.environ["TEST_SYNC"])
            self.warp("--start", start, "sh", "-c", 'sleep 30d; exec "$0"', os.environ["TEST_SYNC"])


class Manual(WarpTest):
    def script(self, text, *options, **more):
        return self.warp(*MANUAL, *options, "sh", "-c", PRELUDE + text, **more)

    def test_time_stands_still_and_a_short_sleep_does_not_end(self):
        process = self.start(*MANUAL, "sh", "-c", PRELUDE + "(sleep .01; at woke) & read _; at end")
        time.sleep(0.3)
        # The sleeper outlives the launcher, and the clock then runs.
        out, _ = process.communicate("\n", timeout=PATIENCE)
        self.assertRegex(out, r"^end 00:00:00.000000000\nwoke 00:00:")

    def test_an_advance_wakes_waiters_in_order_each_at_its_own_time_before_it_returns(self):
        result = self.script("""
            (sleep 30m; at b; sleep 10m; at chained; sleep 1h; at late) &
            (sleep 10m; at a) &
            advance 1h; at returned; advance; at next""")
        times = "a 00:10", "b 00:30", "chained 00:40", "returned 01:00", "late 01:40", "next 01:40"
        self.assertEqual(result.stdout.splitlines(), [f"{at}:00.000000000" for at in times])

    def test_ties_wake_in_the_order_that_they_began(self):
        script = "for n in 1 2 3 4 5; do (sleep 1; echo $n) & advance 0; done; advance"
        self.assertEqual(self.script(script).stdout.split(), list("12345"))

    def test_an_advance_that_falls_a_nanosecond_short_wakes_nothing(self):
        result = self.script("(sleep 1; at woke) & advance 999999999ns; at short; advance 1ns")
        self.assertEqual(result.stdout, "short 00:00:00.999999999\nwoke 00:00:01.000000000\n")

    def test_with_no_deadline_an_advance_needs_a_duration(self):
        result = self.script("sleep infinity & advance; echo $?; advance 200000d; echo $?; kill $!")
        self.assertEqual(result.stdout, "1\n125\n")
        self.assertIn("nothing is waiting", result.stderr)

    def test_a_busy_thread_is_named_and_does_not_stop_an_advance(self):
        result = self.script("yes >/dev/null & advance 1h --patience 300ms; at done; kill $!")
        self.assertEqual(result.stdout, "done 01:00:00.000000000\n")
        self.assertRegex(result.stderr, r"thread \d+ \('(yes|sh)'\) was still busy after 300ms")

    def test_every_wait_can_be_stepped_from_outside(self):
        for program in ("TEST_SYNC", "TEST_TIMERS"):
            process = self.start("--manual", "--control", "clock", os.environ[program])
            self.eventually((self.folder / "clock").exists)
            self.warp("advance", "--control", "clock", "100d")
            out, err = process.communicate(timeout=PATIENCE)
            self.assertEqual(process.returncode, 0, out + err)
            self.assertEqual(os.listdir(self.folder), [])

    def test_a_socket_timeout_outlasts_its_real_length(self):
        program = """if True:
            import socket, struct, time
            near, far = socket.socketpair()
            near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 20000))
            print(flush=True)
            start = time.monotonic_ns()
            try:
                near.recv(1)
            except BlockingIOError:
                print(time.monotonic_ns() - start)"""
        process = self.start("--manual", "--control", "clock", "/usr/bin/python3", "-c", program)
        process.stdout.readline()
        time.sleep(0.2)
        self.warp("advance", "--control", "clock")
        self.assertEqual(process.communicate(timeout=PATIENCE)[0], "20000000\n")

    def test_a_request_waits_for_a_launcher_that_is_just_starting(self):
        request = self.start("set", "--control", "clock", "+1d")
        time.sleep(0.1)
        self.start("--control", "clock", "cat")
        self.assertEqual(request.wait(PATIENCE), 0)

    def test_advances_take_turns(self):
        result = self.script("for n in 1 2 3 4; do advance 1h & done; wait; at done")
        self.assertEqual((result.stdout, result.stderr), ("done 04:00:00.000000000\n", ""))

    def test_a_control_path_replaces_nothing_that_is_in_use(self):
        (self.folder / "notes").write_text("mine")
        self.assertIn("exists", self.warp("--control", "notes", "true", status=125).stderr)
        self.assertIn("no clock", self.warp("advance", "--control", "notes", status=125).stderr)
        self.assertEqual((self.folder / "notes").read_text(), "mine")
        self.start("--control", "clock", "cat")
        self.eventually((self.folder / "clock").exists)
        self.assertIn("another", self.warp("--control", "clock", "true", status=125).stderr)


class Settle(WarpTest):
    def wait_for_an_outside_peer(self, *options):
        process = self.start(*options, "sh", "-c", "echo; timeout 1h head -n 1")
        process.stdout.readline()
        return process

    def test_without_it_the_clock_overtakes_an_outside_peer(self):
        self.assertEqual(self.wait_for_an_outside_peer().wait(PATIENCE), 124)

    def test_with_it_the_peer_is_in_time(self):
        process = self.wait_for_an_outside_peer("--settle", "30s")
        time.sleep(0.3)
        self.assertEqual(process.communicate("reply\n", timeout=PATIENCE)[0], "reply\n")

    def test_the_jump_comes_when_it_is_over(self):
        start = time.monotonic()
        self.warp("--settle", "400ms", "sleep", "1h")
        self.assertGreaterEqual(time.monotonic() - start, 0.4)


class Process(WarpTest):
    def test_the_status_is_the_programs(self):
        self.warp("sh", "-c", "exit 7", status=7)
        self.warp("sh", "-c", "kill -USR1 $$", status=-signal.SIGUSR1)
        self.warp("./absent", status=127)
        self.warp("/dev/null", status=126)

    def test_signals_are_passed_on(self):
        process = self.start("sh", "-c", "trap 'exit 9' TERM; echo; read _")
        process.stdout.readline()
        process.terminate()
        self.assertEqual(process.wait(PATIENCE), 9)

    def test_a_tree_that_cannot_be_seen_whole_gets_no_jump(self):
        # For a while, the launcher is left no descriptor to read /proc with.
        script = """prlimit --pid $PPID --nofile=3:; sleep 1h & sleep 0.3; kill $!; date +%H
            prlimit --pid $PPID --nofile=100:"""
        result = self.warp("--start", "00:00", "sh", "-c", script)
        self.assertEqual(result.stdout, "00\n")
        self.assertEqual(result.stderr.count("can't see the whole tree"), 1)

    def test_a_wait_that_cannot_be_signalled_is_named_and_ends(self):
        result = self.warp("prlimit", "--sigpending=0", "sleep", "0.5")
        self.assertEqual(result.stderr.count("can't signal 'sleep'"), 1)

    def test_an_orphan_is_still_part_of_the_tree(self):
        script = "(setsid sh -c 'sleep 1h; date +%R' &) | cat"
        self.assertEqual(self.warp("--start", "00:00", "sh", "-c", script).stdout, "01:00\n")

    def test_a_process_that_changes_its_user_stays_on_the_clock(self):
        if os.getuid() != 0:
            self.skipTest("it needs root")
        self.folder.chmod(0o755)
        shim = shutil.copy(os.environ["TEST_SHIM"], self.folder)
        as_nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups sleep 1h"
        self.assertEqual(self.warp("sh", "-c", f"LD_PRELOAD={shim} {as_nobody}").stderr, "")

    def test_an_emptied_environment_is_mended_even_from_a_path_with_a_space(self):
        places = {"TEST_WARP": "tools/curfew/warp", "TEST_SHIM": "lib/preload/warp"}
        for variable, place in places.items():
            (self.folder / "a b" / place).mkdir(parents=True)
            shutil.copy(os.environ[variable], self.folder / "a b" / place)
        for launcher in WARP, "a b/tools/curfew/warp/curfew-warp":
            result = self.warp("env", "-i", "/bin/sleep", "1h", launcher=(launcher,))
            self.assertEqual(result.stderr, "")

    def test_an_empty_address_takes_a_child_off_the_clock(self):
        result = self.warp("--start", "1999-01-01", "sh", "-c", "date +%Y; CURFEW_WARP= date +%Y")
        self.assertEqual(result.stdout.split()[0], "1999")
        self.assertGreater(int(result.stdout.split()[1]), 2020)

    def test_a_killed_run_leaves_nothing_in_shared_memory(self):
        process = self.start("--manual", "--control", "clock", "sh", "-c", "echo $$; exec sleep 1h")
        child = Path("/proc", process.stdout.readline().strip())
        # All that the run shares has no name, so the kernel frees it with its last user.
        maps = Path(f"/proc/{process.pid}/maps").read_text()
        shared = set(re.findall(r"^\S+ rw-s \S+ \S+ \S+ +(.*)$", maps, re.MULTILINE))
        self.assertEqual(shared, {"/memfd:curfew-warp (deleted)"})
        process.kill()
        process.communicate(timeout=PATIENCE)  # the pipes close only once the program has gone too
        self.eventually(lambda: not (child / "exe").exists())
        self.assertFalse((self.folder / "clock").exists())
        self.warp("advance", "--control", "clock", status=125)
        self.warp("--control", "clock", "true")
        self.assertEqual(os.listdir(self.folder), [])


class Messages(WarpTest):
    def test_bad_command_lines_are_explained(self):
        for words, expected in [
            ((), "no program"),
            (("--bogus", "true"), "unknown option '--bogus'"),
            (("--start",), "'--start' needs a value"),
            (("--start", "2030-02-30", "true"), "bad time '2030-02-30'"),
            (("--start", "1969-01-01", "true"), "1970"),
            (("--start", "\x1b[2J", "true"), r"'\x1b[2J'"),
            (("--settle", "5 parsecs", "true"), "bad duration '5 parsecs' for --settle"),
            (("--settle", "-1s", "true"), "bad duration '-1s'"),
            (("--start", "@-1", "true"), "seconds since 1970"),
            (("--start", "@1.", "true"), "seconds since 1970"),
            (("--start", "@999999999999", "true"), "year 9999"),
            (("--start", "-36500d", "true"), "from 1970"),
            (("--start", "+inf", "true"), "bad time '+inf'"),
            (("--start", "+-1d", "true"), "bad time '+-1d'"),
            (("--max", "0", "true"), "no time"),
            (("--no-jump", "--manual", "true"), "doesn't go with --manual"),
            (("set",), "needs a time"),
            (("set", "soon"), "bad time 'soon' for set"),
            (("set", "2030-01-01", "12:00"), "one time"),
            (("set", "+1h"), "no clock to set"),
            (("advance", "1h"), "no clock to advance"),
            (("advance", "-1h"), "only goes forward"),
            (("advance", "1h", "30m"), "one duration"),
            ((WARP, "true"), "don't nest"),
        ]:
            self.assertIn(expected, self.warp(*words, status=125).stderr)
        self.assertRegex(self.warp("-V").stdout, r"^curfew warp \d")

    def test_the_manual_has_every_option(self):
        manual = Path(os.environ["TEST_MANUAL"]).read_text().replace("\\-", "-")
        options = set(re.findall(r"--[a-z]+", self.warp("--help").stdout))
        self.assertIn("--settle", options)
        self.assertEqual(options - set(re.findall(r"--[a-z]+", manual)), set())

    def test_programs_out_of_reach_are_named(self):
        source = "#include <unistd.h>\nint main(int n, char **v) { return v[1] && pause(); }"
        (self.folder / "nap.c").write_text(source)
        self.build("cc", "-static", "-o", "static", "nap.c")
        self.assertEqual(self.warp("./static").stderr.count("is statically linked"), 1)
        deeper = self.warp("sh", "-c", "for n in 1 2; do ./static wait & sleep 1h; kill $!; done")
        self.assertEqual(deeper.stderr.count("static' is statically linked"), 1)
        Path(shutil.copy("/bin/true", self.folder / "setuid")).chmod(0o4755)
        self.assertIn("is setuid", self.warp("./setuid").stderr)
        # The section by which the Go linker marks its programs.
        self.build("objcopy", "--add-section", ".go.buildinfo=nap.c", "/bin/true", "go")
        self.assertIn("is a Go program", self.warp("./go").stderr)

    def test_the_shim_needs_only_libc(self):
        headers = subprocess.check_output(["objdump", "-p", os.environ["TEST_SHIM"]], text=True)
        needed = set(re.findall(r"NEEDED +(lib\w+|ld)", headers))
        self.assertEqual(needed - {"libdl", "libpthread", "ld"}, {"libc"})


if __name__ == "__main__":
    unittest.main()
