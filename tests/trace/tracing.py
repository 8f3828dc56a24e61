"""Starting the tracer and the programs that it watches. Only those are ever probed."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

TRACER = os.environ["TRACER"]
SUBJECT = os.environ["SUBJECT"]
LIBRARY = os.environ["LIBRARY"]
BPFTOOL = shutil.which("bpftool", path=os.environ["PATH"] + ":/usr/sbin:/sbin") or "bpftool"
CAP_SYS_ADMIN = 21


def why_the_kernel_refuses():
    """Found out without the tracer, so that a fault in it can't pass for a refusal."""
    capabilities = re.search(r"CapEff:\s*(\w+)", Path("/proc/self/status").read_text())[1]
    if not int(capabilities, 16) >> CAP_SYS_ADMIN & 1:
        return "tracing needs CAP_SYS_ADMIN"
    if [int(part) for part in re.findall(r"\d+", os.uname().release)[:2]] < [5, 15]:
        return "tracing needs Linux 5.15"
    for path in "/sys/kernel/btf/vmlinux", "/sys/bus/event_source/devices/uprobe":
        if not Path(path).exists():
            return f"the kernel has no {path}"
    listing = subprocess.run([BPFTOOL, "map", "show"], capture_output=True, text=True)
    return f"the kernel refuses eBPF: {listing.stderr.strip()}" if listing.returncode else None


def main_where_the_kernel_allows():
    if reason := why_the_kernel_refuses():
        print("skipped:", reason)
        sys.exit(77)
    unittest.main()


def eventually(condition):
    give_up = time.monotonic() + 20
    while not (result := condition()):
        assert time.monotonic() < give_up, "it didn't happen"
        time.sleep(0.02)
    return result


class Report:
    """The output of --json."""

    def __init__(self, output):
        lines = [json.loads(line) for line in output.splitlines()]
        self.lost = lines.pop()
        self.events = [line for line in lines if line["event"] != "summary"]
        self.rows = {line["name"]: line for line in lines if line["event"] == "summary"}
        self.counts = {name: (row["calls"], row["timeouts"]) for name, row in self.rows.items()}


class TraceTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        # A stripped copy that no other program uses, for the probes that fire in every process.
        self.library = self.folder / "libcurfew.so.0"
        subprocess.run(["strip", "-o", self.library, LIBRARY], check=True)
        self.environment = {**os.environ, "LD_LIBRARY_PATH": str(self.folder), "LC_ALL": "C"}

    def start(self, *command, **streams):
        streams = {name: subprocess.PIPE for name in ("stdin", "stdout", "stderr")} | streams
        process = subprocess.Popen(command, env=self.environment, **streams)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def finish(self, process, status=0):
        output, errors = process.communicate(timeout=60)
        self.assertEqual(process.returncode, status, errors)
        return output

    def trace(self, *arguments, status=0):
        return self.finish(self.start(TRACER, *arguments), status)

    def tell(self, subject, *steps):
        for step in steps:
            subject.stdin.write(step.encode() + b"\n")
            subject.stdin.flush()
            answer = subject.stdout.readline()
            self.assertTrue(answer.endswith(b"done\n"), answer)
        return answer.split()[0]

    def start_subject(self, program=SUBJECT):
        subject = self.start(program)
        self.tell(subject, "expire 3 too early")
        return subject

    def attach(self, *arguments, **streams):
        tracer = self.start(TRACER, *map(str, arguments), **streams)
        self.assertIn(b"attached", tracer.stderr.readline())
        return tracer

    def assert_refused(self, arguments, cause, status=125, before=()):
        process = self.start(*before, TRACER, *arguments)
        errors = process.communicate(timeout=60)[1].decode()
        self.assertEqual(process.returncode, status, errors)
        self.assertRegex(errors, r"\Acurfew trace: [ -~]+\n\Z")
        self.assertIn(cause, errors)
