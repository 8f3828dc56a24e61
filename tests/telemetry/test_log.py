"""CURFEW_LOG, and the logfmt and JSON lines as other programs' parsers read them."""

import json
import os
import re
import subprocess
import tempfile
import unittest
from datetime import datetime, timezone
from pathlib import Path

SUBJECT = os.environ["SUBJECT"]
# What a name is given as, and what a reader must get.
AWKWARD_NAMES = {
    b'a" outcome=ok x="\\': 'a" outcome=ok x="\\',
    b'"}\n{"forged":1}\r\t': '"}\n{"forged":1}\r\t',
    b"\x1b[2J\x7f\xc2\x9b": "\x1b[2J\x7f\x9b",
    "caf\u00e9 \U0001f550\u2028\u202e".encode(): "caf\u00e9 \U0001f550\u2028\u202e",
    b"\xff\xc0\xaf\xed\xa0\x80\xe2\x82": "\ufffd" * 8,
    b"%s%n=": "%s%n=",
    b"\x01" * 200: "\x01" * 63,
}


def run(log, *steps, cwd=None, **variables):
    environment = {**os.environ, "CURFEW_LOG": log, **variables}
    return subprocess.run(
        [SUBJECT, *steps], env=environment, cwd=cwd, capture_output=True, check=True, timeout=60
    )


def json_lines(data):
    return [json.loads(line) for line in data.decode().splitlines()]


def logfmt_lines(data):
    pair = r'(\w+)=("(?:[^"\\]|\\.)*"|[^\s"=]+)'
    lines = data.decode().splitlines()
    assert all(re.fullmatch(f"{pair}( {pair})*", line) for line in lines), lines
    return [
        {key: json.loads(text) if text[0] == '"' else text for key, text in re.findall(pair, line)}
        for line in lines
    ]


class Log(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def test_a_timeout_is_logged_with_its_budget_and_the_blocked_call(self):
        first, second, outer, stalled = json_lines(run("json", "nest 1 login", "stall").stderr)
        self.assertEqual(stalled["call"], "sleep")
        self.assertEqual((outer["event"], outer["name"]), ("scope", "login"))
        self.assertEqual((outer["outcome"], outer["reason"]), ("timeout", "timeout"))
        self.assertEqual((outer["budget_ns"], outer["limit"]), (1_000_000, "total"))
        self.assertGreaterEqual(outer["elapsed_ns"], outer["budget_ns"])
        self.assertEqual(outer["overrun_ns"], outer["elapsed_ns"] - outer["budget_ns"])
        self.assertEqual((first["parent"], second["parent"]), (outer["id"], outer["id"]))
        self.assertEqual((second["inherited"], second["detail"]), (True, "login"))
        self.assertNotIn("budget_ns", first)
        age = datetime.now(timezone.utc) - datetime.fromisoformat(outer["time"][:-1] + "+00:00")
        self.assertLess(abs(age.total_seconds()), 60)

    def test_names_stay_text(self):
        steps = [b"share 5 " + name for name in AWKWARD_NAMES]
        for log, parse in ("json", json_lines), ("logfmt", logfmt_lines):
            output = run(log, *steps).stderr
            self.assertEqual([line["name"] for line in parse(output)], [*AWKWARD_NAMES.values()])
            self.assertNotRegex(output.decode(), "[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e]")

    def test_the_variable_chooses_the_events_and_the_stream(self):
        def phases(log, parse=logfmt_lines, stream="stderr"):
            output = getattr(run(log, "finish 1", "expire 1"), stream)
            return [line.get("outcome", line["phase"]) for line in parse(output)]

        for log in "1", "TRUE", "logfmt", "stderr", " on\r", "logfmt:stderr", "logfmt:":
            self.assertEqual(phases(log), ["ok", "timeout"], log)
        for log in "", "0", "Off":
            self.assertEqual(phases(log), [], log)
        self.assertEqual(phases("problems"), ["timeout"])
        self.assertEqual(phases("starts"), ["start", "ok", "start", "timeout"])
        self.assertEqual(phases("JSON, problems:stdout", json_lines, "stdout"), ["timeout"])

    def test_a_file_is_appended_to(self):
        for log, name in ("a.log", "a.log"), ("./b c:d", "b c:d"), ("logfmt:json", "json"):
            for _ in range(2):
                self.assertEqual(run(log, "expire 1", cwd=self.folder).stderr, b"")
            self.assertEqual(len(logfmt_lines((self.folder / name).read_bytes())), 2)

    def test_a_bad_value_gets_one_line_and_makes_no_file(self):
        for log in "jsno", "debug", "jsno:a.log", "json,a.log", "json:missing/a", "x\n\x1b[2J":
            error = run(log, "expire 1", cwd=self.folder).stderr.decode()
            self.assertRegex(error, r'\Alibcurfew: ignoring CURFEW_LOG="[ -~]+": [ -~]+\n\Z')
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_a_fork_neither_repeats_nor_loses_a_line(self):
        if os.environ.get("SANITIZED"):
            self.skipTest("the sanitizers' own locks aren't safe across a fork among threads")
        lines = json_lines(run("json", "finish 1000 before", "fork", "finish 1000 after").stderr)
        self.assertEqual([line["name"] for line in lines].count("before"), 1000)
        self.assertEqual(len(lines), 3000)
        self.assertEqual(len({line["pid"] for line in lines}), 2)


if __name__ == "__main__":
    unittest.main()
