"""Starting the commands under test, each in a session of its own.

A test that needs its tree in place first waits for a line of output and then sends SIGALRM, which
counts as the timeout. So none depends on how fast a loaded machine starts processes.
"""

import os
import select
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

CURFEW = os.environ["CURFEW"]
TIMEOUT = os.environ["CURFEW_TIMEOUT"]
RUN = [CURFEW, "run"]
PATIENCE = 20
GENEROUS = 5

os.environ["LC_ALL"] = "C"
for variable in ("CURFEW_DEADLINE", "CURFEW_KEEPER", "CURFEW_BACKEND", "CURFEW_LOG"):
    os.environ.pop(variable, None)


def sh(script):
    return ["sh", "-c", script]


def reset_signals():
    """A test runner may have been started with some ignored."""
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGPIPE, signal.SIGTSTP):
        signal.signal(number, signal.SIG_DFL)
    for number in (signal.SIGTTIN, signal.SIGTTOU, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)


def state_of(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1].decode()
    except OSError:
        return "X"


def read_proc(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_text().strip()
    except OSError:
        return ""


def name_of(pid):
    return read_proc(pid, "comm")


def children_of(pid):
    return list(map(int, read_proc(pid, f"task/{pid}/children").split()))


def is_alive(pid):
    return state_of(pid) not in "XZ"


def readable(file, seconds):
    return bool(select.select([file], [], [], seconds)[0])


class CommandTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def start(self, words, env=None, prepare=None, **streams):
        def in_child():
            reset_signals()
            if prepare:
                prepare()

        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        began = time.monotonic()
        process = subprocess.Popen(
            words,
            env=os.environ | (env or {}),
            cwd=self.folder,
            start_new_session=True,
            preexec_fn=in_child,
            bufsize=0,
            **(pipes | streams),
        )
        process.began = began
        self.addCleanup(self.end, process)
        return process

    @staticmethod
    def end(process):
        with process:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)

    def finish(self, process):
        out, err = process.communicate(timeout=PATIENCE)
        process.took = time.monotonic() - process.began
        process.out, process.err = (out or b"").decode(), (err or b"").decode()
        return process

    def call(self, words, **options):
        return self.finish(self.start(words, **options))

    def line_from(self, process):
        self.assertTrue(readable(process.stdout, PATIENCE))
        return process.stdout.readline().decode().strip()

    def leftover_from(self, process):
        """The pid on the next line, which the test kills at its end."""
        pid = int(self.line_from(process))
        began = self.start_time(pid)

        def kill():
            if began and self.start_time(pid) == began:
                os.kill(pid, signal.SIGKILL)

        self.addCleanup(kill)
        return pid

    @staticmethod
    def start_time(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split()[19]
        except OSError:
            return None

    def refusing(self, facility):
        words = [os.environ["REFUSING"], facility]
        if self.call([*words, "true"]).returncode == 77:
            self.skipTest("seccomp filters aren't available")
        return words

    def assert_took(self, process, seconds):
        self.assertGreaterEqual(process.took, seconds)
        self.assertLess(process.took, seconds + GENEROUS)

    def assert_eventually(self, condition):
        give_up = time.monotonic() + PATIENCE
        while not condition():
            self.assertLess(time.monotonic(), give_up, "it never came true")
            time.sleep(0.005)
