"""curfew scopes, and the scopes in --dump, on programs that the test starts."""

import fcntl
import json
import os
import pty
import random
import re
import shutil
import signal
import socket
import struct
import subprocess
import termios
import unittest

from harness import CURFEW, RUN, CommandTest, children_of, read_proc, readable, state_of

SCOPES = [CURFEW, "scopes"]
STUCK, STATIC_STUCK = os.environ["STUCK"], os.environ["STATIC_STUCK"]
SANITIZED = bool(os.environ["SANITIZED"])
SECOND = 10**9


def scopes_in(listing):
    return {scope["name"]: scope for thread in listing["threads"] for scope in thread["scopes"]}


class Scopes(CommandTest):
    def stuck(self, *words, program=STUCK, before=()):
        self.subject = self.start([*before, program, *words], stdin=subprocess.PIPE)
        return int(self.line_from(self.subject))

    def listing(self, pid, *options):
        process = self.call([*SCOPES, "--json", *options, str(pid)])
        self.assertEqual((process.returncode, process.err), (0, ""))
        return json.loads(process.out)

    def await_reads(self, pid):
        def both_read():
            return [t["blocked"][:7] for t in self.listing(pid)["threads"]] == ["in read"] * 2

        self.assert_eventually(both_read)

    def assert_refused(self, words, message):
        process = self.call([*SCOPES, *words])
        self.assertEqual((process.returncode, process.out), (125, ""))
        self.assertRegex(process.err, rf"\Acurfew scopes: .*{message}.*\n\Z")

    def test_each_thread_is_shown_with_its_call_and_scopes_the_overdue_first(self):
        pid = self.stuck()
        self.await_reads(pid)
        expected = [
            rf"stuck\[{pid}\]: 4 open scopes, 2 overdue",
            r"thread \d+ worker: sleeping in read on fd 0 \(pipe.*\)",
            r"  request: budget 10ms, age \S+, OVERDUE by \S+",
            r"    \$'a\\'\\n\S+': no budget, age \S+, OVERDUE by \S+ \(outer limit\)",
            r"      cleanup: shield, budget 1h, age \S+, 59m\S+ left",
            rf"thread {pid} stuck: sleeping in read on fd 0 \(pipe.*\)",
            r"  serve: budget 10m, idle limit 5s, age \S+, 9m\S+ left",
        ]
        shown = self.call([*SCOPES, str(pid)]).out
        self.assertRegex(shown, r"\A" + "\n".join(expected) + r"\n\Z")
        self.assertNotIn("\x1b", shown)

    def test_json_has_exact_figures(self):
        listing = self.listing(self.stuck())
        self.assertEqual([listing[key] for key in ("open", "overdue", "complete")], [4, 2, True])
        request, inner, cleanup = listing["threads"][0]["scopes"]
        self.assertEqual((request["budget_ns"], request["depth"]), (10_000_000, 0))
        self.assertEqual(request["age_ns"] - request["overdue_ns"], 10_000_000)
        self.assertTrue(20_000_000 <= request["age_ns"] < 60 * SECOND)
        self.assertEqual((inner["name"], inner["budget_ns"]), ("a'\n\x1b[2J\ufffd", None))
        self.assertEqual((inner["overdue_ns"], inner["inherited"]), (request["overdue_ns"], True))
        self.assertEqual((cleanup["overdue_ns"], cleanup["shield"]), (0, True))

    def test_a_stripped_static_program_that_has_been_deleted_can_be_read(self):
        program = self.folder / "program"
        subprocess.run(["strip", "-o", program, STATIC_STUCK], check=True)
        pid = self.stuck(program=program)
        program.unlink()
        self.assertEqual(self.listing(pid)["open"], 4)

    def test_so_can_one_that_another_linker_made(self):
        for variable in {"LLD_STUCK", "MOLD_STUCK"} & os.environ.keys():
            self.assertEqual(self.listing(self.stuck(program=os.environ[variable]))["open"], 4)

    def test_the_target_is_not_even_woken(self):
        pid = self.stuck()
        self.await_reads(pid)
        before = re.findall(r"ctxt_switches.*", read_proc(pid, "status"))
        self.listing(pid)
        self.assertEqual(re.findall(r"ctxt_switches.*", read_proc(pid, "status")), before)

    def test_a_process_whose_first_thread_has_ended_can_be_read(self):
        pid = self.stuck("leave")
        self.assert_eventually(lambda: state_of(pid) == "Z")
        self.assertEqual([thread["name"] for thread in self.listing(pid)["threads"]], ["worker"])

    @unittest.skipIf(SANITIZED, "the sanitizers' own locks aren't safe across a fork among threads")
    def test_a_forked_child_has_only_the_thread_that_forked(self):
        pid = self.stuck("fork")
        (thread,) = self.listing(pid)["threads"]
        self.assertEqual((thread["thread"], thread["scopes"][0]["name"]), (pid, "serve"))

    def test_a_suspended_fiber_is_shown(self):
        (fiber,) = (t for t in self.listing(self.stuck("fiber"))["threads"] if t["fiber"])
        self.assertEqual((fiber["fiber"], fiber["state"]), (True, "suspended"))
        self.assertEqual(fiber["scopes"][0]["reason"], "explicit")

    def test_a_parent_token_gives_its_deadline_and_its_cancel(self):
        scopes = scopes_in(self.listing(self.stuck("token")))
        child = scopes["child"]
        self.assertEqual((child["budget_ns"], child["inherited"]), (None, True))
        self.assertTrue(200 * SECOND < child["left_ns"] < 300 * SECOND)
        self.assertEqual(child["reason"], "explicit")
        self.assertTrue(0 < child["overdue_ns"] <= child["age_ns"])
        self.assertEqual(scopes["serve"]["overdue_ns"], 0)

    def test_no_age_is_made_up_under_a_virtual_clock(self):
        listing = self.listing(self.stuck("frozen"))
        self.assertEqual((listing["virtual_clock"], listing["overdue"]), (True, 0))
        self.assertIsNone(scopes_in(listing)["request"]["age_ns"])

    def test_a_container_has_its_own_thread_ids_and_clock(self):
        unshare = "unshare --pid --time --monotonic 100000 --fork --kill-child".split()
        if SANITIZED or self.call([*unshare, "true"]).returncode != 0:
            self.skipTest("namespaces aren't available")
        self.assertEqual(self.stuck(before=unshare), 1)
        (pid,) = children_of(self.subject.pid)
        listing = self.listing(pid)
        self.assertEqual([thread["name"] for thread in listing["threads"]], ["worker", "stuck"])
        self.assertEqual(listing["threads"][1]["thread"], pid)
        self.assertTrue(0 < scopes_in(listing)["serve"]["age_ns"] < 60 * SECOND)

    def test_scopes_that_come_and_go_are_never_mixed_up(self):
        budgets = {"a" * 16: 100 * SECOND, "b" * 8: 200 * SECOND, "cccc": 300 * SECOND}
        watcher = self.start([*SCOPES, "-jw", "-i", "1us", str(self.stuck("churn"))])
        seen = set()
        with open(watcher.stdout.fileno(), "rb", closefd=False) as lines:
            for looks, line in enumerate(lines):
                for thread in json.loads(line)["threads"]:
                    if thread["scopes"][0]["name"] not in ("request", "serve"):
                        seen |= {(s["name"], s["budget_ns"]) for s in thread["scopes"]}
                if (looks > 300 and len(seen) >= 2) or looks > 20000:
                    break
        self.assertGreaterEqual(len(seen), 2)
        self.assertLessEqual(seen, set(budgets.items()))

    @unittest.skipIf(SANITIZED, "a sanitized program has too much memory to search")
    def test_damaged_memory_gives_a_listing_or_a_message(self):
        pid = self.stuck(program=STATIC_STUCK)
        os.kill(pid, signal.SIGSTOP)
        chance = random.Random(1)
        with open(f"/proc/{pid}/mem", "r+b", buffering=0) as memory:
            places = list(self.places_that_are_read(pid, memory))
            self.assertGreater(len(places), 100)
            answers = set()
            for place in chance.sample(places, 100):
                kept = os.pread(memory.fileno(), 32, place)
                values = [0, 2**64 - 1, 2**63, chance.choice(places) // 64 * 64, place // 64 * 64]
                os.pwrite(memory.fileno(), struct.pack("4Q", *chance.choices(values, k=4)), place)
                process = self.call([*SCOPES, "-j", str(pid)])
                os.pwrite(memory.fileno(), kept, place)
                self.assertIn(process.returncode, (0, 125), process.err)
                answers.add(json.loads(process.out)["open"] if process.returncode == 0 else None)
        self.assertGreater(len(answers), 2)

    def places_that_are_read(self, pid, memory):
        """The words around each scope's id, and those of the layout, which ends with three masks."""
        ids = [int(scope["id"]) for scope in scopes_in(self.listing(pid)).values()]
        marks = [*ids, 2**60 - 2**24]
        for start, end in re.findall(r"^(\w+)-(\w+) r.-p", read_proc(pid, "maps"), re.MULTILINE):
            start, end = int(start, 16), int(end, 16)
            try:
                data = os.pread(memory.fileno(), min(end - start, 1 << 18), start)
            except OSError:
                continue
            for mark in marks:
                if (at := data.find(struct.pack("Q", mark))) >= 0:
                    yield from range(start + max(at - 96, 0), start + at + 160, 8)

    @unittest.skipIf(SANITIZED, "a sanitizer's frames need a register that /proc doesn't give")
    def test_a_stack_is_added_and_the_thread_goes_on(self):
        pid = self.stuck()
        self.await_reads(pid)
        if "wasn't built" in self.call([*SCOPES, "-s", str(pid)]).err:
            self.skipTest("there is no libdw")
        worker, main = (" ".join(t["stack"]) for t in self.listing(pid, "--stack")["threads"])
        self.assertRegex(worker, r"wait_for_input.*get_stuck")
        self.assertRegex(main, r"wait_for_input.*main")
        self.assertRegex(self.call([*SCOPES, "-s", str(pid)]).out, r"\n    at wait_for_input")
        self.await_reads(pid)
        os.kill(pid, signal.SIGSTOP)
        self.assert_eventually(lambda: state_of(pid) == "T")
        self.assertTrue(self.listing(pid, "--stack")["threads"][0]["stack"])
        self.assert_eventually(lambda: state_of(pid) == "T")
        os.kill(pid, signal.SIGCONT)
        self.assertEqual(self.finish(self.subject).returncode, 0)

    def test_a_stack_cuts_no_write_short_and_fails_no_timed_read(self):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            subject = self.start([STUCK, "fragile"], stdin=theirs, stderr=subprocess.PIPE)

            def stack_in(call):
                words = [*SCOPES, str(subject.pid)]
                self.assert_eventually(lambda: f"in {call} on fd" in self.call(words).out)
                shown = self.call([*words, "--stack"])
                if "wasn't built" in shown.err:
                    self.skipTest("there is no libdw")
                return shown.out

            self.assert_eventually(lambda: readable(subject.stderr.fileno(), 0))
            shown = stack_in("write")
            if os.uname().machine == "x86_64" and not SANITIZED:
                self.assertRegex(shown, r"(?s)at write_much.*at main")
            with open(subject.stderr.fileno(), "rb", closefd=False) as written:
                self.assertEqual(len(written.read(100000)), 100000)
            self.assertIn("\n    at ", stack_in("read"))
            ours.send(b"x")
            self.assertEqual(subject.wait(20), 0)

    def test_a_watch_lasts_until_the_process_ends(self):
        watcher = self.start([*SCOPES, "--watch", "--json", "-i", "10ms", str(self.stuck())])
        first, second = (scopes_in(json.loads(self.line_from(watcher))) for _ in range(2))
        self.assertGreater(second["request"]["overdue_ns"], first["request"]["overdue_ns"])
        self.finish(self.subject)
        self.assertEqual(self.finish(watcher).returncode, 0)
        self.assertIn("has ended", watcher.err)

    def test_a_terminal_gets_a_live_view_that_fits_and_is_put_back(self):
        master, terminal = pty.openpty()
        self.addCleanup(os.close, master)
        self.addCleanup(os.close, terminal)
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 5, 100, 0, 0))
        words = [*SCOPES, "-w", "-i", "10ms", str(self.stuck())]
        watcher = self.start(words, env={"TERM": "xterm"}, stdout=terminal)
        shown = bytearray()

        def shows(text, times):
            shown.extend(os.read(master, 65536) if readable(master, 0) else b"")
            return shown.count(text) >= times

        self.assert_eventually(lambda: shows(b"\x1b[H", 2))
        watcher.send_signal(signal.SIGINT)
        self.assert_eventually(lambda: shows(b"\x1b[?1049l", 1))
        self.assertEqual(self.finish(watcher).returncode, 0)
        lines = shown.split(b"\x1b[H")[1].splitlines()
        self.assertEqual(
            [lines[2][:10], *lines[3:]], [b"  request:", b"... and more than the terminal holds"]
        )

    def test_a_dump_has_the_scopes_of_each_process(self):
        runner = self.start([*RUN, "--dump", "1m", STUCK], stdin=subprocess.PIPE)
        self.line_from(runner)
        runner.send_signal(signal.SIGALRM)
        runner.wait(20)
        self.assertRegex(
            self.finish(runner).err,
            r"4 open scopes, 2 overdue\n +thread \d+ worker: .*\n +request: budget 10ms, .*OVERDUE",
        )

    def test_what_cannot_be_listed_gets_one_line(self):
        self.assert_refused([str(self.start(["sleep", "60"]).pid)], "doesn't use libcurfew")
        self.assert_refused(["2147483647"], "no running process")
        self.assert_refused([], "missing PID")
        self.assert_refused(["1x"], "bad PID")
        self.assert_refused(["1x", "2x"], "one PID")
        self.assert_refused(["--nonsense"], "unknown option '--nonsense'")
        self.assert_refused(["-w", "-i", "soon"], "bad interval")
        self.assert_refused(["-i", "1s"], "is for --watch")

    @unittest.skipUnless(os.geteuid() == 0 and not SANITIZED, "it takes two users")
    def test_it_needs_the_right_to_read_memory_and_no_more(self):
        self.folder.chmod(0o755)
        viewer = shutil.copy(os.environ["CURFEW_SCOPES"], self.folder)
        nobody = "setpriv --reuid 65534 --regid 65534 --clear-groups".split()
        self.assertIn("no permission", self.call([*nobody, viewer, str(self.stuck())]).err)
        if read_proc("sys", "kernel/yama/ptrace_scope") in ("", "0"):
            pid = self.stuck(program=shutil.copy(STATIC_STUCK, self.folder), before=nobody)
            self.assertIn("2 overdue", self.call([*nobody, viewer, str(pid)]).out)


unittest.main()
