"""Pinning, and other projects' tools.

It runs in a mount namespace of its own, so whatever happens, the pins end with it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import tracing
from tracing import BPFTOOL, SUBJECT, TraceTest, eventually

PINS = Path("/sys/fs/bpf/curfew")


def bpftool(*arguments):
    return json.loads(subprocess.check_output([BPFTOOL, *map(str, arguments)]))


def map_exists(number):
    return (
        subprocess.run([BPFTOOL, "map", "show", "id", str(number)], capture_output=True).returncode
        == 0
    )


class Pins(TraceTest):
    def setUp(self):
        super().setUp()
        # Hides the machine's own BPF file system, if it has one.
        subprocess.run(["mount", "-t", "tmpfs", "none", PINS.parent], check=True)

    def test_bpftool_reads_the_counts_with_nothing_of_ours_running(self):
        subject = self.start_subject()
        self.trace("--pin", "-p", str(subject.pid))
        self.assert_refused(["--pin", "-p", str(subject.pid)], "use --unpin first")
        self.tell(subject, "expire 100 late", "finish 20 late")

        number = bpftool("--json", "map", "show", "pinned", PINS / "curfew_outcomes")["id"]
        entries = bpftool("map", "dump", "name", "curfew_outcomes")
        if "elements" in entries[0]:  # another tracer is running
            (entries,) = [each["elements"] for each in entries if each["id"] == number]
        (entry,) = entries
        self.assertEqual(entry["key"], {"kind": "scope", "name": "late", "strategy": ""})
        self.assertEqual((entry["value"]["calls"], entry["value"]["timeouts"]), (120, 100))
        self.assertEqual(entry["value"]["budget_used"], [20] + [0] * 9 + [100])

        self.trace("--unpin")
        self.assertFalse(PINS.exists())
        eventually(lambda: self.tell(subject, "active") == b"0")
        eventually(lambda: not map_exists(number))
        self.assert_refused(["--unpin"], "nothing is pinned", status=0)

    def test_overdue_work_has_a_row_of_its_own_in_the_same_layout(self):
        self.trace("--pin", SUBJECT, "late 2 slow", "finish 1 slow")
        entries = bpftool("map", "dump", "pinned", PINS / "curfew_outcomes")
        calls = {entry["key"]["kind"]: entry["value"]["calls"] for entry in entries}
        self.assertEqual(calls, {"scope": 3, "overdue_scope": 2})
        shape = bpftool("--json", "map", "show", "pinned", PINS / "curfew_outcomes")
        self.assertEqual((shape["bytes_key"], shape["bytes_value"]), (100, 136))

    def test_a_commands_counts_outlast_it(self):
        self.assertIn(b"late", self.trace("--pin", SUBJECT, "expire 9 late"))
        (entry,) = bpftool("map", "dump", "pinned", PINS / "curfew_outcomes")
        self.assertEqual(entry["value"]["timeouts"], 9)
        (PINS / "other").mkdir()
        self.trace("--unpin")
        self.assertEqual(list(PINS.iterdir()), [PINS / "other"])

    def test_an_ordinary_folder_is_left_alone(self):
        (self.folder / "curfew_outcomes").touch()
        where = ["--pin-dir", self.folder]
        self.assert_refused(["--pin", *where, "--lib", self.library], "isn't on a BPF file system")
        self.assert_refused(["--unpin", *where], "nothing is pinned", status=0)
        self.assertTrue((self.folder / "curfew_outcomes").exists())

    def test_bpftrace_sees_each_timeout_once(self):
        subject = self.start_subject()
        script = f"usdt:{self.library}:curfew:timeout {{ @[str(arg1), arg2] = count(); }}"
        bpftrace = self.start("bpftrace", "-p", str(subject.pid), "-e", script)
        eventually(lambda: self.tell(subject, "active") == b"1")
        self.tell(subject, "sleep 300", "expire 100 late", "finish 20 late")
        self.finish(subject)
        self.assertIn(b"@[late, 100000]: 100\n", self.finish(bpftrace))


if __name__ == "__main__":
    if "IN_OWN_NAMESPACE" not in os.environ and not tracing.why_the_kernel_refuses():
        if subprocess.run(["unshare", "--mount", "true"]).returncode != 0:
            print("skipped: the kernel refuses a mount namespace")
            sys.exit(77)
        os.environ["IN_OWN_NAMESPACE"] = "1"
        os.execvp("unshare", ["unshare", "--mount", sys.executable, "-B", *sys.argv])
    tracing.main_where_the_kernel_allows()
