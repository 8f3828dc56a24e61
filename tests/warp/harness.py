"""Runs programs under `curfew warp`. The build gives the paths in TEST_* variables."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

WARP = os.environ["TEST_WARP"]
SUBJECTS = Path(__file__).parent / "subjects"
HOUR = 3600
# Real seconds. Far less than the waits under test, which therefore can't have been real.
PATIENCE = 30
# Virtual seconds that a program's own work may add on a loaded machine.
SLACK = 20


class WarpTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def start(self, *words, launcher=(WARP,), env=None, **options):
        """Starts the launcher in a process group of its own, which ends with the test."""
        process = subprocess.Popen(
            [*launcher, *map(str, words)],
            **{"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **options},
            stderr=subprocess.PIPE,
            env={**os.environ, "WARP": WARP, "TZ": "UTC", "LC_ALL": "C", **(env or {})},
            cwd=self.folder,
            text=True,
            start_new_session=True,
        )
        self.addCleanup(self.end, process)
        return process

    @staticmethod
    def end(process):
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
        with process:
            pass

    def warp(self, *words, status=0, **options):
        process = self.start(*words, **options)
        out, err = process.communicate(timeout=PATIENCE)
        self.assertEqual(process.returncode, status, out + err)
        return subprocess.CompletedProcess(words, process.returncode, out, err)

    def need(self, program, package):
        """CI must have every program; elsewhere a missing one skips its test."""
        path = shutil.which(program)
        if path is None:
            (self.fail if os.environ.get("CI") else self.skipTest)(f"install {package}")
        return path

    def build(self, *words):
        subprocess.run(words, check=True, cwd=self.folder, timeout=240)

    def eventually(self, condition):
        give_up = time.monotonic() + PATIENCE
        while not condition():
            self.assertLess(time.monotonic(), give_up)
            time.sleep(0.01)

    def assert_each_took(self, result, names, seconds=HOUR):
        """The output is a line for each wait: its name and its length in whole seconds."""
        lengths = dict(line.split() for line in result.stdout.splitlines())
        self.assertEqual(list(lengths), names, result.stderr)
        for name, length in lengths.items():
            self.assertIn(int(length), range(seconds, seconds + SLACK), name)
