"""The launcher's options and rules files, through --check."""

import unittest

from harness import INJECT, Case, run

RULES = """\
# Limits for everything
connect = 2s
read = 5s

[db.example:5432]
read = 1m30s
dns = 500ms

[10.0.0.0/8]
fail = write:0.25

[[::1]:6379]
delay = read:20ms

[/run/a rather long folder name/and another one, just as long/café.sock]
total = inf
"""
UNDERSTOOD = RULES.replace("# Limits for everything", "[default]").replace(
    "read = 1m30s\ndns = 500ms", "dns = 500ms\nread = 1m30s"
)


class Rules(Case):
    def check(self, *options):
        result = run(INJECT, *options, "--check")
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def refusal(self, *options):
        result = run(INJECT, *options, "--", "echo", "ran")
        self.assertEqual((result.returncode, result.stdout), (125, ""))
        self.assertEqual(result.stderr.count("\n"), 1, result.stderr)
        return result.stderr

    def file(self, content):
        path = self.folder() / "rules.ini"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def test_a_file_reads_the_same_however_it_was_saved(self):
        loud = RULES.replace("read", "READ").replace("db.example", "DB.Example.")
        forms = {
            "as printed": UNDERSTOOD,
            "CRLF": RULES.replace("\n", "\r\n"),
            "CR": RULES.replace("\n", "\r"),
            "no final newline": RULES.rstrip(),
            "other case": loud.replace("ms", "MS").replace("write", "Write"),
            "joined from files with marks": RULES.replace("\n[", "\n\ufeff["),
            "indented": RULES.replace("\n", "\n \t"),
            "blank lines": RULES.replace("\n", "\n\n \n"),
            "comments": RULES.replace("\n", " # why\n; " + "long " * 100 + "\n"),
            "no-break spaces": RULES.replace(" = ", "\u00a0=\u00a0").replace("5s", "5s\u00a0; why"),
            "colons and quotes": RULES.replace("= 2s", ': "2 seconds"').replace("0.25", "25%"),
        }
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
            forms[encoding] = RULES.encode(encoding)
            forms[f"{encoding} with a mark"] = f"\ufeff{RULES}".encode(encoding)
        for name, content in forms.items():
            with self.subTest(name):
                self.assertEqual(self.check("--rules", self.file(content)), UNDERSTOOD)

    def test_a_bad_file_is_refused_with_its_line(self):
        for line, message in [
            ("raed = 5s", "unknown key 'raed'"),
            ("read = soon", "bad read value 'soon'"),
            ("read =", "bad read value ''"),
            ("read = 0", "use inf for no limit"),
            ("read = 1,5s", "comma"),
            ("read 5s", "expected KEY = VALUE"),
            ("fail = read:2", "bad fail value"),
            ("delay = total:1s", "bad delay value"),
            ("quiet = maybe", "use yes or no"),
            ("[db:99999]", "a port is a number"),
            ('log = "a #1"', "the quote isn't closed"),
            ("[db", "ends with"),
            ("log = /" + "x" * 5000, "longer than 4096"),
            ("x" * 300 + " = 1", "expected KEY = VALUE"),
            ("log = /a%00b", "zero byte"),
            ("read = \u202e5s", r"'\\xe2\\x80\\xae5s'"),
            ("[a..b]", "use HOST"),
            ("read = \x1b[2J", r"'\\x1b\[2J'"),
        ]:
            for encoding in ("utf-8", "utf-16"):
                with self.subTest(line):
                    path = self.file(f"# one\r\n\r\n{line}\r\nalso bad\r\n".encode(encoding))
                    self.assertRegex(self.refusal("--rules", path), f"rules.ini:3: .*{message}")

    def test_a_file_that_cannot_be_read_is_refused(self):
        self.assertIn("No such file", self.refusal("--rules", self.folder() / "none"))
        self.assertIn("Is a directory", self.refusal("--rules", self.folder()))
        self.assertIn("larger than", self.refusal("--rules", "/dev/zero"))
        self.assertIn("isn't text", self.refusal("--rules", self.file(b"read = 5s\0\n")))
        self.assertIn("valid UTF-16", self.refusal("--rules", self.file(b"\xff\xfer\0e")))

    def test_a_legacy_code_page_is_refused_except_in_a_comment(self):
        path = self.file("# café\nlog = /tmp/café.log\n".encode("cp1252"))
        self.assertRegex(self.refusal("--rules", path), "rules.ini:2: .* isn't UTF-8")

    def test_a_file_may_be_one_mebibyte_and_no_more(self):
        largest = b"read = 5s\n".rjust(1 << 20, b"\n")
        self.assertEqual(self.check("--rules", self.file(largest)), "[default]\nread = 5s\n")
        self.assertIn("larger than 1 MiB", self.refusal("--rules", self.file(largest + b"\n")))

    def test_what_is_printed_reads_back_as_the_same_rules(self):
        log = "/" + "a long folder/" * 30 + "'100%25' #1 ;2\x1b\udcff\u00a0 "
        printed = self.check("--log", log, "--to", "default.", "--read", "1s")
        self.assertIn("folder/%27100%2525%27 %231 %3b2%1b%ff%c2%a0%20\n", printed)
        self.assertIn("[default.]\nread = 1s", printed)
        self.assertEqual(self.check("--rules", self.file(printed)), printed)

    def test_flags_override_a_file_wherever_they_stand(self):
        understood = self.check("--read", "9s", "--rules", self.file(RULES), "--connect=1s")
        self.assertEqual(understood, UNDERSTOOD.replace("= 5s", "= 9s").replace("= 2s", "= 1s"))

    def test_destinations_are_understood(self):
        for given, understood in [
            ("5432", "*:5432"),
            (":5432", "*:5432"),
            ("Db_1:*", "db_1"),
            ("10.1.2.3/8:443", "10.0.0.0/8:443"),
            ("::1", "::1"),
            ("[fd00::1/8]:53", "[fd00::/8]:53"),
            ("::ffff:10.0.0.1", "10.0.0.1"),
            ("@Abstract", "@Abstract"),
            ("8000-8100", "*:8000-8100"),
            ("db:80-90", "db:80-90"),
            ("*.Example.com:443", "*.example.com:443"),
            (".example.com.", ".example.com"),
            ("global.", "global."),
        ]:
            self.assertIn(f"\n[{understood}]", self.check("--to", given, "--read", "1s"))

    def test_a_domain_is_explained_and_reads_back(self):
        printed = self.check("--to", ".example.com", "--read", "1s")
        self.assertIn("[.example.com] ; the domain itself, and the hosts below it\n", printed)
        self.assertEqual(self.check("--rules", self.file(printed)), printed)

    def test_other_words_for_the_default_mean_it(self):
        for word in ("global", "Defaults"):
            path = self.file(f"[db]\nread = 2s\n[{word}]\nread = 1s\n")
            self.assertEqual(
                self.check("--rules", path), "[default]\nread = 1s\n\n[db]\nread = 2s\n"
            )

    def test_a_section_that_cannot_match_loads_with_a_warning(self):
        for section, cause in [
            ("general", "taken as a host name"),
            ("10.0.0.1-10.0.0.9", "give a network"),
            ("10.0.0.x:80", "no wildcards"),
            ("8100-8000", "goes upwards"),
            ("db.5432", "after a colon"),
            ("redis.sock", "starts with / or ./"),
            ("0.0.0.0:80", "not all of them"),
            ("fd00::5:80", "after brackets"),
            ("8000-8100", "no port"),
        ]:
            key = "dns" if cause == "no port" else "read"
            result = run(INJECT, "--rules", self.file(f"[{section}]\n{key} = 1s\n"), "--check")
            self.assertEqual(result.returncode, 0)
            self.assertRegex(result.stderr, rf"\A.*{section}\] may never match: .*{cause}.*\n\Z")

    def test_only_an_ipv6_address_that_seems_to_end_in_a_port_draws_a_warning(self):
        result = run(INJECT, "--to", "::1:6379", "--read", "1s", "--check")
        self.assertEqual(result.returncode, 0)
        self.assertIn("a port goes after brackets", result.stderr)
        for to in ("::1", "[::1]:6379", "fd00::6379", "fd00::1:2", "fd00::1:8a", "10.1.0.80"):
            result = run(INJECT, "--to", to, "--read", "1s", "--check")
            self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_rates_and_exceptions_read_back(self):
        for given, understood in [
            ("10kB/30s", "10kB/30s"),
            ("1.5 MiB / min", "1572864B/1m"),
            ("2000k/s", "2MB/1s"),
            ("OFF", "off"),
        ]:
            printed = self.check("--min-rate", given, "--except", "a b", "--error-exitcode", "9")
            self.assertEqual(
                printed, f"error-exitcode = 9\nexcept = a b\n\n[default]\nmin-rate = {understood}\n"
            )
            self.assertEqual(self.check("--rules", self.file(printed)), printed)

    def test_bad_options_are_refused(self):
        for options, message in [
            ("--raed 5s", "unknown option '--raed'"),
            ("--re 5s", "unknown option '--re'"),
            ("--read -1s", "more than zero"),
            ("--min-rate 10kB", "as in 10kB/30s"),
            ("--min-rate 1Mb/s", "b means bits"),
            ("--min-rate 800b/s", "b means bits"),
            ("--min-rate 0/1s", "as in 10kB/30s"),
            ("--min-rate 1kB/0", "more than zero"),
            ("--error-exitcode 256", "from 1 to 255"),
            ("--except bin/ssh", "its path from /"),
            ("--to db:90-80 --read 1s", "a range is like"),
            ("--to a.*.com --read 1s", "use HOST"),
            ("--seed x", "whole number"),
            ("--fail reply", "bad fail value"),
            ("--read 1s --to db", "put --to before"),
            ("--to a --to b --read 1s", "no limit follows --to 'a'"),
            ("--to 5432 --dns 1s", "a look-up has only a name"),
            ("--to 10.0.0.256 --read 1s", "valid IP address"),
            ("--to 10.0.0.0/33 --read 1s", "prefix length"),
            ("--to run/x.sock --read 1s", "starts with / or ./"),
            ("--to http://db --read 1s", "without a scheme"),
            ("--log /dev/null/log", "can't write to the log"),
            (" ".join(f"--to {port} --read 1s" for port in range(1, 258)), "at most 256"),
        ]:
            with self.subTest(options[:40]):
                self.assertIn(message, self.refusal(*options.split()))
        self.assertIn("no program to run", run(INJECT, "--read", "1s").stderr)
        self.assertIn("'--read' needs a value", run(INJECT, "--read").stderr)
        self.assertRegex(run(INJECT, "-V").stdout, r"^curfew inject \d")


if __name__ == "__main__":
    unittest.main()
