"""The process that the caller started is the program, or else stands in for it."""

import os
import select
import signal
import subprocess

from harness import INJECT, inject, python, run, watchers_of
from watched import STATIC, Watched, main

SIGNALS = """
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGRTMIN, signal.SIGRTMIN + 1])
print(os.getpid(), os.getppid(), flush=True)
count = 0
while signal.sigwait([signal.SIGRTMIN, signal.SIGRTMIN + 1]) == signal.SIGRTMIN:
    count += 1
sys.exit(count)
"""
SUBREAPER = """
import ctypes, os, sys
ctypes.CDLL(None).prctl(36, ctypes.c_long(1))
os.execv(sys.argv[1], sys.argv[1:])
"""
CHILDLESS = """
import ctypes, os
adopts = ctypes.c_int()
ctypes.CDLL(None).prctl(37, ctypes.byref(adopts))
try:
    os.waitpid(-1, os.WNOHANG)
except ChildProcessError:
    print("no child", adopts.value)
"""
# Only the setting is there, in a mount namespace of the test's own.
YAMA = """
mount -t tmpfs none /proc/sys/kernel && mkdir /proc/sys/kernel/yama &&
echo 1 >/proc/sys/kernel/yama/ptrace_scope && exec "$@"
"""


class Launched(Watched):
    def counter(self, *command):
        """Returns the launcher, the program's pid and its parent's."""
        launcher = self.start(*command, *python(SIGNALS), start_new_session=True)
        return launcher, *map(int, launcher.stdout.readline().split())

    def follow(self, pid):
        pidfd = os.pidfd_open(pid)
        self.addCleanup(os.close, pidfd)
        return pidfd

    def assert_ends(self, pidfd):
        if not select.select([pidfd], [], [], 60)[0]:
            signal.pidfd_send_signal(pidfd, signal.SIGKILL)
            self.fail("it is still running")

    def need(self, *wrapper):
        if run(*wrapper, "true").returncode != 0:
            self.skipTest("this system allows no new namespaces")
        return wrapper


class Becoming(Launched):
    def setUp(self):
        super().setUp()
        if self.counter(INJECT, "--read", "1m")[2] != os.getpid():
            self.assertTrue(os.path.exists("/proc/sys/kernel/yama") and os.geteuid() != 0)
            self.skipTest("Yama makes the watcher an ancestor")

    def test_the_program_keeps_the_pid(self):
        inner = f"--read 1m {INJECT}"
        for options in ("--dns 1s", "--shim-only --read 1m", f"{inner} --read 2m", inner):
            launcher, program, _ = self.counter(INJECT, *options.split(), "--reply", "1m")
            self.assertEqual(program, launcher.pid)

    def test_stopping_and_killing_reach_it_and_the_watcher_then_ends(self):
        launcher, program, _ = self.counter(INJECT, "--read", "1m")
        (watcher,) = map(self.follow, watchers_of(program))
        launcher.send_signal(signal.SIGSTOP)
        self.assertTrue(os.WIFSTOPPED(os.waitpid(program, os.WUNTRACED)[1]))
        launcher.kill()
        self.assertEqual(launcher.communicate(timeout=60), ("", ""))
        self.assert_ends(watcher)

    def test_killing_the_watcher_does_it_no_harm(self):
        launcher, program, _ = self.counter(INJECT, "--read", "1m")
        (watcher,) = map(self.follow, watchers_of(program))
        signal.pidfd_send_signal(watcher, signal.SIGKILL)
        self.assert_ends(watcher)
        launcher.send_signal(signal.SIGRTMIN + 1)
        self.assertEqual(launcher.wait(60), 0)

    def test_a_signal_to_its_group_spares_the_watcher(self):
        script = ["sh", "-c", 'trap "" TERM; kill 0; "$@"', "sh", STATIC, "read", self.port]
        self.assert_cut(inject("--read 250ms", *script, start_new_session=True), "read")

    def test_it_has_no_child_to_wait_for_even_if_it_adopts_orphans(self):
        command = [INJECT, "--read", "1m", *python(CHILDLESS)]
        self.assertEqual(run(*command).stdout, "no child 0\n")
        self.assertEqual(run(*python(SUBREAPER), *command).stdout, "no child 1\n")
        as_init = self.need("unshare", "-rpf", "--mount-proc")
        self.assertEqual(run(*as_init, *command).stdout, "no child 0\n")
        self.assert_cut(run(*as_init, INJECT, "--read", "250ms", STATIC, "read", self.port), "read")

    def test_its_output_ends_when_it_closes_that(self):
        script = ["sh", "-c", "exec >&-; read go"]
        launcher = self.start(INJECT, "--read", "1m", *script, stdin=subprocess.PIPE)
        self.assertTrue(select.select([launcher.stdout], [], [], 60)[0])
        self.assertEqual((launcher.stdout.read(), launcher.poll()), ("", None))


class Orphans(Launched):
    def test_one_that_was_never_seen_is_watched_and_holds_up_no_pipe(self):
        out = self.folder() / "out"
        os.mkfifo(out)
        daemon = f'read go <{out}; exec "$@" >{out}'
        script = ["sh", "-c", 'env -i setsid "$@" >/dev/null 2>&1 &', "sh", "sh", "-c", daemon]
        for options in ("--read 250ms", "--read 250ms --error-exitcode 9"):
            for env in ({}, {"CURFEW_LOG": "stderr"}, {"CURFEW_LOG": "stdout"}):
                result = inject(options, *script, "sh", STATIC, "read", self.port, env=env)
                self.assertEqual(result.returncode, 0)
                out.write_text("go\n")
                self.assertRegex(run("cat", out).stdout, "^(ECONNRESET|EPIPE)")

    def test_another_launchers_are_left_alone(self):
        self.counter(INJECT, "--total", "1ms")
        orphan = ["sh", "-c", '"$@" &', "sh", STATIC, "idle", self.port]
        self.assertRegex(run(*orphan).stdout, "^ok")
        self.assertRegex(inject("--total 1m", *orphan).stdout, "^ok")


class StandingIn(Launched):
    REPORTING = (INJECT, "--read", "1m", "--error-exitcode", "9")

    def test_a_signal_arrives_once_whether_for_the_launcher_or_its_group(self):
        for send in (os.kill, os.killpg):
            launcher, _, _ = self.counter(*self.REPORTING)
            send(launcher.pid, signal.SIGRTMIN)
            launcher.send_signal(signal.SIGRTMIN + 1)
            self.assertEqual(launcher.wait(60), 1)

    def test_killing_the_watcher_loses_neither_the_program_nor_its_status(self):
        launcher, _, watcher = self.counter(*self.REPORTING)
        os.kill(watcher, signal.SIGKILL)
        self.assertIn("the watcher has been killed", launcher.stderr.readline())
        for number in (signal.SIGRTMIN, signal.SIGRTMIN, signal.SIGRTMIN + 1):
            launcher.send_signal(number)
        self.assertEqual(launcher.wait(60), 2)

    def test_killing_the_launcher_kills_the_program_with_or_without_its_watcher(self):
        for command in (
            self.REPORTING,
            (INJECT, "--observe"),
            (INJECT, "--observe", "--shim-only"),
        ):
            for loses_watcher in (False, True):
                launcher, program, watcher = self.counter(*command)
                program, watcher = self.follow(program), self.follow(watcher)
                if loses_watcher:
                    signal.pidfd_send_signal(watcher, signal.SIGKILL)
                    self.assert_ends(watcher)
                launcher.kill()
                self.assert_ends(program)

    def assert_stands_in(self, *wrapper):
        launcher, program, parent = self.counter(*wrapper, INJECT, "--read", "1m")
        self.assertNotIn(launcher.pid, (program, parent))
        program = self.follow(program)
        launcher.kill()
        self.assert_ends(program)
        self.assert_cut(run(*wrapper, INJECT, "--read", "250ms", STATIC, "read", self.port), "read")

    def test_yama_makes_it_an_ancestor_unless_it_may_trace_anything(self):
        yama = self.need("unshare", "-rm", "sh", "-c", YAMA, "sh")
        launcher, program, _ = self.counter(*yama, INJECT, "--read", "1m")
        self.assertEqual(program, launcher.pid)
        self.assert_stands_in(*yama, "setpriv", "--bounding-set=-sys_ptrace")

    def test_so_does_a_hard_limit_that_leaves_no_room_for_a_mark(self):
        self.assert_stands_in("prlimit", "--locks=100")


if __name__ == "__main__":
    main()
