"""The real BPF program, attached to the test's own programs, must count exactly."""

import os
import select
import shutil
import signal
import socket
import unittest

from tracing import SUBJECT, Report, TraceTest, eventually, main_where_the_kernel_allows


class Counts(TraceTest):
    def test_100_expiries_in_the_stripped_library_are_100_hits(self):
        steps = "expire 100 late", "finish 70 fine", "cancel 5 dropped", "nest 1 outer", "exit 3"
        report = Report(self.trace("--json", "--", SUBJECT, *steps, status=3))
        self.assertEqual(report.counts["late"], (100, 100))
        self.assertEqual(report.rows["late"]["budget_used"], [0] * 10 + [100])
        self.assertEqual(report.rows["fine"]["budget_used"], [70] + [0] * 10)
        self.assertEqual(report.rows["dropped"]["cancelled"], 5)
        self.assertEqual(report.rows["dropped"]["budget_used"], [0] * 11)
        self.assertEqual(report.rows["second"]["timeouts_inherited"], 1)
        self.assertEqual(report.rows["outer"]["timeouts_inherited"], 0)
        late = [event for event in report.events if event["name"] == "late"]
        self.assertEqual([event["budget_ns"] for event in late], [100_000] * 100)
        self.assertNotIn("fine", [event["name"] for event in report.events])
        self.assertEqual(report.lost, {"event": "lost", "not_shown": 0, "not_counted": 0})

    def test_a_running_process_is_watched_alone_and_left_as_it_was(self):
        subject, bystander = self.start_subject(), self.start_subject()
        self.tell(subject, "enter 1 already open")
        self.library.unlink()  # as after an upgrade
        tracer = self.attach("--json", "--all", "-p", subject.pid)
        self.assertEqual(self.tell(subject, "expire 7 late", "leave", "header 1 x", "active"), b"1")
        self.assertEqual(self.tell(bystander, "expire 5 elsewhere", "active"), b"0")
        tracer.send_signal(signal.SIGINT)
        report = Report(self.finish(tracer))
        self.assertEqual(
            report.counts, {"late": (7, 7), "already open": (1, 0), "X-TIMEx-Deadline": (1, 0)}
        )
        self.assertEqual(
            [(e["pid"], e["command"]) for e in report.events], [(subject.pid, "subject")] * 9
        )
        self.assertEqual(self.tell(subject, "expire 1", "active"), b"0")

    def test_events_that_overflow_the_ring_are_reported_and_still_counted(self):
        subject = self.start_subject()
        tracer = self.attach("--json", "-p", subject.pid)
        tracer.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, tracer.pid, os.WSTOPPED)
        self.tell(subject, "expired 15000 flood")
        self.finish(subject)
        tracer.send_signal(signal.SIGCONT)
        report = Report(self.finish(tracer))
        self.assertEqual(report.counts, {"flood": (15000, 15000)})
        self.assertGreater(report.lost["not_shown"], 0)
        self.assertEqual(len(report.events) + report.lost["not_shown"], 15000)

    def test_names_that_overflow_the_table_are_reported(self):
        report = Report(self.trace("--json", SUBJECT, "names 5000 n"))
        self.assertEqual((len(report.rows), report.lost["not_counted"]), (4096, 904))

    def test_a_static_program_has_the_probes_too(self):
        report = Report(self.trace("--json", os.environ["STATIC_SUBJECT"], "expire 4 static"))
        self.assertEqual(report.counts, {"static": (4, 4)})

    def test_so_has_one_that_another_linker_made(self):
        for variable in {"LLD_SUBJECT", "MOLD_SUBJECT"} & os.environ.keys():
            report = Report(self.trace("--json", os.environ[variable], "expire 4 static"))
            self.assertEqual(report.counts, {"static": (4, 4)}, variable)

    def test_counting_goes_on_when_the_first_thread_ends_or_another_calls_exec(self):
        subject, bystander = self.start_subject(), self.start_subject()
        self.tell(subject, "handover")
        tracer = self.attach("--json", "-p", subject.pid)
        for step in "handover", "restart":
            self.tell(subject, "expire 2 late", step)
            self.assertIn(b"may be missing", tracer.stderr.readline())
            eventually(lambda: self.tell(subject, "sleep 100", "active") == b"1")
        self.tell(subject, "expire 2 late")
        self.assertEqual(self.tell(bystander, "active"), b"0")
        self.finish(subject)
        self.assertEqual(Report(self.finish(tracer)).counts, {"late": (6, 6)})

    def test_no_events_come_with_a_reason(self):
        for command, advice in (
            (["true"], rb"wasn't seen to use libcurfew.*inject --observe.*\n.*add --follow"),
            (["sh", "-c", '"$0" "expire 1"; true', SUBJECT], rb"add --follow"),
            (["-qj", SUBJECT, "sleep 1"], rb"when it ends; 'curfew scopes PID'"),
        ):
            self.assertRegex(self.start(os.environ["TRACER"], *command).communicate()[1], advice)
        self.assertEqual(
            self.start(os.environ["TRACER"], SUBJECT, "finish 1").communicate()[1], b""
        )

    @unittest.skipUnless("CURFEW" in os.environ, "the command isn't built")
    def test_doctor_and_the_tracer_agree_on_the_rights_that_it_takes(self):
        for before, state in ([], b"ok"), (["setpriv", "--bounding-set=-sys_admin"], None):
            doctor = self.start(*before, os.environ["CURFEW"], "doctor").communicate()[0]
            tracer = self.start(*before, os.environ["TRACER"], SUBJECT, "finish 1")
            tracer.communicate()
            state = state or (b"ok" if tracer.returncode == 0 else b"no")
            self.assertRegex(doctor, rb"\neBPF +" + state)

    @unittest.skipUnless("INJECT" in os.environ, "the shim isn't built, or is sanitized")
    def test_an_injected_timeout_of_an_unmodified_program_is_seen(self):
        silent = socket.create_server(("127.0.0.1", 0))
        self.addCleanup(silent.close)
        port = silent.getsockname()[1]
        client = "bash", "-c", f"read -r _ </dev/tcp/127.0.0.1/{port}"
        inject = os.environ["INJECT"], "--read", "30ms", "--"
        log = self.folder / "log"
        self.environment["CURFEW_LOG"] = f"json:{log}"  # whose library must not fire a second probe
        report = Report(self.trace("--json", *inject, *client, status=1))
        self.assertEqual(log.read_text().count('"event":"injected"'), 1)
        (event,) = report.events
        self.assertEqual(
            [event[key] for key in ("event", "command", "call", "detail", "budget_ns")],
            ["injected", "bash", "read", f"127.0.0.1:{port}", 30_000_000],
        )
        self.assertGreaterEqual(event["elapsed_ns"], 30_000_000)
        self.assertEqual(report.counts, {"read": (1, 1)})

    def test_a_program_under_the_inode_of_one_without_probes_is_found(self):
        program = self.folder / "program"
        shutil.copy(shutil.which("bash"), program)
        # The copy of bash makes way for a shell that overwrites it, and then runs it again.
        script = """exec sh -c 'cat "$1" >"$0" && exec "$0"' "$0" "$1" """
        command = program, "-c", script, program, os.environ["STATIC_SUBJECT"]
        tracer = self.start(os.environ["TRACER"], "-jo", self.folder / "out", *command)
        self.assertTrue(select.select([tracer.stderr], [], [], 20)[0])
        self.assertIn(b"program' too", tracer.stderr.readline())
        self.tell(tracer, "expire 2 late")
        self.finish(tracer)
        self.assertEqual(Report((self.folder / "out").read_bytes()).counts, {"late": (2, 2)})

    def test_a_program_that_is_started_later_is_found(self):
        script = 'read -r _ && exec "$0"'
        tracer = self.start(
            os.environ["TRACER"], "-jo", self.folder / "out", "sh", "-c", script, SUBJECT
        )
        tracer.stdin.write(b"\n")
        self.tell(tracer, "sleep 1")
        self.assertIn(b"libcurfew.so.0' too", tracer.stderr.readline())
        self.tell(tracer, "expire 6 late")
        self.finish(tracer)
        self.assertEqual(Report((self.folder / "out").read_bytes()).counts, {"late": (6, 6)})

    def test_follow_counts_descendants_and_orphans_but_no_others(self):
        bystander = self.start_subject()
        script = (
            '"$0" fork "expire 2 forked"; ("$0" "sleep 50" "expire 3 orphan" &) | cat; exec "$0"'
        )
        options = "-jfo", self.folder / "out", "--lib", self.library
        tracer = self.start(os.environ["TRACER"], *options, "sh", "-c", script, SUBJECT)
        self.tell(tracer, "expire 1 last")
        self.assertEqual(self.tell(bystander, "expire 5 elsewhere", "active"), b"1")
        self.finish(tracer)
        report = Report((self.folder / "out").read_bytes())
        self.assertEqual(report.counts, {"forked": (4, 4), "orphan": (3, 3), "last": (1, 1)})

    def test_with_no_target_every_user_of_the_library_counts(self):
        tracer = self.attach("--json", "--quiet", "--lib", self.library)
        for _ in range(2):
            self.finish(self.start(SUBJECT, "expire 3 late"))
        tracer.terminate()
        report = Report(self.finish(tracer))
        self.assertEqual((report.counts, report.events), ({"late": (6, 6)}, []))

    def test_a_target_that_cannot_be_traced_gets_one_line(self):
        other = self.start("cat")
        self.assert_refused(["-p", str(other.pid)], "has no libcurfew probes")
        self.assert_refused(["-p", "2147483647"], "there is no process")
        self.assert_refused(["--lib", __file__], "has no libcurfew probes")
        self.assert_refused(["--lib", self.folder / "none"], "No such file")
        self.assert_refused([self.folder / "none"], "can't run", status=127)
        self.assert_refused([self.folder], "can't run", status=126)
        self.assert_refused(["--prometheus", self.folder / "a/b", SUBJECT], "can't write")
        self.assert_refused(["-o", "/dev/full", SUBJECT, "expire 1"], "No space left")

    def test_the_tracer_stops_when_asked(self):
        subject = self.start_subject()
        self.assertEqual(self.finish(self.attach("-p", subject.pid, "-d", "50ms")), b"No events.\n")
        tracer = self.start(os.environ["TRACER"], SUBJECT)
        self.tell(tracer, "finish 1")
        tracer.terminate()
        self.assertEqual(tracer.wait(60), -signal.SIGTERM)


if __name__ == "__main__":
    main_where_the_kernel_allows()
