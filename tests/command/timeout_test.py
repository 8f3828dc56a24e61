"""curfew-timeout. Where the installed GNU timeout is known to agree, it takes the same tests."""

import shutil
import signal
import subprocess
import time
import unittest

from harness import TIMEOUT, CommandTest, is_alive, sh, state_of

DEAF = "trap '' TERM; echo ready; exec sleep 60"


def installed_gnu_timeout():
    path = shutil.which("timeout", path="/usr/bin:/bin")
    version = path and subprocess.run([path, "--version"], capture_output=True, text=True).stdout
    return path if version and "(GNU coreutils) 9." in version else None


class Gnu(CommandTest):
    """What every GNU timeout 9 does, checked against the installed one."""

    program = installed_gnu_timeout()

    def setUp(self):
        if not self.program:
            self.skipTest("GNU timeout 9 isn't installed")
        super().setUp()
        (self.folder / "timeout").symlink_to(self.program)
        self.env = {"PATH": f"{self.folder}:/usr/bin:/bin"}

    def timeout(self, *words, env=None, **options):
        return self.start(["timeout", *words], env=self.env | (env or {}), **options)

    def status(self, *words):
        return self.finish(self.timeout(*words)).returncode

    def send(self, process, number):
        """GNU's exits on a signal that comes before it has noted its child's pid."""
        self.assert_eventually(lambda: state_of(process.pid) not in "RD")
        process.send_signal(number)

    def signalled(self, words, number):
        process = self.timeout(*words)
        self.line_from(process)
        time.sleep(0.05)
        self.send(process, number)
        return self.finish(process)

    def test_a_file_with_no_interpreter_line_is_a_shell_script(self):
        (self.folder / "script").write_text('exit "$1"')
        (self.folder / "script").chmod(0o755)
        self.assertEqual(self.status("20", "script", "7"), 7)
        self.assertEqual(self.status("20", self.folder / "script", "8"), 8)

    def test_statuses(self):
        self.assertEqual(self.status("60", *sh("exit 7")), 7)
        self.assertEqual(self.status("60", *sh("kill -USR1 $$")), -signal.SIGUSR1)
        self.assertEqual(self.status("60", "/dev/null"), 126)
        self.assertEqual(self.status("60", "/no/such"), 127)
        self.assertEqual(self.status("60", "--", "true"), 127)
        self.assertEqual(self.status("--pres", ".1", "sleep", "60"), 143)
        self.assertEqual(self.status("-sKILL", ".05", "sleep", "60"), -signal.SIGKILL)
        self.assertEqual(self.status("--fore", "-sKILL", ".05", "sleep", "60"), 137)

    def test_bad_usage(self):
        for words in (
            [],
            ["5"],
            ["-x", "5", "true"],
            ["--ver", "5", "true"],
            ["--idle=1", "5", "x"],
        ):
            process = self.finish(self.timeout(*words))
            self.assertEqual(process.returncode, 125, words)
            self.assertTrue(process.err.endswith("Try 'timeout --help' for more information.\n"))

    def test_durations(self):
        for text in ("0", "-0", "2.34e+5d", "+60", " 60", "0x1d", "0x1p0d", "inf", "1e9999", "1m"):
            self.assertEqual(self.status("--", text, "sleep", "0.01"), 0, text)
        for text in ("", "-1", "nan", "42D", "100ms", "1h30m", "5 ", "s"):
            process = self.finish(self.timeout("--", text, "true"))
            self.assertEqual(process.returncode, 125, text)
            self.assertIn(f"timeout: invalid time interval '{text}'\n", process.err)
        process = self.finish(self.timeout(".0025m", "sleep", "60"))
        self.assertEqual(process.returncode, 124)
        self.assert_took(process, 0.15)

    def test_signal_names_and_verbose_lines(self):
        for given, shown in (
            ("int", "INT"),
            ("SigHup", "HUP"),
            ("143", "TERM"),
            ("271", "TERM"),
            ("RTMIN+2", "RTMIN+2"),
            ("rtmax-1", "RTMAX-1"),
        ):
            process = self.finish(self.timeout("-vs", given, ".05", "sleep", "60"))
            self.assertEqual(process.err, f"timeout: sending signal {shown} to command 'sleep'\n")
        for given in ("NOPE", "", "-1", "100", "RTMIN+99", "1x"):
            self.assertEqual(self.status("-s", given, "5", "true"), 125, given)

    def test_quotation_marks_follow_the_locale(self):
        process = self.finish(self.timeout("x\n", "true", env={"LC_ALL": "C.UTF-8"}))
        self.assertIn("interval \u2018x\\n\u2019", process.err)

    def test_an_alarm_is_a_timeout_even_if_the_command_then_succeeds(self):
        script = "trap 'exit 0' TERM; sh -c 'echo ready; exec sleep 60' & wait"
        self.assertEqual(self.signalled(["0", *sh(script)], signal.SIGALRM).returncode, 124)

    def test_a_forwarded_signal_is_no_timeout(self):
        process = self.signalled(["60", *sh("echo ready; exec sleep 60")], signal.SIGHUP)
        self.assertEqual(process.returncode, -signal.SIGHUP)

    def test_a_forwarded_signal_starts_the_countdown_even_with_no_limit(self):
        words = ["-v", "--foreground", "-k", ".2", "0", *sh(DEAF)]
        process = self.signalled(words, signal.SIGTERM)
        self.assertEqual(process.returncode, 137)
        self.assertEqual([line.split()[3] for line in process.err.splitlines()], ["TERM", "KILL"])
        self.assert_took(process, 0.2)

    def test_the_group_is_signalled_and_other_sessions_are_not(self):
        script = "sleep 60 & echo $!; setsid sh -c 'echo $$; exec sleep 60' & wait"
        process = self.timeout("60", *sh(script))
        inside, outside = self.leftover_from(process), self.leftover_from(process)
        self.send(process, signal.SIGALRM)
        self.assertEqual(process.wait(20), 124)
        self.assert_eventually(lambda: not is_alive(inside))
        self.assertTrue(is_alive(outside))

    def test_a_stopped_command_is_continued(self):
        self.assertEqual(self.status(".2", *sh("kill -STOP $$")), 124)

    def test_a_signal_is_forwarded_once_or_in_the_foreground_each_time(self):
        for options, count in (([], 1), (["--foreground"], 2)):
            process = self.timeout("-v", "-s", "HUP", *options, "60", *sh(DEAF))
            self.line_from(process)
            time.sleep(0.05)
            process.terminate()
            self.assertIn(b"TERM", process.stderr.readline())
            time.sleep(0.1)
            process.terminate()
            if count == 2:
                self.assertIn(b"TERM", process.stderr.readline())
            time.sleep(0.1)
            self.send(process, signal.SIGALRM)
            self.assertNotIn("TERM", self.finish(process).err)


class DropIn(Gnu):
    """All of that, and what later versions have added."""

    program = TIMEOUT

    def test_short_flags_bundle(self):
        self.assertEqual(self.status("-fpk9", ".1", "sleep", "60"), 143)

    def test_underflow_keeps_its_sign(self):
        self.assertEqual(self.status("1e-10000", "sleep", "60"), 124)
        self.assertEqual(self.status("--", "-1e-10000", "true"), 125)

    def test_signal_zero_is_shown_as_a_number(self):
        process = self.finish(self.timeout("-vs0", "-k.05", ".05", "sleep", "60"))
        self.assertEqual([line.split()[3] for line in process.err.splitlines()], ["0", "KILL"])

    def test_kill_follows_a_chosen_alarm(self):
        script = "trap '' ALRM; echo ready; exec sleep 60"
        process = self.signalled(["-s", "ALRM", "-k", ".05", "60", *sh(script)], signal.SIGALRM)
        self.assertEqual(process.returncode, -signal.SIGKILL)

    def test_ignored_signals_stay_ignored_and_are_not_forwarded(self):
        def prepare():
            for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGALRM, signal.SIGTTIN):
                signal.signal(number, signal.SIG_IGN)
            blocked = {signal.SIGALRM, signal.SIGCHLD, signal.SIGUSR1}
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

        show = ["grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"]
        fields = self.finish(self.timeout("60", *show, prepare=prepare)).out.split()
        standard = [int(field, 16) & 0x7FFFFFFF for field in fields[1::2]]
        self.assertEqual(standard, [1 << signal.SIGUSR1 - 1, 1 << signal.SIGHUP - 1])
        process = self.timeout("-v", "60", *sh("echo ready; exec sleep 60"), prepare=prepare)
        self.line_from(process)
        process.send_signal(signal.SIGHUP)
        self.send(process, signal.SIGALRM)
        self.assertEqual(self.finish(process).err, "timeout: sending signal TERM to command 'sh'\n")

    def test_the_command_gets_the_signal_if_timeout_is_killed(self):
        script = "trap 'kill $!; echo orphaned' USR2; sh -c 'echo ready; exec sleep 60' & wait"
        process = self.signalled(["-s", "USR2", "60", *sh(script)], signal.SIGKILL)
        self.assertEqual(process.out, "orphaned\n")

    def test_the_environment_is_left_alone(self):
        process = self.timeout("60", "printenv", "CURFEW_DEADLINE", env={"CURFEW_DEADLINE": "0"})
        self.assertEqual(self.finish(process).out, "0\n")

    def test_help_and_version_carry_the_name_it_was_called_by(self):
        self.assertTrue(self.finish(self.timeout("--help")).out.startswith("Usage: timeout "))
        self.assertRegex(self.call([TIMEOUT, "--version"]).out, r"^curfew-timeout \(libcurfew\) \d")


unittest.main()
