"""Finding subcommands, and the help, manual pages and completion that list them."""

import os
import re
import shutil
import unittest
from pathlib import Path

from harness import CURFEW, TIMEOUT, CommandTest

SOURCE = Path(__file__).resolve().parents[2] / "tools" / "curfew"
FAKE = """#!/bin/sh
[ "$1" = --help ] && exec echo "  --start=FILE  where to begin"
printf '[%s]' "$@"
exit 9
"""


class WithMovedCopy(CommandTest):
    def setUp(self):
        super().setUp()
        self.bin = self.folder / "moved here" / "a" / "bin"
        self.bin.mkdir(parents=True)
        self.curfew = shutil.copy(CURFEW, self.bin)

    def add_warp(self, folder=os.environ["SUBCOMMANDS_FROM_BINDIR"]):
        if os.path.isabs(folder):
            self.skipTest("the subcommands are installed outside the prefix")
        (self.bin / folder).mkdir(parents=True, exist_ok=True)
        (self.bin / folder / "curfew-warp").write_text(FAKE)
        (self.bin / folder / "curfew-warp").chmod(0o755)


class Dispatch(WithMovedCopy):
    def assert_runs_warp(self):
        (self.folder / "link").symlink_to(self.curfew)
        process = self.call([self.folder / "link", "warp", "a b", "--", ""])
        self.assertEqual((process.returncode, process.out), (9, "[a b][--][]"))
        self.assertIn("\n  warp ", self.call([self.curfew, "--help"]).out)

    def test_an_installed_subcommand_is_found_wherever_the_tree_is(self):
        self.add_warp()
        self.assert_runs_warp()

    def test_a_subcommand_is_found_in_a_build_tree(self):
        self.add_warp("warp")
        self.assert_runs_warp()

    def test_an_absent_subcommand_is_not_listed_and_says_how_to_get_it(self):
        self.assertNotIn("trace", self.call([self.curfew, "--help"]).out)
        process = self.call([self.curfew, "trace"])
        self.assertEqual(process.returncode, 125)
        self.assertRegex(process.err, "'trace' wasn't built.*-Dbpf=enabled")

    def test_an_unknown_or_missing_subcommand_is_refused(self):
        for words in (["../x"], ["--nope"], []):
            process = self.call([CURFEW, *words])
            self.assertEqual(process.returncode, 125)
            self.assertIn("see 'curfew --help'", process.err)

    def test_version_and_help(self):
        self.assertRegex(self.call([CURFEW, "--version"]).out, r"^curfew \d+\.\d+\.\d+\n$")
        self.assertIn("Examples:\n  curfew run", self.call([CURFEW, "help", "run"]).out)
        with open("/dev/full", "w") as full:
            self.assertEqual(self.call([CURFEW, "--help"], stdout=full).returncode, 125)

    def test_the_built_in_subcommands_answer_alike(self):
        for name in "run", "doctor":
            for option in "-V", "--version":
                self.assertRegex(self.call([CURFEW, name, option]).out, rf"^curfew {name} \d")
            process = self.call([CURFEW, name, "--nöpe"], env={"LC_ALL": "C.UTF-8"})
            line = f"curfew {name}: unknown option '--nöpe': see 'curfew {name} --help'\n"
            self.assertEqual((process.returncode, process.err), (125, line))

    def test_each_manual_page_has_every_option_and_formats_cleanly(self):
        for page, words in (
            ("curfew", [CURFEW]),
            ("curfew-run", [CURFEW, "run"]),
            ("curfew-doctor", [CURFEW, "doctor"]),
            ("curfew-timeout", [TIMEOUT]),
        ):
            manual = self.call(
                ["groff", "-man", "-ww", "-Tascii", "-P-cbu", *SOURCE.rglob(f"{page}.1")]
            )
            self.assertEqual(manual.err, "")
            options = re.findall(r"(?m)^ +(?:-\w, )?(--[a-z-]+)", self.call([*words, "--help"]).out)
            self.assertIn("--help", options)
            for option in options:
                self.assertIn(option, manual.out)


class Completion(WithMovedCopy):
    def complete(self, *words, program=None):
        script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _curfew;'
        script += 'printf "%s\\n" "${COMPREPLY[@]}"'
        process = self.call(
            ["bash", "-c", script, SOURCE / "completion.bash", program or self.curfew, *words]
        )
        self.assertEqual(process.err, "")
        return process.out.split()

    def test_only_subcommands_that_are_present_are_offered(self):
        self.assertEqual(self.complete(""), ["run", "doctor"])
        self.add_warp()
        self.assertEqual(self.complete(""), ["run", "doctor", "warp"])
        self.assertEqual(self.complete("warp", "--s"), ["--start"])

    def test_options_values_and_the_command_are_offered_in_their_places(self):
        (self.folder / "out.json").touch()
        self.assertEqual(
            self.complete("run", "--re"), ["--reap", "--report", "--retries", "--retry-delay"]
        )
        self.assertEqual(self.complete("run", "-s", "usr"), ["USR1", "USR2"])
        self.assertEqual(self.complete("run", "--signal", "=", "TE"), ["TERM"])
        self.assertEqual(self.complete("run", "--report", "ou"), ["out.json"])
        self.assertEqual(self.complete("run", "-k", "5", "3"), ["30s"])
        self.assertIn("printenv", self.complete("run", "-v", "-k", "5", "1m", "printen"))
        self.assertEqual(self.complete("run", "1m", "ls", "--re"), [])
        self.assertEqual(self.complete("--p", program=TIMEOUT), ["--preserve-status"])


unittest.main()
