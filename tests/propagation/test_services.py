"""The gateway, auth and inventory example, as three processes."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
import unittest
from urllib.parse import urlsplit

PROGRAMS = dict(zip(("auth", "inventory", "gateway"), sys.argv[1:]))


class Services(unittest.TestCase):
    def start(self, name, *arguments, log):
        process = subprocess.Popen(
            [PROGRAMS[name], *arguments],
            stdout=subprocess.PIPE,
            env={**os.environ, "CURFEW_LOG": log + ":stdout"},
        )
        self.addCleanup(process.kill)
        self.processes[name] = process
        return process.stdout.readline().decode().strip()

    def start_all(self, log="json"):
        self.processes = {}
        auth, inventory = self.start("auth", log=log), self.start("inventory", log=log)
        self.gateway = urlsplit(self.start("gateway", auth, inventory, log=log))

    def stop_all(self):
        """Returns each service's log."""
        logs = {}
        for name, process in self.processes.items():
            process.terminate()
            output = process.communicate(timeout=20)[0]
            self.assertEqual(process.returncode, 0)
            logs[name] = [json.loads(line) for line in output.splitlines()]
        return logs

    def get(self, query, headers):
        connection = http.client.HTTPConnection(self.gateway.netloc, timeout=40)
        self.addCleanup(connection.close)
        connection.request("GET", "/?" + query, headers=headers)
        response = connection.getresponse()
        hops = re.findall(
            r"(\w+): (\d+) ms left, depth (\d+), origin (\w+)", response.read().decode()
        )
        return response, {name: (int(ms), int(depth), origin) for name, ms, depth, origin in hops}

    def test_the_budget_shrinks_from_hop_to_hop(self):
        self.start_all()
        deadline = {"x-timex-deadline": "ms=9000;origin=app;depth=1"}
        response, hops = self.get("auth=200ms&inventory=100ms", deadline)
        self.assertEqual(response.status, 200)
        self.assertEqual([hop[1:] for hop in hops.values()], [(1, "app"), (2, "app"), (2, "app")])
        self.assertTrue(9000 >= hops["gateway"][0] >= hops["auth"][0] > 5000, hops)
        self.assertTrue(hops["auth"][0] - 200 >= hops["inventory"][0] > 5000, hops)
        remaining = int(response.getheader("x-timex-remaining-ms"))
        self.assertTrue(hops["inventory"][0] - 100 >= remaining > 4000, remaining)
        self.assertIsNone(response.getheader("x-timex-outcome"))
        self.stop_all()

    def test_a_slow_service_stops_when_the_first_caller_gives_up(self):
        self.start_all()
        self.get("", {"grpc-timeout": "20S"})  # the first request pays for start-up
        start = time.monotonic()
        response, _ = self.get("auth=100ms&inventory=1h", {"grpc-timeout": "1500m"})
        self.assertEqual(response.status, 504)
        self.assertTrue(1.5 <= time.monotonic() - start < 5)
        logs = self.stop_all()
        outcomes = {name: log[-1]["outcome"] for name, log in logs.items()}
        self.assertEqual(outcomes, {"auth": "ok", "inventory": "timeout", "gateway": "timeout"})
        self.assertLessEqual(logs["inventory"][-1]["budget_ns"], 1_400_000_000)

    def test_each_service_keeps_its_own_limits(self):
        self.start_all()
        _, hops = self.get("", {"Connect-Timeout-Ms": "9999999999"})
        self.assertTrue(30000 >= hops["inventory"][0] > 10000 >= hops["auth"][0], hops)
        for headers in {}, {"X-TIMEx-Deadline": "ms=inf"}, {"X-TIMEx-Deadline": "soon"}:
            _, hops = self.get("", headers)
            self.assertLessEqual(hops["gateway"][0], 2000)
            self.assertEqual(hops["gateway"][2], "gateway")
        self.stop_all()

    def test_a_refused_request_goes_no_further(self):
        self.start_all()
        for value, outcome in (
            ("ms=-3", "expired-on-arrival"),
            ("ms=9000;depth=9", "max-depth-exceeded"),
        ):
            response, _ = self.get("", {"X-TIMEx-Deadline": value})
            self.assertEqual(
                (response.status, response.getheader("x-timex-outcome")), (503, outcome)
            )
            self.assertEqual(response.getheader("content-type"), "text/plain")
            self.assertIsNone(response.getheader("x-timex-remaining-ms"))
        logs = self.stop_all()
        self.assertEqual([line["event"] for line in logs["gateway"]], ["header_rejected"] * 2)
        self.assertEqual(logs["auth"] + logs["inventory"], [])

    def test_all_three_join_the_callers_trace(self):
        self.start_all("otlp")
        trace = "0af7651916cd43dd8448eb211c80319c"
        self.get("", {"traceparent": f"00-{trace}-b7ad6b7169203331-01", "grpc-timeout": "20S"})
        for (line,) in self.stop_all().values():
            self.assertEqual(
                line["resourceSpans"][0]["scopeSpans"][0]["spans"][0]["traceId"], trace
            )


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
