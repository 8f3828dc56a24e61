"""--reply and --min-rate in the shim, with real clients over TLS and HTTP/2."""

import concurrent.futures
import shutil
import subprocess
import sys
import unittest

from harness import CLEAN, GENEROUS, Case, inject, python, run

LIMIT = 0.8  # a loaded machine's TLS handshake takes less
# Prints a port each for HTTP/1.1 over TLS, the same with TLS 1.2, and HTTP/2 with TLS and without.
# A relay in front of each stands for a round trip, so that a request is out before the tickets come.
SERVER = """
const fs = require("fs"), http2 = require("http2"), https = require("https"), net = require("net");
const keys = { key: fs.readFileSync("key.pem"), cert: fs.readFileSync("cert.pem") };
const repeat = (reply, size, times) => {
  const timer = setInterval(() => (times-- ? reply.write("x".repeat(size)) : reply.end()), 20);
  reply.on("close", () => clearInterval(timer));
};
const answer = (request, reply) => {
  if (request.url == "/") reply.end("whole");
  if (request.url == "/quiet") { reply.write("wh"); setTimeout(() => reply.end("ole"), 1500); }
  if (request.url == "/drip") repeat(reply, 1, -1);
  if (request.url == "/steady") repeat(reply, 5000, 80);
};
const listen = server => new Promise(done =>
  server.on("sessionError", () => {}).listen(0, "127.0.0.1", () => done(server.address().port)));
const relay = port => net.createServer(client => {
  const server = net.connect(port, "127.0.0.1");
  server.on("data", bytes => setTimeout(() => client.write(bytes), 20));
  client.pipe(server);
  for (const end of [client, server]) end.on("error", () => { client.destroy(); server.destroy(); });
});
Promise.all([
  https.createServer(keys, answer),
  https.createServer({ ...keys, maxVersion: "TLSv1.2" }, answer),
  http2.createSecureServer(keys, answer),
  http2.createServer(answer),
].map(server => listen(server).then(relay).then(listen))).then(ports => console.log(ports.join(" ")));
process.stdin.on("end", () => process.exit()).resume();
"""
# Fetches each path in turn on one connection. A number in place of one is a pause.
NODE = """
const [version, site, ...steps] = process.argv.slice(1), options = { rejectUnauthorized: false };
const fail = error => { console.error(error.message); process.exit(1); };
const https = require("https"), agent = new https.Agent({ keepAlive: true, ...options });
const session = version == "2" && require("http2").connect(site, options).on("error", fail);
const get = path => new Promise(done => {
  const show = reply => reply.on("error", fail).on("end", done).pipe(process.stdout, { end: false });
  session ? show(session.request({ ":path": path })) : https.get(site + path, { agent }, show).on("error", fail);
});
(async () => {
  for (const step of steps) await (+step ? new Promise(done => setTimeout(done, +step)) : get(step));
  process.stdout.write("", () => process.exit());
})();
"""
URLLIB = """
import ssl, sys, urllib.request
print(urllib.request.urlopen(sys.argv[1], context=ssl._create_unverified_context()).read().decode())
"""


class Replies(Case):
    def setUp(self):
        folder = self.folder()
        files = "-keyout key.pem -out cert.pem -subj /CN=test"
        made = run(*f"openssl req -x509 -newkey rsa:2048 -nodes {files}".split(), cwd=folder)
        self.assertEqual(made.returncode, 0, made.stderr)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        server = self.keep(subprocess.Popen(["node", "-e", SERVER], cwd=folder, env=CLEAN, **pipes))
        self.tls13, self.tls12, self.h2, self.h2c = (
            f"{scheme}://127.0.0.1:{port}"
            for scheme, port in zip(["https"] * 3 + ["http"], server.stdout.readline().split())
        )

    def check(self, option, ended, spared, body):
        def attempt(command):
            return inject(f"--error-exitcode 99 {option}", "timeout", GENEROUS, *command)

        with concurrent.futures.ThreadPoolExecutor(6) as pool:
            results = list(pool.map(attempt, ended + spared))
        for command, result in zip(ended + spared, results):
            with self.subTest([word[:30] for word in command]):
                if command in ended:
                    self.assertEqual(result.returncode, 99)
                    self.assertRegex(result.stderr, f"{option[2:].replace(' ', ' limit ')}, waited")
                    self.assertGreaterEqual(result.took, LIMIT)
                else:
                    self.assertEqual((result.returncode, result.stderr), (0, ""))
                    self.assertIn(body, result.stdout)

    def clients(self, path):
        curl = ["curl", "-sSk"]
        return [
            [*curl, self.tls13 + path],
            [*curl, self.tls12 + path],
            [*curl, self.h2 + path],
            [*curl, "--tls-max", "1.2", self.h2 + path],
            [*curl, "--http2-prior-knowledge", self.h2c + path],
            ["wget", "-qO-", "--tries=1", "--no-check-certificate", self.tls13 + path],
            python(URLLIB, self.tls13 + path),
            *self.nodes(path),
        ]

    def nodes(self, *steps):
        ways = [("1", self.tls13), ("2", self.h2), ("2", self.h2c)]
        return [["node", "-e", NODE, *way, *steps] for way in ways]

    def test_an_unanswered_request_ends_but_not_a_quiet_stream_or_an_idle_connection(self):
        # A first request that is short enough can't be told from HTTP/2's preface.
        ended = self.clients("/never" + "-ever" * 12) + self.nodes("/", "/never")
        spared = self.clients("/quiet") + self.nodes("/", "1500", "/") + self.nodes("1500", "/")
        self.check("--reply 800ms", ended, spared, "whole")

    def test_a_drip_ends_but_not_a_long_download_or_an_idle_connection(self):
        ended = self.clients("/drip")[::3]
        spared = self.clients("/steady")[::3] + self.nodes("/", "1500", "/steady")[:2]
        self.check("--min-rate 10kB/800ms", ended, spared, "x" * 400_000)


if __name__ == "__main__":
    if missing := [name for name in ("curl", "node", "openssl", "wget") if not shutil.which(name)]:
        print("skipped: install", *missing)
        sys.exit(77)
    unittest.main()
