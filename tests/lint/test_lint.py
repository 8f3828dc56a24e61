"""Runs the installed `curfew lint`. A sample's line says "finds CHECK" where a finding belongs."""

import json
import os
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
FINDING = re.compile(r"^(.+):(\d+):\d+: warning: .+ \[([a-z-]+)\]$", re.MULTILINE)
DROPS = "#include <curfew/scope.h>\nvoid f(void) {\n  curfew_check();\n}\n"


class Lint(unittest.TestCase):
    maxDiff = None

    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = Path(scratch.name)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode())

    def lint(self, status, *arguments):
        done = subprocess.run(
            ["curfew", "lint", *arguments], cwd=self.folder, capture_output=True, text=True
        )
        if status is not None:
            self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done

    def test_each_sample_gives_exactly_its_findings(self):
        samples = sorted((HERE / "samples").glob("*.in"))
        self.assertTrue(samples)
        for sample in samples:
            with self.subTest(sample.stem):
                self.write(sample.stem, sample.read_text())
                expected = [
                    (sample.stem, str(number), check)
                    for number, line in enumerate(sample.read_text().splitlines(), 1)
                    for check in re.findall(r"// finds ([a-z-]+)", line)
                ]
                self.assertEqual(FINDING.findall(self.lint(1, sample.stem).stdout), expected)

    def test_a_note_shows_the_path(self):
        self.write("a.c", "#include <curfew/scope.h>\nvoid f(void) {\n  curfew_enter(1, 0);\n}\n")
        self.assertEqual(
            self.lint(1, "a.c").stdout,
            "a.c:3:3: warning: this scope is not left on every path [scope-not-left]\n"
            "a.c:4:2: note: the function ends here\n",
        )

    def test_a_database_gives_the_flags_and_nothing_is_written(self):
        self.write("inc/shared.h", "#ifdef WANTED\n" + DROPS + "#endif\n")
        command = "ccache gcc -I../inc -DWANTED -fconserve-stack -Werror -MD -MF a.d -o a.o -c "
        entries = []
        for name in "a.c", "b c.c":
            self.write(f"src/{name}", '#include "shared.h"\n')
            file = f"../src/{name}"
            directory = str(self.folder / "build")
            entries.append({"directory": directory, "file": file, "command": f"{command}'{file}'"})
        self.write("build/compile_commands.json", json.dumps(entries))
        for arguments in (
            [],
            ["src", "-pbuild"],
            ["src/b c.c"],
            ["-p", "build/compile_commands.json"],
        ):
            found = FINDING.findall(self.lint(1, *arguments).stdout)
            self.assertEqual(found, [("inc/shared.h", "4", "dropped-timeout")])
        self.assertEqual(os.listdir(self.folder / "build"), ["compile_commands.json"])
        self.lint(0, "-p", "build", "--", "-UWANTED")
        self.lint(0, "--disable=scope-not-left,dropped-timeout")

    def test_a_precompiled_header_is_read_from_its_source(self):
        self.write("pch/all.h", "#include <curfew/scope.h>\n")
        self.write("a.c", DROPS.partition("\n")[2])
        self.write(
            "meson.build", "project('p', 'c')\nstatic_library('a', 'a.c', c_pch: 'pch/all.h')\n"
        )
        self.write(
            "CMakeLists.txt",
            "cmake_minimum_required(VERSION 3.16)\nproject(p C)\nadd_library(a a.c)\n"
            "target_precompile_headers(a PRIVATE pch/all.h)\n",
        )
        for compiler in "gcc", "clang":
            flags = f"-w -I{HERE.parents[1] / 'include'}"
            environment = {**os.environ, "CC": compiler, "CFLAGS": flags}
            for setup in (
                ["meson", "setup"],
                ["cmake", "-GNinja", "-DCMAKE_EXPORT_COMPILE_COMMANDS=1", "-B"],
            ):
                folder = f"{setup[0]}-{compiler}"
                for step in [*setup, folder], ["ninja", "-C", folder]:
                    subprocess.run(
                        step, cwd=self.folder, env=environment, check=True, capture_output=True
                    )
                    with self.subTest(step):
                        found = FINDING.findall(self.lint(1, "-p", folder).stdout)
                        self.assertEqual(found, [("a.c", "2", "dropped-timeout")])

    def test_windows_text_and_odd_names_are_read(self):
        text = DROPS + "void g(void) {\n  // curfew-lint: ignore\n  curfew_check();\n}\n"
        self.write("a\x1b[2J\u202e.c", "\ufeff" + text.replace("\n", "\r\n"))
        found = FINDING.findall(self.lint(1, ".").stdout)
        self.assertEqual(found, [(r"a\x1b[2J\xe2\x80\xae.c", "3", "dropped-timeout")])

    def test_a_file_that_does_not_compile_is_never_called_clean(self):
        self.write("a.c", '#include "absent.h"\n')
        self.write("b.c", DROPS)
        done = self.lint(125, "a.c", "b.c")
        self.assertIn("a.c:1:10: error: 'absent.h' file not found", done.stderr)
        self.assertIn("b.c:3:3: warning", done.stdout)

    def test_a_misspelt_comment_silences_nothing(self):
        self.write("a.c", DROPS.replace("();", "(); // curfew-lint: ignore(droped)"))
        done = self.lint(125, "a.c")
        self.assertIn("a.c:3:19: error: unknown check 'droped'", done.stderr)
        self.assertIn("[dropped-timeout]", done.stdout)

    def test_bad_usage_says_what_to_do(self):
        self.write("empty/compile_commands.json", "[]")
        self.write("broken/compile_commands.json", "[{")
        for arguments, message in [
            (["absent.c"], "can't read 'absent.c'"),
            (["-Iinclude"], "compiler flags go after --"),
            (["-p"], "needs a value"),
            (["-p", "."], "CMAKE_EXPORT_COMPILE_COMMANDS"),
            (["-p", "empty"], "compile_commands.json"),
            (["-p", "broken"], "can't read"),
            (["--disable", "all"], "unknown check 'all'"),
            (["empty", "--"], "no C or C++ file"),
        ]:
            self.assertIn(message, self.lint(125, *arguments).stderr)
        self.assertIn("blocking-in-timer", self.lint(0, "--help").stdout)

    def test_findings_that_cannot_be_written_are_a_failure(self):
        self.write("a.c", DROPS)
        done = subprocess.run(
            "curfew lint a.c >/dev/full", shell=True, cwd=self.folder, capture_output=True
        )
        self.assertEqual(done.returncode, 125)
        self.assertIn(b"can't write to standard output: No space left", done.stderr)

    def test_the_examples_are_clean(self):
        examples = HERE.parents[1] / "docs" / "examples"
        done = self.lint(None, "-p", os.environ["BUILD_DIR"], examples)
        self.assertIn(done.returncode, (0, 1), done.stderr)
        found = [
            (Path(file).name, Path(file).read_text().splitlines()[int(line) - 1].strip())
            for file, line, _ in FINDING.findall(done.stdout)
        ]
        self.assertEqual(found, [])


if __name__ == "__main__":
    unittest.main()
