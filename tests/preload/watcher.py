"""The watcher: programs that the shim can't reach."""

import errno
import fcntl
import os
import re
import select
import shutil
import socket
import subprocess
import termios
import time

from harness import GENEROUS, INJECT, full_server, inject, python, run, table_row
from watched import DYNAMIC, STATIC, Watched, main

REFUSING = """
import ctypes, os, struct, sys
rules = [(0x20, 0, 0, 0), (0x15, 0, 1, 438), (6, 0, 0, int(sys.argv[1])), (6, 0, 0, 0x7FFF0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
libc, word = ctypes.CDLL(None), ctypes.c_long
libc.prctl(38, word(1), word(0), word(0), word(0))
assert libc.prctl(22, word(2), struct.pack("HP", len(rules), ctypes.addressof(code))) == 0
os.execv(sys.argv[2], sys.argv[2:])
"""


class Limits(Watched):
    def test_each_limit_ends_a_static_program(self):
        for limit, way, port in [
            ("connect", "read", self.keep(full_server())),
            ("write", "write", self.port),
            ("reply", "ask", self.port),
            ("total", "idle", self.port),
        ]:
            with self.subTest(limit):
                self.assert_cut(inject(f"--{limit} 250ms", STATIC, way, port), limit)
        self.assert_cut(inject("--min-rate 1kB/250ms", STATIC, "read", self.port), "min-rate")

    def stall_a_writer(self, limit):
        """Returns the least and the most time from the last byte taken to the program's error."""
        listener = self.keep(socket.create_server(("127.0.0.1", 0)))
        program = self.start(INJECT, "--write", limit, STATIC, "write", listener.getsockname()[1])
        peer = self.keep(listener.accept()[0])
        for _ in range(5):
            time.sleep(0.02)
            before = after = looked = time.monotonic()
            peer.recv(1 << 22)
        # Its kernel goes on taking bytes until its buffer is full.
        queued = None
        while not select.select([program.stdout], [], [], 0.002)[0]:
            began = time.monotonic()
            now = fcntl.ioctl(peer, termios.FIONREAD, bytes(4))
            if now != queued and any(now):
                before, after, queued = looked, time.monotonic(), now
            looked = began
            self.assertLess(looked - after, 60)
        ended = time.monotonic()
        self.assertRegex(program.stdout.read(), "^(ECONNRESET|EPIPE)")
        return ended - after, ended - before

    def test_write_counts_from_the_last_byte_that_the_peer_took(self):
        least, most = self.stall_a_writer("1s")
        self.assertTrue(1 <= most and least < 1 + GENEROUS, (least, most))

    def test_a_program_that_has_slept_is_looked_at_afresh(self):
        source = """if True:
            import socket, sys, time
            connect = lambda: socket.create_connection(("127.0.0.1", int(sys.argv[1])))
            first = connect()
            time.sleep(0.4)
            first.close()
            second = connect()
            time.sleep(0.4)
            start = time.monotonic()
            try:
                second.recv(1)
            except ConnectionError:
                print("ECONNRESET", time.monotonic() - start)"""
        self.assert_cut(inject("--read 250ms", "env", "-i", *python(source, self.port)), "read")

    def test_bytes_that_come_for_a_sleeping_program_stop_its_clock(self):
        source = """if True:
            import select, socket, sys, time
            client = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
            loop = select.epoll()
            loop.register(client, select.EPOLLIN)
            time.sleep(2.5)
            print(client.recv(1))"""
        listener = self.keep(socket.create_server(("127.0.0.1", 0)))
        command = ["env", "-i", *python(source, listener.getsockname()[1])]
        program = self.start(INJECT, "--read", "2s", *command)
        peer = self.keep(listener.accept()[0])
        time.sleep(0.4)
        peer.send(b"x")
        self.assertEqual(program.communicate(timeout=60), ("b'x'\n", ""))

    def test_a_first_request_in_plain_http2_is_told_from_an_opening(self):
        source = """if True:
            import socket, sys, time
            client = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.send(bytes(33))
            client.recv(100)
            time.sleep(0.03)
            client.send(bytes(9))
            client.send(bytes(int(sys.argv[2])))
            client.settimeout(float(sys.argv[3]))
            client.recv(1)"""
        listener = self.keep(socket.create_server(("127.0.0.1", 0)))
        # A request, then a window update.
        for sent, patience in [(80, 30), (13, 0.6)]:
            command = ["env", "-i", *python(source, listener.getsockname()[1], sent, patience)]
            program = self.start(INJECT, "--reply", "250ms", *command)
            peer = self.keep(listener.accept()[0])
            peer.recv(33)
            peer.send(bytes(24))
            error = program.communicate(timeout=60)[1]
            self.assertRegex(error, "ConnectionReset|BrokenPipe" if sent == 80 else "TimeoutError")

    def test_every_way_of_waiting_is_seen(self):
        for way in ("read", "poll", "select", "epoll", "ring"):
            with self.subTest(way):
                self.assert_cut(inject("--read 250ms", STATIC, way, self.port), "read")

    def test_a_program_that_is_not_waiting_is_left_alone(self):
        result = inject("--read 100ms --write 100ms --reply 100ms", STATIC, "idle", self.port)
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_a_shimmed_program_that_goes_past_the_shim_is_ended(self):
        for way in ("syscall", "ring", "prctl", "seccomp", "exec", "no-fds"):
            with self.subTest(way):
                result = inject("--read 250ms", DYNAMIC, way, self.port)
                self.assert_cut(result, "read", "ECONNRESET|EPIPE|ETIMEDOUT")
        result = inject("--connect 250ms", DYNAMIC, "fastopen", self.keep(full_server()))
        self.assert_cut(result, "connect", "ECONNRESET|EPIPE|ETIMEDOUT")

    def test_what_the_shim_has_is_left_to_it(self):
        for way in ("read", "epoll", "_Fork", "SYS_clone", "clone"):
            result = inject("--read 250ms", DYNAMIC, way, self.port)
            self.assertRegex(result.stdout, "^ETIMEDOUT", way)
            self.assertRegex(result.stderr, r"\Acurfew: .* waited [\d.]+m?s\n\Z")

    def test_a_sandbox_with_no_watcher_is_reported(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
            program = self.start(INJECT, "--shim-only", "--read", "1m", DYNAMIC, "prctl", port)
            with listener.accept()[0] as peer:
                self.assertIn("entering a sandbox", program.stderr.readline())
                peer.send(b"x")
                self.assertEqual(program.wait(60), 0)

    def test_children_are_found_however_they_were_started(self):
        for script in ['"$@"; true', 'env -i "$@"', '(setsid "$@" &) | cat', 'unshare -r "$@"']:
            if "unshare" not in script or run("unshare", "-r", "true").returncode == 0:
                result = inject("--read 250ms", "sh", "-c", script, "sh", STATIC, "read", self.port)
                self.assert_cut(result, "read")

    def test_a_process_in_another_network_namespace_is_watched(self):
        if run("unshare", "-rn", "true").returncode != 0:
            self.skipTest("this system allows no new namespaces")
        source = """if True:
            import fcntl, os, socket, struct, sys
            listener = socket.socket()
            fcntl.ioctl(listener, 0x8914, struct.pack("16sH22x", b"lo", 1))
            listener.bind(("127.0.0.1", 80))
            listener.listen()
            listener.set_inheritable(True)
            os.execv(sys.argv[1], [sys.argv[1], "read", "80"])"""
        self.assert_cut(inject("--read 250ms", "unshare", "-rn", *python(source, STATIC)), "read")

    def test_it_needs_no_privilege_and_leaves_setuid_working(self):
        if os.geteuid() != 0:
            self.skipTest("making a setuid program needs root")
        folder = self.folder()
        folder.chmod(0o755)
        launcher = folder / "tools/curfew/inject/curfew-inject"
        for source, copy in [
            (INJECT, launcher),
            (os.environ["TEST_SHIM"], folder / "lib/preload/libcurfew-preload.so"),
            (STATIC, folder / "static"),
            (shutil.which("sh"), folder / "sh"),
        ]:
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, copy)
        (folder / "sh").chmod(0o4755)
        limited = [launcher, "--read", "250ms"]
        self.assert_cut(run(*limited, folder / "static", "read", self.port, user="nobody"), "read")
        setuid = ["env", folder / "sh", "-pc", "sleep 1; id -u"]
        if run(*setuid[:-1], "id -u", user="nobody").stdout == "0\n":
            result = run(*limited, *setuid, user="nobody")
            self.assertEqual(result.stdout, "0\n")
            self.assertEqual(result.stderr.count("the watcher can't reach"), 1, result.stderr)

    def test_rules_for_destinations_apply(self):
        for to in (f"{self.port - 1}-{self.port}", "127.0.0.0/8", f"localhost:{self.port}"):
            result = inject(f"--read 1ms --to {to} --read 250ms", STATIC, "read", self.port)
            self.assert_cut(result, "read")

    def test_an_excepted_program_has_no_limits(self):
        for program in (STATIC, DYNAMIC):
            for name in (os.path.basename(program), os.path.realpath(program)):
                options = ["--total", "1ms", "--except", name]
                result = inject(options, "timeout", "0.3", program, "read", self.port)
                self.assertEqual((result.returncode, result.stderr), (124, ""))
        self.assert_cut(inject("--read 250ms --except sh", STATIC, "read", self.port), "read")

    def test_an_exception_follows_links(self):
        for program in (STATIC, DYNAMIC):
            link = self.folder() / "link"
            link.symlink_to(program)
            options, found = ["--total", "1ms", "--except", link], {"PATH": f"{link.parent}:/bin"}
            for name in ("link", program):
                result = inject(options, "timeout", "0.3", name, "read", self.port, env=found)
                self.assertEqual((result.returncode, result.stderr), (124, ""))
        self.assert_cut(inject("--read 250ms --except /bin/sh", STATIC, "read", self.port), "read")

    def test_an_inner_launcher_replaces_the_rules(self):
        inner = [INJECT, "--read", "250ms", STATIC, "read", self.port]
        self.assert_cut(inject("--read 1ms", *inner), "read")

    def test_the_status_can_tell_that_a_limit_fired(self):
        for program in (STATIC, DYNAMIC):
            careless = ["sh", "-c", '"$@"; exit 0', "sh", program, "read", self.port]
            self.assertEqual(inject("--error-exitcode 99 --read 1ms", *careless).returncode, 99)
        self.assertEqual(
            inject("--error-exitcode 99 --read 1m", "sh", "-c", "exit 3").returncode, 3
        )

    def test_an_expiry_reaches_the_log_of_events(self):
        event = rf"event=injected name=read .*budget=250ms .*detail=127.0.0.1:{self.port} "
        folder, command = self.folder(), [STATIC, "read", self.port]
        for options in ("--quiet --read 250ms", "--quiet --read 250ms --error-exitcode 9"):
            for stream in ("stdout", "stderr"):
                result = inject(options, *command, env={"CURFEW_LOG": f"problems,{stream}"})
                self.assertEqual(len(re.findall(event, getattr(result, stream))), 1, result)
            inject(options, *command, env={"CURFEW_LOG": "./log"}, cwd=folder)
        self.assertEqual(len(re.findall(event, (folder / "log").read_text())), 2)
        job = self.start(*command)
        result = run(INJECT, "--read", "250ms", "--pid", job.pid, env={"CURFEW_LOG": "1"})
        self.assertRegex(result.stderr, rf"{event}.*value={job.pid}\b")

    def test_waits_are_observed(self):
        result = inject("--observe --read 1ms", "timeout", "1", STATIC, "ask", self.port)
        row = table_row(result.stderr, f"127.0.0.1:{self.port}")
        self.assertEqual((result.returncode, row["sockets"]), (124, 1))
        self.assertTrue(0 < row["read"] <= row["total"] <= result.took and row["reply"] > 0, row)


class Running(Watched):
    def hang(self, *wrapper):
        listener = self.keep(socket.create_server(("127.0.0.1", 0)))
        program = self.start(*wrapper, STATIC, "ask", listener.getsockname()[1])
        peer = self.keep(listener.accept()[0])
        peer.recv(1)
        return program, peer

    def test_a_hung_job_is_freed_and_a_stranger_is_not(self):
        stranger, its_peer = self.hang()
        job, _ = self.hang("sh", "-c", '"$@"; exit 0', "sh")
        result = run(INJECT, "--read", "250ms", "--error-exitcode", 9, "--pid", job.pid)
        self.assertEqual((result.returncode, job.wait(60)), (9, 0))
        result.stdout = job.stdout.read()
        self.assert_cut(result, "read")
        its_peer.send(b"x")
        self.assertEqual(stranger.wait(60), 0)

    def test_a_question_from_before_the_watcher_came_keeps_its_age(self):
        job, _ = self.hang()
        time.sleep(1)
        result = run(INJECT, "--reply", "250ms", "--pid", job.pid)
        self.assertRegex(result.stderr, r"reply limit 250ms, waited (9\d\dms|[\d.]+s)")

    def test_it_is_observed_until_the_watcher_is_interrupted(self):
        job, peer = self.hang()
        result = run("timeout", "--preserve-status", 1, INJECT, "--observe", "--pid", job.pid)
        self.assertEqual(result.returncode, 0)
        self.assertGreater(
            table_row(result.stderr, f"127.0.0.1:{peer.getsockname()[1]}")["read"], 0
        )
        peer.send(b"x")
        self.assertEqual(job.wait(60), 0)

    def test_bad_uses_are_refused(self):
        job, _ = self.hang()
        for options, message in [
            ("--read 1s --pid 2147483647", "no such process"),
            ("--read 1s --pid x", "the id of one process"),
            (f"--pid {job.pid}", "needs --observe or a limit"),
            (f"--read 1s --pid {job.pid} true", "leave out the program"),
            (f"--read 1m --dns 1s --strict --pid {job.pid}", "--dns can't apply"),
        ]:
            result = run(INJECT, *options.split())
            self.assertEqual(result.returncode, 125)
            self.assertIn(message, result.stderr)


class Harmless(Watched):
    def test_no_socket_is_held_after_the_program_closes_it(self):
        source = """if True:
            import os, socket, sys, time
            own = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
            time.sleep(0.2)
            own.close()
            os.close(int(sys.argv[2]))
            sys.stdin.read()"""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            with socket.create_connection(listener.getsockname()) as inherited:
                program = python(source, listener.getsockname()[1], inherited.fileno())
                options = {"stdin": subprocess.PIPE, "pass_fds": [inherited.fileno()]}
                self.start(INJECT, "--connect", "1ms", "env", "-i", *program, **options)
            for _ in range(2):
                with listener.accept()[0] as peer:
                    self.assertTrue(select.select([peer], [], [], 60)[0])
                    self.assertEqual(peer.recv(1), b"")

    def test_a_reused_fd_starts_afresh(self):
        source = """if True:
            import select, socket, sys
            for _ in range(30):
                with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as client:
                    assert not select.select([client], [], [], 0.05)[0]"""
        result = inject("--read 1s --total 1s", "env", "-i", *python(source, self.port))
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_a_refusal_is_one_line_or_stops_a_strict_run(self):
        for action in (0x50000 | errno.EPERM, 0x80000000):  # an error, and death
            refused = [*python(REFUSING, action), INJECT, "--read", "250ms"]
            result = run(*refused, DYNAMIC, "read", self.port)
            self.assertRegex(result.stderr, r"\A.*warning: .*Go or static.*SYS_PTRACE.*\ncurfew: ")
            self.assertRegex(result.stdout, "^ETIMEDOUT")
            self.assertEqual(run(*refused, "--strict", "true").returncode, 125)
            self.assertEqual(run(*refused, "--shim-only", "true").stderr, "")


if __name__ == "__main__":
    main()
