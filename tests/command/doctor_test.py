"""`curfew doctor`."""

import re
import unittest

from harness import CURFEW, CommandTest


class Doctor(CommandTest):
    def test_every_facility_has_a_line(self):
        process = self.call([CURFEW, "doctor"])
        self.assertEqual(process.returncode, 0)
        names = re.findall(r"^(\S+) +(?:ok|no|slow) ", process.out, re.MULTILINE)
        expected = ["io_uring", "pidfd", "subreaper", "keeper", "/proc", "watcher", "eBPF"]
        self.assertEqual(names, expected)

    def test_a_refusal_names_the_stand_in_and_the_cure(self):
        for facility, instead in (
            ("io_uring", "timerfd"),
            ("pidfd", "kill"),
            ("keeper", "a fork"),
            ("eBPF", "CURFEW_LOG"),
        ):
            process = self.call([*self.refusing(facility), CURFEW, "doctor"])
            self.assertEqual(process.returncode, 0)
            self.assertRegex(process.out, rf"\n{facility} +(no|slow) .*\n +instead: {instead}")
            if "built without io_uring" not in process.out:
                self.assertRegex(process.out, rf"instead: {instead}.*\n +change: .*seccomp")

    def test_the_watcher_is_reported_missing_without_pidfds(self):
        process = self.call([*self.refusing("pidfd"), CURFEW, "doctor"])
        self.assertRegex(
            process.out, r"\nwatcher +no .*\n +instead: the shim.*\n +change: .*seccomp"
        )

    def test_a_back_end_that_cannot_be_had_is_a_failure(self):
        for choice in ("uring", "nonsense"):
            words = [*self.refusing("io_uring"), CURFEW, "doctor"]
            process = self.call(words, env={"CURFEW_BACKEND": choice})
            self.assertEqual(process.returncode, 1)
            self.assertRegex(process.out, r"io_uring +BROKEN")

    def test_arguments_are_refused(self):
        self.assertEqual(self.call([CURFEW, "doctor", "now"]).returncode, 125)


unittest.main()
