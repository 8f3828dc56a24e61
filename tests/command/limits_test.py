"""`curfew run --cpu`, `--until` and `--retries`."""

import datetime
import json
import signal
import time
import unittest

from harness import RUN, CommandTest, is_alive, sh


class Reporting(CommandTest):
    def launch(self, *words, **options):
        return self.start([*RUN, "--report=r.json", *words], **options)

    def report_of(self, process):
        self.finish(process)
        report = json.loads((self.folder / "r.json").read_text())
        self.assertEqual(report["exit_status"] % 128, abs(process.returncode) % 128)
        return report


class Cpu(Reporting):
    def test_the_time_of_all_counts_whether_they_run_or_have_ended(self):
        spin = "while :; do :; done"
        brief = "while :; do sh -c 'i=0; while [ $i -lt 2000 ]; do i=$((i+1)); done'; done"
        for script in (f"({spin}) & (setsid sh -c '{spin}' &); sleep 60", brief):
            report = self.report_of(self.launch("--cpu", "300ms", "1m", *sh(script)))
            self.assertEqual((report["limit"], report["limit_ms"]), ("cpu", 300))
            self.assertIn(int(report["user_ms"] + report["system_ms"]), range(300, 3000))

    def test_waiting_does_not_count(self):
        self.assertEqual(self.call([*RUN, "--cpu", "200ms", "1m", "sleep", "0.4"]).returncode, 0)

    def test_it_holds_without_a_report(self):
        process = self.call([*RUN, "--cpu", "100ms", "1m", *sh("while :; do :; done")])
        self.assertEqual(process.returncode, 124)
        self.assert_took(process, 0.1)


class Until(Reporting):
    def test_it_ends_at_that_time_and_never_early(self):
        at = datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(seconds=1)
        report = self.report_of(
            self.launch("--until", at.isoformat().replace(".", ","), "sleep", "60")
        )
        self.assertEqual(report["limit"], "until")
        self.assertGreaterEqual(time.time(), at.timestamp())

    def test_the_earlier_of_it_and_the_duration_holds(self):
        report = self.report_of(self.launch("--until", "2200-01-01", "50ms", "sleep", "60"))
        self.assertEqual(report["limit"], "total")

    def test_a_time_of_day_is_the_next_one_in_the_local_zone(self):
        zone = datetime.timezone(datetime.timedelta(hours=9))
        for hours in (1, 23):
            at = datetime.datetime.now(zone) + datetime.timedelta(hours=hours)
            process = self.launch("--until", f"{at:%H:%M:%S}", "true", env={"TZ": "JST-9"})
            self.assertAlmostEqual(self.report_of(process)["limit_ms"] / 3.6e6, hours, delta=0.02)

    def test_nothing_starts_after_it(self):
        process = self.call([*RUN, "--until", "@1000000000", "echo", "ran"])
        self.assertEqual((process.returncode, process.out), (124, ""))
        self.assertIn("--until has passed", process.err)


class Retries(Reporting):
    def outcomes(self, process):
        return [(one["outcome"], one["exit_code"]) for one in self.report_of(process)["tries"]]

    def test_the_duration_bounds_each_try_and_each_is_in_the_report(self):
        script = "mkdir a 2>&- && exec sleep 60; mkdir b 2>&- && exit 3; echo done"
        process = self.launch("--retries=5", "--retry-delay=0.2", "1", *sh(script))
        self.assertEqual(self.outcomes(process), [("timeout", None), ("exited", 3), ("exited", 0)])
        self.assertEqual((process.returncode, process.out), (0, "done\n"))
        self.assertIn("try 2 of 6 exited with 3; trying again in 200ms", process.err)
        self.assert_took(process, 1.4)

    def test_the_last_try_gives_the_status_and_no_wait_follows_it(self):
        process = self.launch("--retries=2", "--retry-delay=0", "1m", *sh("exit 7"))
        self.assertEqual((self.outcomes(process), process.returncode), ([("exited", 7)] * 3, 7))

    def test_each_try_reads_a_file_afresh_and_finds_no_leftovers(self):
        (self.folder / "input").write_text("text\n")
        script = "cat; sleep 60 >&- 2>&- & echo $!; mkdir a 2>&- && exit 1; kill $!"
        with open(self.folder / "input") as stdin:
            words = ["--retries=1", "--retry-delay=0", "--idle=1m", "1m", *sh(script)]
            lines = self.finish(self.launch(*words, stdin=stdin)).out.split()
        self.assertEqual(lines[::2], ["text", "text"])
        self.assertFalse(is_alive(int(lines[1])))

    def test_what_cannot_mend_is_not_tried_again(self):
        self.assertEqual(len(self.outcomes(self.launch("--retries=3", "1m", "/no/such"))), 1)
        process = self.launch("--retries=3", "1m", *sh("trap 'exit 1' TERM; echo; sleep 60 & wait"))
        self.line_from(process)
        process.terminate()
        self.assertEqual(self.outcomes(process), [("interrupted", 1)])

    def test_a_signal_ends_the_wait_between_tries(self):
        process = self.launch("--retries=3", "--retry-delay=1m", "1m", "false")
        self.assertIn(b"trying again", process.stderr.readline())
        process.terminate()
        report = self.report_of(process)
        self.assertEqual((report["outcome"], len(report["tries"])), ("interrupted", 1))
        self.assertEqual(process.returncode, -signal.SIGTERM)

    def test_a_wait_that_would_outlast_the_outer_limit_is_not_begun(self):
        words = ["--retries=3", "--retry-delay=1m", "1m", "false"]
        process = self.finish(self.launch(*words, env={"CURFEW_DEADLINE": "30s"}))
        self.assertEqual(process.returncode, 1)
        self.assertIn("no time is left", process.err)


unittest.main()
