"""`curfew run` on a terminal, from a script and from a shell with job control."""

import fcntl
import os
import re
import signal
import termios
import time
import unittest

from harness import CURFEW, PATIENCE, CommandTest, is_alive, readable, state_of


class Terminal(CommandTest):
    def open_script(self, script, job_control=False, before=()):
        """The script has the command's path in $0."""
        self.master, slave = os.openpty()
        self.addCleanup(os.close, self.master)
        self.screen = ""
        process = self.start(
            [*before, "bash", "-mc" if job_control else "-c", script, CURFEW],
            prepare=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
            stdin=slave,
            stdout=slave,
            stderr=slave,
        )
        self.addCleanup(os.close, slave)
        return process

    def expect(self, pattern):
        while not (found := re.search(pattern, self.screen)):
            self.assertTrue(readable(self.master, PATIENCE), f"no {pattern} in {self.screen!r}")
            self.screen += os.read(self.master, 4096).decode()
        self.screen = self.screen[found.end() :]
        return found

    def type(self, text):
        os.write(self.master, text.encode())

    def test_the_command_reads_the_terminal_from_a_script(self):
        for options in ("", "--idle 1m", "--new-group"):
            self.open_script(
                f"""$0 run {options} 1m sh -c 'test -t 1 && read x && echo "got $x"'; echo rc=$?"""
            )
            self.type("hello\n")
            self.expect(r"got hello\s+rc=0")

    def test_ctrl_c_ends_the_tree_and_the_script(self):
        inner = """setsid sh -c "echo pid=\\$\\$; exec sleep 60" & sleep 60"""
        script = self.open_script(f"$0 run 1m sh -c '{inner}'; echo carried on")
        daemon = int(self.expect(r"pid=(\d+)\s")[1])
        time.sleep(0.2)
        self.type("\x03")
        self.assertEqual(script.wait(PATIENCE), -signal.SIGINT)
        self.assertFalse(is_alive(daemon))

    def test_a_command_that_handles_ctrl_c_gets_it_once_and_lives_on(self):
        inner = 'n=0; trap "n=\\$((n+1))" INT; echo ready; read x; sleep 2.3; echo "count=$n"'
        self.open_script(f"trap : INT; $0 run 1m sh -c '{inner}'; echo rc=$?")
        self.expect("ready")
        self.assert_eventually(self.foreground_sleeps)
        self.type("\x03")
        self.expect(r"count=1\s+rc=0")

    def foreground_sleeps(self):
        group = os.tcgetpgrp(self.master)
        states = []
        for pid in filter(str.isdigit, os.listdir("/proc")):
            try:
                states += [state_of(pid)] if os.getpgid(int(pid)) == group else []
            except OSError:
                continue
        return set(states) == {"S"}

    def test_ctrl_z_stops_the_job_and_fg_resumes_it(self):
        for options in ("", "--idle 1m", "--new-group"):
            inner = 'echo pid=$$; read x; echo "got $x"'
            script = f"$0 run {options} 1m sh -c '{inner}'; echo rc=$?; read; fg; echo rc=$?"
            self.open_script(script, job_control=True)
            command = int(self.expect(r"pid=(\d+)\s")[1])
            # The SIGCONT that lends a new group the terminal would discard the key's signal.
            self.assert_eventually(lambda: state_of(command) == "S")
            self.type("\x1a")
            self.expect("rc=148")
            self.assert_eventually(lambda: state_of(command) == "T")
            self.type("\nagain\n")
            self.expect(r"got again\s+rc=0")

    def test_a_job_stopped_by_ctrl_z_still_ends_on_time(self):
        began = time.monotonic()
        script = "$0 run -k 0 2 sh -c 'echo pid=$$; exec sleep 60'; echo rc=$?; read"
        self.open_script(script, job_control=True)
        command = int(self.expect(r"pid=(\d+)\s")[1])
        self.type("\x1a")
        self.expect("rc=148")
        self.assert_eventually(lambda: not is_alive(command))
        self.assertGreaterEqual(time.monotonic() - began, 2)

    def test_terminal_output_counts_against_idle(self):
        ticks = "for i in 1 2 3 4 5 6 7 8; do echo tick$i; sleep 0.15; done; sleep 60"
        for before in ((), self.refusing("epoll")):
            self.open_script(f"$0 run --idle 0.8 0 sh -c '{ticks}'; echo rc=$?", before=before)
            self.expect(r"tick8\s+rc=124")

    def test_writes_through_dev_tty_count_but_those_to_another_terminal_do_not(self):
        ticks = "for i in $(seq 16); do echo tick$i >/dev/tty; sleep 0.15; done; sleep 60"
        self.open_script(f"$0 run --idle 0.8 0 sh -c '{ticks}'; echo rc=$?")
        busy = self.master
        self.open_script("$0 run --idle 0.3 0 sleep 60; echo rc=$?")
        self.expect("rc=124")
        self.master = busy
        self.expect(r"tick16\s+rc=124")

    def test_a_new_group_gets_the_keys_and_hands_the_terminal_back(self):
        inner = "echo pid=$$; exec sleep 60"
        script = f"$0 run --new-group 1m sh -c '{inner}'; echo rc=$?; read; fg; echo rc=$?"
        self.open_script(script, job_control=True)
        command = int(self.expect(r"pid=(\d+)\s")[1])
        self.type("\x1a")
        self.expect("rc=148")
        self.assert_eventually(lambda: state_of(command) == "T")
        self.type("\n")
        self.assert_eventually(lambda: state_of(command) == "S")
        self.type("\x03")
        self.assert_eventually(lambda: not is_alive(command))

        self.open_script('$0 run --new-group 1m head -n 1; read x; echo "then $x"')
        self.type("first\nsecond\n")
        self.expect("then second")

    def test_nested_new_groups_lend_the_terminal_and_pass_on_ctrl_c(self):
        outer = "$0 run --new-group 1m"
        self.open_script(f"""{outer} {outer} sh -c 'read x; echo "got $x"'""")
        self.type("typed\n")
        self.expect("got typed")
        inner = 'trap "sleep 2.3; echo lived; exit" INT; sleep 0.3; echo ready; sleep 60 & wait'
        self.open_script(f"trap : INT; {outer} $0 run --reap 1m sh -c '{inner}'")
        self.expect("ready")
        self.type("\x03")
        self.expect("lived")

    def test_a_pager_gets_the_terminal_back_from_a_new_group(self):
        pager = '{ read x; read y </dev/tty; echo "got $x $y"; }'
        asker = "sh -c 'head -n 1; sleep 60'"
        self.open_script(f"$0 run --new-group 1m {asker} | {pager}", job_control=True)
        self.type("one\ntwo\n")
        self.expect("got one two")

    def test_the_terminal_is_handed_back_after_a_timeout(self):
        inner = "stty -echo -icanon; echo pid=$PPID; sleep 60; true"
        after = 'echo rc=$?; read x; echo "got $x"'
        self.open_script(f"$0 run -k 0.1 1m bash -mc '{inner}'; {after}")
        keeper = self.expect(r"pid=(\d+)\s")[1]
        status = self.folder.joinpath(f"/proc/{keeper}/status").read_text()
        self.assert_eventually(lambda: os.tcgetpgrp(self.master) != os.getsid(curfew_of(status)))
        os.kill(curfew_of(status), signal.SIGALRM)
        self.expect("rc=124")
        self.type("typed\n")
        self.expect(r"typed\s+got typed")


def curfew_of(keepers_status):
    return int(re.search(r"PPid:\s+(\d+)", keepers_status)[1])


unittest.main()
