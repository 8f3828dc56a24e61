"""What the tracer shows: events, stacks, the table, and the Prometheus file."""

import fcntl
import os
import pty
import select
import struct
import termios

from prometheus_client.parser import text_string_to_metric_families
from tracing import SUBJECT, TRACER, Report, TraceTest, eventually, main_where_the_kernel_allows

HOSTILE = b'a"\\\n\x1b[2J\xff} 1'


def samples_in(path):
    families = text_string_to_metric_families(path.read_text())
    samples = [sample for family in families for sample in family.samples]
    found = {
        (s.name, s.labels.get("name"), s.labels.get("le", s.labels.get("from"))): s.value
        for s in samples
    }
    assert len(found) == len(samples), "a series appears twice"
    return found


class Output(TraceTest):
    def test_a_limit_that_is_about_to_fire_stands_out(self):
        steps = ["finish 500 roomy", "share 10 tight", "share 81 tight", "expire 2 late"]
        lines = self.trace(SUBJECT, *steps).decode().splitlines()
        for line in lines[:2]:
            self.assertRegex(line, r"Z subject\[\d+\] event=scope name=late .* budget=100us ")
        self.assertEqual(
            lines[2:],
            [
                "NAME                  CALLS TIMEOUTS    OUTER  CANCELS   ERRORS  OVERDUE  0  USED 100%+  P99",
                "late                      2        2        0        0        0        0  |          |#  over",
                "tight (call tight)        2        0        0        0        0        0  |#       # |   90% NEAR",
                "roomy                   500        0        0        0        0        0  |#         |   10%",
            ],
        )

    def test_work_that_ends_overdue_is_shown_and_counted(self):
        path = self.folder / "curfew.prom"
        lines = self.trace("--prometheus", path, SUBJECT, "late 2 slow", "finish 1 slow").decode()
        self.assertEqual(lines.count("name=slow outcome=ok overdue=true "), 2)
        self.assertRegex(lines, r"\nslow +3 +0 +0 +0 +0 +2  \|")
        self.assertEqual(samples_in(path)["curfew_overdue_total", "slow", None], 2)
        row = Report(self.trace("--json", SUBJECT, "late 1 slow")).rows["slow"]
        self.assertEqual((row["kind"], row["calls"], row["overdue"]), ("scope", 1, 1))

    def test_two_prometheus_files_share_no_series(self):
        series = []
        for name in "cart.prom", "auth.prom":
            self.trace("--prometheus", self.folder / name, SUBJECT, "finish 1 same")
            lines = (self.folder / name).read_text().splitlines()
            series += [line.rpartition(" ")[0] for line in lines if line[0] != "#"]
        self.assertEqual(len(set(series)), len(series))
        self.assertIn('service="cart"', series[0])

    def test_a_start_that_fails_keeps_the_prometheus_file(self):
        path = self.folder / "kept.prom"
        path.write_text("before\n")
        self.assert_refused(["--prometheus", path, "-p", "2147483647"], "no process")
        self.assert_refused(["--prometheus", path, "--lib", __file__], "no libcurfew probes")
        self.assert_refused(["--prometheus", path, self.folder / "none"], "can't run", status=127)
        self.assertEqual(path.read_text(), "before\n")
        self.assert_refused(["--prometheus", "localhost:9090", SUBJECT], "network address")

    def test_names_stay_text(self):
        step = b"expire 1 " + HOSTILE
        lines = self.trace(SUBJECT, step).split(b"\n")
        self.assertEqual(len(lines), 4)
        for line in lines[0], lines[2]:
            self.assertIn(rb'"a\"\\\n\u001b[2J\ufffd} 1"', line)
        report = Report(self.trace("--json", SUBJECT, step))
        name = HOSTILE.decode(errors="replace")
        self.assertEqual((report.events[0]["name"], report.counts), (name, {name: (1, 1)}))

    def test_a_stack_reaches_main_through_a_stripped_library(self):
        subject = self.start_subject()
        tracer = self.attach("--json", "--stack", "-p", subject.pid)
        self.tell(subject, "expire 1 late")
        first = tracer.stdout.readline()
        tracer.terminate()
        self.assertRegex(
            first.decode(), r'"stack":\[.*"run_out_of_time\S* \(subject.c:\d+\)".*"main '
        )
        self.finish(tracer)

    def test_the_prometheus_file_is_kept_up_to_date(self):
        path = self.folder / "curfew.prom"
        subject = self.start_subject()
        tracer = self.attach("-q", "-i", "20ms", "--prometheus", path, "-p", subject.pid)
        self.tell(subject, "expire 4 late")
        eventually(lambda: samples_in(path).get(("curfew_timeouts_total", "late", None)) == 4)
        self.finish(subject)
        self.finish(tracer)
        self.assertEqual(path.stat().st_mode & 0o777, 0o644)
        self.assertEqual(sorted(self.folder.iterdir()), [path, self.library])

    def test_the_prometheus_histogram_has_exact_bounds_and_clean_labels(self):
        path = self.folder / "curfew.prom"
        shares = [f"share {percent} s" for percent in (0, 10, 11, 100, 101)]
        twins = [b"finish 1 " + HOSTILE, b"finish 2 " + HOSTILE.replace(b"\xff", b"\xfe")]
        self.trace("--prometheus", path, SUBJECT, *shares, *twins)
        samples = samples_in(path)
        histogram = "curfew_budget_used_ratio"
        buckets = [
            samples[histogram + "_bucket", "s", le] for le in ("0.1", "0.2", "0.9", "1", "+Inf")
        ]
        self.assertEqual(buckets, [2, 3, 3, 4, 5])
        self.assertEqual(samples[histogram + "_sum", "s", None], 2.22)
        self.assertEqual(samples[histogram + "_count", "s", None], 5)
        self.assertEqual(samples["curfew_calls_total", 'a"\\\n\ufffd[2J\ufffd} 1', None], 3)

    def test_a_terminal_gets_a_live_table_and_is_put_back(self):
        master, terminal = pty.openpty()
        self.addCleanup(os.close, master)
        self.addCleanup(os.close, terminal)
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
        self.environment["TERM"] = "xterm"
        subject = self.start_subject()
        command = "setsid", "--ctty", TRACER, "-i", "20ms", "-p", str(subject.pid)
        tracer = self.start(*command, stdin=terminal, stdout=terminal)
        self.assertIn(b"attached", tracer.stderr.readline())
        shown = bytearray()

        def shows(text):
            while select.select([master], [], [], 0)[0]:
                shown.extend(os.read(master, 65536))
            return text in shown

        for total in 5, 10:
            self.tell(subject, "finish 5 fine")
            eventually(lambda: shows(b"\x1b[24H\x1b[2Kfine %8d " % total))
        self.assertIn(b"\x1b[1;21r", shown)
        os.write(master, b"\x03")
        eventually(lambda: shows(b"\x1b[r\x1b8\x1b[JNAME"))
        self.finish(tracer)


if __name__ == "__main__":
    main_where_the_kernel_allows()
