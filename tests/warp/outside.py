"""A reader outside the tree is never overtaken, and one inside it is no reason to wait."""

import os
import pty
import socket
import subprocess
import sys
import time
import unittest

from harness import PATIENCE, SUBJECTS, WARP, WarpTest

WRITER = (sys.executable, "-S", SUBJECTS / "writer.py")
WAYS = ["write", "poll", "select", "epoll", "edge"]
SIZE = 1 << 19


class Outside(WarpTest):
    def assert_delivers(self, process, fd):
        """Reads a little, dawdles until the writer must be blocked, and reads the rest."""
        count = len(os.read(fd, 1))
        time.sleep(0.1)
        try:
            while count < SIZE and (chunk := os.read(fd, SIZE)):
                count += len(chunk)
        except OSError:
            pass  # how a terminal ends
        errors = process.communicate(timeout=PATIENCE)[1]
        self.assertEqual((process.returncode, errors, count), (0, "", SIZE))

    def test_standard_output_as_a_pipe(self):
        for way in WAYS:
            with self.subTest(way):
                process = self.start(*WRITER, way)
                self.assert_delivers(process, process.stdout.fileno())

    def test_a_program_that_writes_through_stdio(self):
        process = self.start("timeout", "1h", "head", "-c", SIZE, "/dev/zero")
        self.assert_delivers(process, process.stdout.fileno())

    def test_a_program_that_splices(self):
        process = self.start(*WRITER, "splice")
        self.assert_delivers(process, process.stdout.fileno())

    def test_a_program_whose_calls_the_launcher_may_not_see(self):
        as_user = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.getuid() == 0 else ()
        process = self.start(*WRITER, "hidden", launcher=(*as_user, WARP))
        self.assert_delivers(process, process.stdout.fileno())

    def test_a_named_pipe(self):
        os.mkfifo(self.folder / "pipe")
        for way in WAYS:
            with self.subTest(way):
                process = self.start(*WRITER, way, "pipe")
                with open(self.folder / "pipe", "rb") as pipe:
                    self.assert_delivers(process, pipe.fileno())

    def test_a_terminal(self):
        for way in "write", "poll":
            master, slave = pty.openpty()
            self.addCleanup(os.close, master)
            self.addCleanup(os.close, slave)
            with self.subTest(way):
                self.assert_delivers(self.start(*WRITER, way, os.ttyname(slave)), master)

    def serve(self, listener, address, ways):
        listener.settimeout(PATIENCE)
        for way in ways:
            with self.subTest(way):
                process = self.start(*WRITER, way, address)
                with listener.accept()[0] as peer:
                    self.assert_delivers(process, peer.fileno())

    def test_a_unix_socket(self):
        with socket.create_server(str(self.folder / "s"), family=socket.AF_UNIX) as listener:
            self.serve(listener, "s", ["write", "select", "epoll"])

    def test_tcp(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            self.serve(listener, listener.getsockname()[1], ["write", "poll", "edge"])

    def test_a_file_system_in_user_space(self):
        (self.folder / "mount").mkdir()
        server = ("unshare", "--mount", sys.executable, SUBJECTS / "slow_mount.py", "mount")
        probe = subprocess.run([*server, "true"], cwd=self.folder, capture_output=True)
        if probe.returncode != 0:
            self.skipTest("it needs /dev/fuse, and the right to mount")
        result = self.warp(
            "timeout", "1h", "stat", "mount/file", launcher=(*server, WARP), status=1
        )
        self.assertIn("No such file", result.stderr)


class Inside(WarpTest):
    def assert_times_out(self, setup):
        """`setup` makes something that it never reads, and names it in `address`."""
        program = f"""if True:
            import os, pty, socket, subprocess, sys
            for way in {WAYS}:
                {setup}
                subprocess.run([*sys.argv[1:], way, str(address)])"""
        result = self.warp(sys.executable, "-c", program, *WRITER)
        self.assertEqual(result.stderr, "timed out\n" * len(WAYS))

    def test_a_pipe(self):
        self.assert_times_out("os.mkfifo(address := way); os.open(way, os.O_NONBLOCK)")

    def test_a_terminal(self):
        self.assert_times_out("address = os.ttyname(pty.openpty()[1])")

    def test_a_unix_socket(self):
        self.assert_times_out("s = socket.create_server(address := way, family=socket.AF_UNIX)")

    def test_tcp(self):
        listen = "s = socket.create_server(('127.0.0.1', 0)); address = s.getsockname()[1]"
        self.assert_times_out(listen)

    def test_a_slow_reader_with_a_writer_blocked_behind_it(self):
        script = "yes | (sleep 1h; head -n 1; date +%R)"
        self.assertEqual(self.warp("--start", "00:00", "sh", "-c", script).stdout, "y\n01:00\n")


if __name__ == "__main__":
    unittest.main()
