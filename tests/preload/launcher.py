"""Running programs: the environment, the log, --observe, --fail, and what the shim can't reach."""

import ctypes.util
import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import unittest

from harness import (
    CLEAN,
    INJECT,
    LIMIT,
    SHIM,
    Case,
    inject,
    mute_server,
    python,
    run,
    table_row,
    web_server,
)

HERE = os.path.dirname(__file__)
READ = """
import socket, sys
client = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
print("connected", flush=True)
client.recv(1)
"""
CONNECTS = """
import socket
listener = socket.create_server(("127.0.0.1", 0), backlog=512)
for _ in range(200):
    with socket.socket() as client:
        print(int(client.connect_ex(listener.getsockname()) != 0), end="")
"""


class Running(Case):
    def setUp(self):
        self.port = self.keep(mute_server())
        self.reader = python(READ, str(self.port))

    def test_an_expiry_reaches_curfew_log_even_if_the_program_ends_abruptly(self):
        server = self.keep(socket.create_server(("127.0.0.1", 0)))
        port = server.getsockname()[1]
        program = python("import os, sys\nsys.excepthook = lambda *_: os._exit(3)" + READ, port)
        result = inject(f"--read {LIMIT}", *program, env={"CURFEW_LOG": "problems,stdout"})
        self.assertEqual(result.returncode, 3)
        self.assertRegex(result.stdout, rf"event=injected name=read .* detail=127.0.0.1:{port} ")

    def test_the_status_is_the_programs(self):
        for options in ("--read 1s", "--observe"):
            self.assertEqual(inject(options, "sh", "-c", "exit 7").returncode, 7)
            self.assertEqual(inject(options, "sh", "-c", "kill $$").returncode, -signal.SIGTERM)
            self.assertEqual(inject(options, "/nonexistent").returncode, 127)
            self.assertEqual(inject(options, "/dev/null").returncode, 126)

    def test_an_observed_program_gets_an_inherited_alarm_and_not_its_own_signals(self):
        source = (
            "import os, signal, sys\nsignal.setitimer(0, 0.5)\nos.execv(sys.argv[1], sys.argv[1:])"
        )
        result = run(*python(source, INJECT, "--observe", "sleep", "30"))
        self.assertEqual(result.returncode, -signal.SIGALRM)
        self.assertEqual(inject("--observe", "sh", "-c", "kill $PPID; sleep 0.1").returncode, 0)

    def test_the_program_gets_no_fd_and_keeps_other_preloads(self):
        listing = ["ls", "/proc/self/fd"]
        self.assertEqual(inject("--observe", *listing).stdout, run(*listing).stdout)
        result = inject(
            "--read 1s", "printenv", "LD_PRELOAD", env={"LD_PRELOAD": f"libm.so.6 {SHIM}"}
        )
        self.assertEqual(result.stdout, f"{os.path.realpath(SHIM)}:libm.so.6\n")

    def test_the_shim_works_without_the_launcher(self):
        env = {"LD_PRELOAD": SHIM, "CURFEW_INJECT": "connect=2s  READ=250ms"}
        self.assert_timed_out(run(*self.reader, env=env), "TimeoutError", "read")

    def test_bad_rules_in_the_environment_give_one_line(self):
        for words, message in [
            ("read=soon", "bad read value 'soon'"),
            ("read=1s raed=2s", "unknown key 'raed'"),
            ("read", "bad read value ''"),
            ("rules=x.ini", "only `curfew inject --rules FILE`"),
            ("to=%0a%1b", r"'\\x0a\\x1b'"),
        ]:
            result = run("echo", "ran", env={"LD_PRELOAD": SHIM, "CURFEW_INJECT": words})
            self.assertEqual((result.returncode, result.stdout), (0, "ran\n"))
            self.assertRegex(
                result.stderr, rf"\Acurfew: .*CURFEW_INJECT is ignored: .*{message}.*\n\Z"
            )

    def test_an_expiry_is_logged_once_where_asked(self):
        line = rf"curfew: \S+\[\d+\]: recv on 127.0.0.1:{self.port} timed out: read limit 250ms, waited \d"
        self.assertEqual(len(re.findall(line, inject("--read 250ms", *self.reader).stderr)), 1)
        self.assertNotIn("curfew:", inject("--read 1ms --quiet", *self.reader).stderr)
        folder = self.folder()
        elsewhere = ["sh", "-c", 'cd / && exec "$@"', "sh", *self.reader]
        result = inject(["--read", "250ms", "--log", "a 100%25 log"], *elsewhere, cwd=folder)
        self.assertNotIn("curfew:", result.stderr)
        self.assertRegex((folder / "a 100%25 log").read_text(), rf"\A{line}.*\n\Z")

    def test_the_log_never_lands_in_a_file_that_took_standard_errors_number(self):
        data = self.folder() / "data"
        source = f"import os\nos.close(2)\nkept = open({str(data)!r}, 'w')\nimport sys\nsys.stderr = None\n{READ}"
        self.assertEqual(inject("--read 1ms", *python(source, str(self.port))).returncode, 1)
        self.assertEqual(data.read_text(), "")

    def test_the_most_specific_rule_wins(self):
        ranked = [
            "default",
            self.port,
            "127.0.0.0/8",
            "127.0.0.1",
            f"127.0.0.1:{self.port}",
            "localhost",
        ]
        for count in range(1, len(ranked) + 1):
            options = ["--to", "127.0.0.2", "--read", "9ms", "--to", "::/0", "--read", "9ms"]
            for rank in reversed(range(count)):
                options += ["--to", ranked[rank], "--read", f"{rank + 1}ms"]
            self.assertIn(f"read limit {count}ms", inject(options, *self.reader).stderr)

    def test_a_socket_path_matches_by_any_of_its_names(self):
        folder = self.folder()
        listener = self.keep(socket.socket(socket.AF_UNIX))
        listener.bind(str(folder / "real"))
        listener.listen()
        (folder / "link").symlink_to("real")
        source = "import socket\ns = socket.socket(socket.AF_UNIX)\ns.connect('real')\ns.recv(1)"
        result = inject("--to ./link --read 250ms", *python(source), cwd=folder)
        self.assert_timed_out(result, "TimeoutError", "read")

    def test_a_seed_repeats_the_failures(self):
        def failures(options):
            return inject(f"--quiet --fail connect:25% {options}", *python(CONNECTS)).stdout

        first = failures("--seed 1")
        self.assertTrue(25 < first.count("1") < 75, first)
        self.assertEqual(failures("--seed 1"), first)
        self.assertNotEqual(failures("--seed 2"), first)
        unseeded = inject("--fail connect:0.25", *python(CONNECTS))
        seed = re.search(r"--fail connect with --seed (\d+)", unseeded.stderr)[1]
        self.assertEqual(failures(f"--seed {seed}"), unseeded.stdout)

    def test_a_failed_write_is_a_timeout(self):
        result = inject(
            "--fail write", *python(READ.replace("recv(1)", "send(b'x')"), str(self.port))
        )
        self.assertRegex(result.stderr, "--fail write with(.|\n)*TimeoutError")

    def test_observing_enforces_nothing_and_covers_the_whole_tree(self):
        port = self.keep(web_server(self.folder()))
        fetch = f"curl -sS http://127.0.0.1:{port}/slow"
        result = inject("--observe --read 1ms --fail connect", "sh", "-c", f"{fetch}; {fetch}")
        self.assertEqual((result.returncode, result.stdout), (0, "xx"))
        row = table_row(result.stderr, f"127.0.0.1:{port}")
        self.assertEqual(row["sockets"], 2)
        self.assertTrue(LIMIT * 0.5 <= row["reply"] <= row["total"] <= result.took, row)
        self.assertTrue(LIMIT * 0.5 <= row["read"] and row["connect"] < row["total"], row)

        alone = run(*fetch.split(), env={"LD_PRELOAD": SHIM, "CURFEW_INJECT": "observe"})
        self.assertEqual(table_row(alone.stderr, f"127.0.0.1:{port}")["sockets"], 1)

    def start_observed_hang(self):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        launcher = self.keep(
            subprocess.Popen([INJECT, "--observe", *self.reader], env=CLEAN, **pipes)
        )
        self.addCleanup(launcher.terminate)
        self.assertEqual(launcher.stdout.readline(), "connected\n")
        return launcher

    def test_a_hung_program_that_is_stopped_shows_its_wait(self):
        launcher = self.start_observed_hang()
        self.assertRaises(subprocess.TimeoutExpired, launcher.wait, 1)
        launcher.terminate()
        row = table_row(launcher.communicate(timeout=60)[1], f"127.0.0.1:{self.port}")
        self.assertEqual(launcher.returncode, -signal.SIGTERM)
        self.assertGreaterEqual(row["read"], 0.1)

    def test_the_table_has_no_name_that_could_outlive_a_run(self):
        launcher = self.start_observed_hang()
        with open(f"/proc/{launcher.pid}/maps") as maps:
            shared = [line for line in maps if line.split()[1] == "rw-s"]
        self.assertEqual(
            [line.split(None, 5)[5] for line in shared], ["/memfd:curfew-waits (deleted)\n"]
        )


class Building(Case):
    def compile(self, name, *flags):
        path = self.folder() / name
        built = run("cc", "-O2", "-D_GNU_SOURCE", "-o", path, *flags)
        if built.returncode != 0:
            self.skipTest(f"this compiler can't build it: {built.stderr}")
        return path

    def test_hooks_work_in_an_early_constructor_fortified_and_beside_allocators(self):
        port = str(self.keep(mute_server()))
        source = f"{HERE}/early.c"
        fortified = self.compile("fortified", "-D_FORTIFY_SOURCE=2", source)
        self.assertIn("__read_chk", run("nm", "-D", fortified).stdout)
        # A later entry of LD_PRELOAD is initialised sooner.
        early = self.compile("early.so", "-shared", "-fPIC", source)
        for name, program, preload in [
            ("early", "true", str(early)),
            ("fortified", fortified, ""),
            ("jemalloc", fortified, ctypes.util.find_library("jemalloc")),
            ("ASan", self.compile("asan", "-fsanitize=address", source), ""),
        ]:
            with self.subTest(name):
                if preload is None:
                    self.skipTest(f"{name} isn't installed")
                result = inject("--read 250ms", program, env={"LD_PRELOAD": preload, "PORT": port})
                self.assert_timed_out(result, "read: Connection timed out", "read")

    def test_a_program_out_of_reach_gets_a_warning_or_is_refused(self):
        folder = self.folder()
        (folder / "main.c").write_text("int main(void) { return 3; }\n")
        (folder / "go.c").write_text(
            '__attribute__((section(".go.buildinfo"))) char info[32] = "x";\n'
        )
        static = self.compile("static", "-static", folder / "main.c")
        go = self.compile("go", folder / "main.c", folder / "go.c")
        setuid = self.compile("setuid", folder / "main.c")
        foreign = shutil.copy(setuid, folder / "foreign")
        setuid.chmod(0o4700)
        script = folder / "script"
        script.write_text(f"#!/usr/bin/env {static}\n")
        script.chmod(0o700)
        with open(foreign, "r+b") as header:
            header.seek(18)
            header.write(struct.pack("H", 0x7777))
        for program, reason in [
            (static, "is statically linked"),
            (script, "static' is statically linked"),
            (go, "is a Go program"),
            (setuid, "is setuid"),
        ]:
            warned = inject("--dns 1s", program)
            self.assertEqual(warned.returncode, 3)
            self.assertRegex(warned.stderr, f"warning: .*{reason}.*can't apply")
            refused = inject("--strict", program.name, env={"PATH": str(program.parent)})
            self.assertEqual(refused.returncode, 125)
            self.assertIn(reason, refused.stderr)
        self.assertIn("another architecture", inject("--strict", foreign).stderr)
        self.assertEqual(inject("--strict", "true").stderr, "")

    def test_the_shim_needs_only_libc_and_has_the_probes(self):
        needed = re.findall(r"NEEDED.*\[(.*)\]", run("readelf", "-d", SHIM).stdout)
        self.assertEqual(
            [name for name in needed if not re.match("lib(c|dl|pthread)\\.|ld-", name)], []
        )
        self.assertNotRegex(run("nm", "-D", "--defined-only", SHIM).stdout, " _Z| curfew")
        self.assertRegex(run("readelf", "-n", SHIM).stdout, r"Provider: curfew\s+Name: timeout")


if __name__ == "__main__":
    unittest.main()
