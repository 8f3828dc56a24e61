"""Real programs on the virtual clock."""

import ctypes.util
import os
import socket
import subprocess
import unittest

from harness import HOUR, PATIENCE, SUBJECTS, WARP, WarpTest


class Programs(WarpTest):
    def test_sleep_and_date(self):
        result = self.warp("--start", "2030-01-01", "sh", "-c", "sleep 3600; date +%FT%R")
        self.assertEqual((result.stdout, result.stderr), ("2030-01-01T01:00\n", ""))

    def test_timeout_ends_the_slow_and_spares_the_quick(self):
        script = """for length in 2h 59m; do timeout 1h sleep $length; echo $? $(date +%R); done
            timeout -k 1h 1h sh -c 'trap "" TERM; sleep infinity'; echo $? $(date +%R)"""
        result = self.warp("--start", "2030-01-01", "sh", "-c", script)
        self.assertEqual(result.stdout, "124 01:00\n0 01:59\n137 03:59\n")

    def test_processes_wake_in_their_true_order(self):
        script = "for n in 7 2 9 4 1 8 3 6 5; do (sleep ${n}h; echo $n $(date +%H)) & done; wait"
        result = self.warp("--start", "2030-01-01", "sh", "-c", script)
        self.assertEqual(result.stdout.splitlines(), [f"{n} 0{n}" for n in range(1, 10)])

    def test_bash_read(self):
        script = "mkfifo f; read -t 3600 <>f; echo read $SECONDS"
        self.assert_each_took(self.warp("bash", "-c", script), ["read"])

    def test_python(self):
        result = self.warp(self.need("/usr/bin/python3", "python3"), SUBJECTS / "waits.py")
        names = ["sleep", "event", "queue", "handover", "asyncio", "socket", "subprocess", "alarm"]
        self.assert_each_took(result, names)

    def test_node(self):
        result = self.warp(self.need("node", "nodejs"), SUBJECTS / "waits.js")
        self.assert_each_took(result, ["timeout", "interval", "atomics", "child"])

    def test_java(self):
        self.build(self.need("javac", "default-jdk-headless"), "-d", ".", SUBJECTS / "Waits.java")
        # The JVM's own threads wake every second or so, and each time is a jump.
        length = 2 * PATIENCE
        result = self.warp("java", "-XX:-UsePerfData", "-cp", ".", "Waits", length)
        names = ["sleep", "wait", "latch", "queue", "executor"]
        self.assert_each_took(result, names, length)

    def test_cpp(self):
        result = self.warp(os.environ["TEST_CPP"])
        self.assert_each_took(result, ["wait_for", "wait_until", "future", "sleep_for"])

    def test_rust(self):
        self.build(self.need("rustc", "rustc"), "--edition=2021", SUBJECTS / "waits.rs")
        result = self.warp("./waits")
        self.assert_each_took(result, ["sleep", "recv_timeout", "handover", "condvar"])

    def test_redis_expires_a_key_over_tcp(self):
        self.need("redis-server", "redis-server")
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        script = f"""redis-server --bind 127.0.0.1 --port {port} --save '' >/dev/null &
            ask() {{ redis-cli -h 127.0.0.1 -p {port} "$@"; }}
            until ask set key value ex 120 2>/dev/null; do sleep 1; done
            sleep 90; ask exists key; sleep 31; ask exists key; kill $!"""
        self.assertEqual(self.warp("--max", "1h", "sh", "-c", script).stdout, "OK\n1\n0\n")

    def test_each_timer_call_answers_as_the_kernel_s_does(self):
        twin = os.environ["TEST_TWIN"]
        kernel = subprocess.check_output(twin, text=True, timeout=PATIENCE).splitlines()
        self.assertGreater(len(kernel), 500)
        self.assertEqual(self.warp("--start", "+400d", twin).stdout.splitlines(), kernel)

    def test_the_curfew_command(self):
        curfew = os.environ.get("TEST_CURFEW") or self.skipTest("the command isn't built")
        script = f"'{curfew}' run 1h sleep 2h 2>/dev/null; echo $? $(date +%R)"
        result = self.warp("--start", "2030-01-01", "sh", "-c", script, launcher=(curfew, "warp"))
        self.assertEqual(result.stdout, "124 01:00\n")


class Company(WarpTest):
    """The shim beside other things that replace libc's functions."""

    def test_jemalloc(self):
        jemalloc = ctypes.util.find_library("jemalloc") or self.need("", "libjemalloc2")
        env = {"LD_PRELOAD": jemalloc, "MALLOC_CONF": "background_thread:true"}
        result = self.warp(os.environ["TEST_CPP"], env=env)
        self.assert_each_took(result, ["wait_for", "wait_until", "future", "sleep_for"])

    def test_address_sanitizer(self):
        self.build("c++", "-std=c++17", "-fsanitize=address", SUBJECTS / "waits.cpp")
        result = self.warp("./a.out")
        self.assert_each_took(result, ["wait_for", "wait_until", "future", "sleep_for"])

    def test_the_clock_hook_neither_locks_nor_allocates(self):
        self.warp(os.environ["TEST_STRICT_CLOCK"])

    def test_the_injection_shim_in_either_order(self):
        inject = os.environ.get("TEST_INJECT") or self.skipTest("curfew inject isn't built")
        client = f"""if True:
            import socket, sys, time
            start = time.monotonic()
            client = socket.socket()
            client.connect(("127.0.0.1", int(sys.argv[1])))
            try:
                client.recv(1)
            except TimeoutError:
                print("limit", int(time.monotonic() - start))
            start = time.monotonic()
            client = socket.socket()
            client.connect(("127.0.0.1", int(sys.argv[1])))
            client.send(b"x")
            print("delay", int(time.monotonic() - start))
            start = time.monotonic()
            time.sleep({HOUR})
            print("sleep", int(time.monotonic() - start))"""
        limits = (inject, "--read", "1h", "--delay", "write:1h", "--")
        for launcher in [(WARP, *limits), (*limits, WARP)]:
            with self.subTest(launcher[0]), socket.create_server(("127.0.0.1", 0)) as silent:
                port = silent.getsockname()[1]
                result = self.warp("/usr/bin/python3", "-c", client, port, launcher=launcher)
                self.assert_each_took(result, ["limit", "delay", "sleep"])


if __name__ == "__main__":
    unittest.main()
