"""What needs no privilege."""

import errno
import os
import re
import subprocess
import unittest
from pathlib import Path

from tracing import LIBRARY, SUBJECT, TraceTest


class Usage(TraceTest):
    def test_each_mistake_gets_one_line(self):
        for arguments, cause in [
            (["--bogus\x1b[2J"], "unknown option"),
            (["-p"], "needs a value"),
            (["-p", "12 34"], "bad process id"),
            (["-p", "0"], "bad process id"),
            (["-p", str(os.getpid()), "--", SUBJECT], "not both"),
            (["--"], "no command"),
            (["-i", "5 parsecs"], "unknown unit"),
            (["-d", "0"], "1ms or more"),
            (["-d", "1s", SUBJECT], "--duration"),
            (["--follow"], "needs a PID"),
            (["--pin", "--unpin"], "don't go together"),
            (["--pin", "--json"], "nothing to report"),
            (["--quiet", "--stack"], "leave out"),
        ]:
            self.assert_refused(arguments, cause)

    def test_without_ebpf_one_line_says_what_is_missing_and_nothing_runs(self):
        for error, cause in (errno.EPERM, "takes root"), (errno.ENOSYS, "has no eBPF"):
            command = ["--", "touch", self.folder / "ran"]
            self.assert_refused(command, cause, before=[os.environ["WITHOUT_BPF"], str(error)])
        self.assertFalse((self.folder / "ran").exists())

    def test_the_help_and_the_manual_list_the_same_options(self):
        manual = Path(os.environ["MANUAL"]).read_text().replace("\\-", "-")
        options = set(re.findall(r"--[a-z-]+", self.trace("--help").decode())) - {"--port"}
        self.assertEqual(options, set(re.findall(r'\.TP\n\.BI? "?(?:-\w, )?(--[a-z-]+)', manual)))

    def test_the_stripped_library_has_the_probes_and_needs_no_libbpf(self):
        listing = subprocess.check_output(["readelf", "-nd", self.library], text=True)
        probes = re.findall(r"Provider: curfew\s+Name: (\w+)", listing)
        self.assertEqual(set(probes), {"start", "event", "timeout"}, LIBRARY)
        self.assertNotIn("libbpf", listing)


if __name__ == "__main__":
    unittest.main()
