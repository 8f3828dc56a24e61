"""`curfew run --dump` and `--report`."""

import json
import os
import signal
import socket
import sys
import unittest
from pathlib import Path

from harness import RUN, CommandTest, sh, state_of

NASTY = "a\"b\\c\n\x1b]0;x\x07\u202e\x9b é'"


class Dump(CommandTest):
    def dump_of(self, code, *arguments, before=(), threads=1):
        """`code` calls ready() just before it blocks."""
        prelude = "import os, select, socket, sys, threading, time\n"
        prelude += "def ready(): os.write(1, b'%d\\n' % os.getpid())\n"
        (self.folder / "hang.py").write_text(prelude + code)
        command = [*sh('"$@"; true'), "sh", sys.executable, "-S", "hang.py", *arguments]
        process = self.start([*before, *RUN, "--dump", "1m", *command])
        self.pid = self.leftover_from(process)
        tasks = Path(f"/proc/{self.pid}/task")
        self.assert_eventually(
            lambda: [state_of(task.name) for task in tasks.iterdir()] == ["S"] * threads
        )
        process.send_signal(signal.SIGALRM)
        self.assertEqual(self.finish(process).returncode, 124)
        if "can't be seen from here" in process.err:
            self.skipTest("this sandbox hides other processes' system calls")
        return process.err

    def listen(self, family, address):
        server = socket.socket(family)
        self.addCleanup(server.close)
        server.bind(address)
        server.listen()
        return server.getsockname()

    def test_the_tree_is_indented_and_a_tcp_peer_is_named(self):
        port = self.listen(socket.AF_INET, ("127.0.0.1", 0))[1]
        code = f"s = socket.socket(); s.connect(('127.0.0.1', {port})); ready(); s.recv(1)"
        dump = self.dump_of(code, before=self.refusing("pidfd"))
        self.assertRegex(dump, rf"\n  \d+ sh -c .*\n +sleeping in wait4 .*\n    {self.pid} ")
        self.assertRegex(dump, rf"in recvfrom on fd 3 \(tcp 127.0.0.1:\d+ -> 127.0.0.1:{port}\)")

    def test_sockets_behind_poll_select_and_epoll_are_named(self):
        port = self.listen(socket.AF_INET, ("127.0.0.1", 0))[1]
        for wait in (
            "p = select.poll(); p.register(s, 1); ready(); p.poll()",
            "p = select.epoll(); p.register(s, 1); ready(); p.poll()",
            "ready(); select.select([s], [], [])",
        ):
            dump = self.dump_of(f"s = socket.socket(); s.connect(('127.0.0.1', {port})); {wait}")
            self.assertIn(f"-> 127.0.0.1:{port})", dump)

    def test_an_ipv6_listener_is_named(self):
        try:
            self.listen(socket.AF_INET6, ("::1", 0))
        except OSError:
            self.skipTest("there is no IPv6 loopback")
        code = "s = socket.socket(10); s.bind(('::1', 0)); s.listen(); ready(); s.accept()"
        self.assertRegex(self.dump_of(code), r"accept4 on fd 3 \(tcp listening on \[::1\]:\d+\)")

    def test_a_unix_peer_is_named(self):
        path = self.listen(socket.AF_UNIX, str(self.folder / "sock"))
        dump = self.dump_of(
            "s = socket.socket(1); s.connect(sys.argv[1]); ready(); s.recv(1)", path
        )
        if "(socket:[" in dump:
            self.skipTest("this sandbox refuses pidfd_getfd")
        self.assertIn(f"unix socket -> {path} of process {os.getpid()}", dump)

    def test_files_and_threads_are_named_and_stay_text(self):
        os.mkfifo(self.folder / "fi\x1bfo")
        code = "threading.Thread(target=time.sleep, args=[60]).start()\n"
        code += "time.sleep(0.2); ready(); os.open('fi\\x1bfo', 0)"
        dump = self.dump_of(code, NASTY, b"\xff", threads=2)
        self.assertRegex(dump, r"thread \d+ \S+: sleeping in openat on \$'fi\\033fo'\n")
        self.assertEqual(dump.count("  thread "), 2)
        self.assertIn(r"""$'a"b\\c\n\033]0;x\a\342\200\256\302\233 é\'' $'\377'""", dump)
        self.assertTrue(dump.replace("\n", "").isprintable())

    def test_threads_that_wait_alike_share_a_line_that_names_them_all(self):
        code = """def named(name, wait):
    def body():
        open("/proc/thread-self/comm", "wb", 0).write(name.encode())
        started.release(); wait()
    threading.Thread(target=body).start(); started.acquire()
started, never = threading.Semaphore(0), threading.Event()
for n in range(40): named(f"pool-{n}", never.wait)
for c in "abcdefghijklmnopqrstuvwxyz": named(f"own-{c}", never.wait)
named("reader", lambda: os.read(os.pipe()[0], 1))
time.sleep(0.2); ready(); time.sleep(60)"""
        dump = self.dump_of(code, threads=68)
        self.assertRegex(dump, r"66 threads sleeping in futex:\n +pool-0 and 39 like it, own-a,")
        self.assertIn("own-z\n", dump)
        self.assertRegex(dump, r"thread \d+ reader: sleeping in read on fd")


class Report(CommandTest):
    def report(self):
        text = (self.folder / "r.json").read_text(encoding="utf-8")
        self.assertTrue(text.replace("\n", "").isprintable())
        return json.loads(text)

    def assert_reports(self, words, env=None, **expected):
        process = self.call([*RUN, "--report", "r.json", *words], env=env)
        report = self.report()
        self.assertEqual({key: report[key] for key in expected}, expected)
        self.assertEqual(report["exit_status"] % 128, abs(process.returncode))
        return report

    def test_each_outcome_is_told_apart(self):
        check = self.assert_reports
        check(["0", *sh("exit 124")], outcome="exited", limit=None, limit_ms=None, exit_code=124)
        check(["1m", *sh("kill $$")], outcome="signalled", signal="TERM", exit_code=None, killed=[])
        check(["1m", "/no/such"], outcome="not_started", error="No such file or directory")
        check(["1m", *sh("kill -KILL $PPID")], outcome="status_lost", survivors=True)
        sleep = ["sleep", "60"]
        report = check(["0.1", *sleep], outcome="timeout", limit="total", kill_needed=False)
        self.assertEqual(report["limit_ms"], 100)
        self.assertGreaterEqual(report["elapsed_ms"], 100)
        check(["--idle", "50ms", "1m", *sleep], limit="idle", limit_ms=50)
        check(["1m", *sleep], env={"CURFEW_DEADLINE": "50ms"}, limit="inherited")
        check(["1m", *sleep], env={"CURFEW_DEADLINE": "0"}, limit="inherited", pid=None)

    def test_what_was_killed_is_listed_with_its_signal(self):
        script = "(trap '' TERM; exec sh -c 'echo $$; kill -STOP $$; exec sleep 60') & wait"
        for number, outcome in ((signal.SIGALRM, "timeout"), (signal.SIGTERM, "interrupted")):
            process = self.start([*RUN, "--report=r.json", "-k", "0.5", "1m", *sh(script)])
            deaf = self.leftover_from(process)
            process.send_signal(number)
            self.finish(process)
            report = self.report()
            signals = {entry["pid"]: entry["signal"] for entry in report["killed"]}
            self.assertEqual((signals[deaf], len(signals)), ("KILL", 2))
            self.assertEqual((report["signal"], report["outcome"]), ("TERM", outcome))
            self.assertEqual(report["killed"][0]["command"], sh(script))
            self.assertTrue(report["kill_needed"])

    def test_survivors_and_leftovers_are_named(self):
        script = sh("sleep 60 >&- 2>&- & echo $!")
        for before, options in (([], []), (self.refusing("signals"), ["--reap", "-k", "10ms"])):
            process = self.start([*before, *RUN, *options, "--report=r.json", "1m", *script])
            leftover = self.leftover_from(process)
            self.finish(process)
            report = self.report()
            self.assertEqual([entry["pid"] for entry in report["left_alive"]], [leftover])
            self.assertEqual(report["survivors"], bool(before))
        self.assertIn(f"outlived KILL ({leftover} sleep)", process.err)

    def test_the_report_is_there_whatever_the_command_did_to_it(self):
        for script in (
            "rm -r ../out; mkdir ../out",
            "rm -r ../out",
            "mv r.json old",
            "seq 9999 >r.json",
            "echo >new; mv new r.json",
        ):
            (self.folder / "out").mkdir(exist_ok=True)
            self.call([*sh('cd out; exec "$@"'), "sh", *RUN, "--report=r.json", "1m", *sh(script)])
            report = json.loads((self.folder / "out/r.json").read_text())
            self.assertEqual(report["exit_code"], 0, script)

    def test_the_memory_of_processes_that_run_at_once_is_added_up(self):
        hold = "import os, time; block = b'x' * (40 << 20); os.mkdir(str(os.getpid()))\n"
        hold += "while len(os.listdir()) < 4: time.sleep(0.01)\ntime.sleep(1)"
        three = [*sh('"$@" & "$@" & "$@"; wait'), "sh", sys.executable, "-S", "-c", hold]
        report = self.assert_reports(["1m", *three], exit_code=0)
        self.assertIn(report["peak_memory_bytes"] >> 20, range(120, 200))

    def test_command_lines_stay_text(self):
        words = ["true", NASTY, "", b"\xff\xc0\x80\xed\xa0\x80"]
        self.assert_reports(["1m", *words], command=["true", NASTY, "", "\ufffd" * 6])

    def test_a_bad_path_is_refused_before_the_command_starts(self):
        process = self.call([*RUN, "--report", "no/such/r.json", "1m", "echo", "ran"])
        self.assertEqual((process.returncode, process.out), (125, ""))

    def test_a_report_that_cannot_be_written_is_an_error(self):
        process = self.call([*RUN, "--report", "/dev/full", "1m", "true"])
        self.assertEqual(process.returncode, 125)
        self.assertIn("No space left", process.err)

    def test_a_report_on_standard_output_follows_the_commands_own(self):
        with open(self.folder / "log", "w") as log:
            self.call([*RUN, "--report", "/dev/stdout", "1m", "echo", "first"], stdout=log)
        first, rest = (self.folder / "log").read_text().split("\n", 1)
        self.assertEqual((first, json.loads(rest)["exit_code"]), ("first", 0))


unittest.main()
