"""What the tests of the watcher share."""

import os
import subprocess
import sys
import unittest

from harness import CLEAN, GENEROUS, INJECT, LIMIT, Case, mute_server, run

DYNAMIC, STATIC = os.environ["TEST_SUBJECT"], os.environ["TEST_STATIC_SUBJECT"]
BY_WATCHER = r"curfew: \S+\[\d+\]: \w+ on \S+ timed out: {} limit .*, reset by the watcher\n"


class Watched(Case):
    def setUp(self):
        self.port = self.keep(mute_server())

    def start(self, *command, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        process = self.keep(subprocess.Popen([str(word) for word in command], env=CLEAN, **pipes))
        self.addCleanup(process.terminate)
        return process

    def assert_cut(self, result, limit, error="ECONNRESET|EPIPE"):
        if result.returncode == 77:
            self.skipTest("the kernel refuses that way of waiting")
        self.assertRegex(result.stderr, rf"\A{BY_WATCHER.format(limit)}\Z")
        self.assertRegex(result.stdout, f"^({error}) ")
        self.assertTrue(LIMIT <= float(result.stdout.split()[1]) < LIMIT + GENEROUS, result.stdout)


def main():
    if run(INJECT, "--strict", "--read", "1s", "true").returncode != 0:
        print("skipped: this system allows no watcher")
        sys.exit(77)
    unittest.main()
