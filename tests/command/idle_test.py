"""`curfew run --idle`."""

import os
import signal
import subprocess
import time
import unittest

from harness import RUN, CommandTest, children_of, is_alive, read_proc, sh


class Idle(CommandTest):
    def test_silence_ends_the_command(self):
        process = self.call([*RUN, "--idle", "200ms", "1m", "sleep", "60"])
        self.assertEqual(process.returncode, 124)
        self.assert_took(process, 0.2)

    def test_output_on_either_stream_puts_the_limit_off(self):
        ticks = "for i in 1 2 3 4 5 6 7 8; do echo $i >&{}; sleep 0.15; done; sleep 60"
        processes = [self.start([*RUN, "--idle", "1", "0", *sh(ticks.format(n))]) for n in (1, 2)]
        for process in map(self.finish, processes):
            self.assertEqual((process.out + process.err).split(), list("12345678"))
            self.assertEqual(process.returncode, 124)
            self.assert_took(process, 7 * 0.15 + 1)

    def test_the_total_limit_holds_against_endless_output(self):
        process = self.call([*RUN, "--idle", "1m", "0.1", "yes"], stdout=subprocess.DEVNULL)
        self.assertEqual(process.returncode, 124)

    def test_merged_streams_keep_their_order_and_are_complete_at_exit(self):
        script = "i=0; while [ $i -lt 500 ]; do echo o$i; echo e$i >&2; i=$((i+1)); done"
        with open(self.folder / "log", "w") as log:
            self.call([*RUN, "--idle", "1m", "1m", *sh(script)], stdout=log, stderr=log)
        expected = [f"{stream}{i}" for i in range(500) for stream in "oe"]
        self.assertEqual((self.folder / "log").read_text().split(), expected)

    def test_a_slow_reader_is_not_silence(self):
        process = self.start([*RUN, "--idle", "0.7", "1m", "head", "-c", "1000000", "/dev/zero"])
        time.sleep(1.2)
        self.assertEqual((self.finish(process).returncode, len(process.out)), (0, 1000000))

    def test_a_stalled_reader_does_not_hold_up_the_limit(self):
        process = self.start([*RUN, "--idle", "1m", "0.2", "yes"])
        self.assertEqual(process.wait(20), 124)

    def test_a_reader_that_leaves_gives_the_command_sigpipe(self):
        process = self.start([*RUN, "--idle", "1m", "1m", "yes"])
        self.line_from(process)
        process.stdout.close()
        self.assertEqual(process.wait(20), -signal.SIGPIPE)

    def test_lost_output_is_an_error(self):
        with open("/dev/full", "w") as full:
            process = self.call([*RUN, "--idle", "1m", "1m", "echo", "hi"], stdout=full)
        self.assertEqual(process.returncode, 125)
        self.assertIn("No space left", process.err)

    def test_a_leftover_keeps_its_output_after_curfew_has_gone(self):
        os.mkfifo(self.folder / "go")
        script = "(read x <go; echo later) & echo $!"
        process = self.start([*RUN, "--idle", "1m", "1m", *sh(script)])
        leftover = self.leftover_from(process)
        self.assertEqual(process.wait(20), 0)
        self.assertTrue(is_alive(leftover))
        (self.folder / "go").write_text("\n")
        self.assertEqual(self.finish(process).out, "later\n")

    def test_the_relay_leaves_with_the_command_or_else_with_the_reader(self):
        os.mkfifo(self.folder / "go")
        for stays, start in ((False, "true"), (True, "sleep 60")):
            script = f"{start} & echo $!; read x <go"
            words = [*RUN, "--idle", "1m", "1m", *sh(script)]
            process = self.start(words, stderr=subprocess.STDOUT)
            self.leftover_from(process)
            relay = children_of(process.pid)[0]
            self.assert_eventually(
                lambda: read_proc(relay, "cmdline").strip("\0") == "output-relay"
            )
            (self.folder / "go").write_text("\n")
            self.assertEqual(process.wait(20), 0)
            if stays:
                self.assertEqual(os.readlink(f"/proc/{relay}/cwd"), "/")
                process.stdout.close()
            self.assert_eventually(lambda: not is_alive(relay))

    def test_success_waits_for_a_slow_reader_although_leftovers_were_ended(self):
        script = "sleep 60 >&- 2>&- & head -c 120000 /dev/zero"
        process = self.start([*RUN, "--reap", "--idle", "1m", "1m", *sh(script)])
        time.sleep(1.5)
        self.assertIsNone(process.poll())
        self.assertEqual((self.finish(process).returncode, len(process.out)), (0, 120000))

    @unittest.skipUnless(os.geteuid() == 0, "only root can change its user")
    def test_a_command_that_changes_its_user_can_open_dev_stdout(self):
        other = ["setpriv", "--reuid=65534", *sh("echo hi >/dev/stdout")]
        self.assertEqual(self.call([*RUN, "--idle", "1m", "1m", *other]).out, "hi\n")

    def test_closed_streams_stay_closed(self):
        words = [*sh('exec "$@" <&- >&-'), "sh", *RUN, "--idle", "1m", "1m"]
        process = self.call([*words, *sh("test -e /proc/$$/fd/0 || test -e /proc/$$/fd/1")])
        self.assertEqual((process.returncode, process.err), (1, ""))


unittest.main()
