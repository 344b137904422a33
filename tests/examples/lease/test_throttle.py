"""The example program, on the real clock and with real timeouts."""

import os
import subprocess

from programs import PATIENCE, ProgramTest, run
from redis_server import Redis, wait_until


class ThrottleTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.redis = Redis(self)
        self.command = [os.environ["THROTTLE"], "-p", str(self.redis.port), "-l", "2", "-t", "400"]

    def start(self, name, lines=b""):
        with open(self.folder / name, "wb") as log:
            process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stderr=log, bufsize=0,
                                       cwd=self.folder)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        process.stdin.write(lines)
        return process

    def finish(self, process):
        process.communicate(timeout=PATIENCE)
        return process.returncode

    def test_three_machines_run_each_command_once(self):
        names = [f"{machine}{job}" for machine in "abc" for job in range(5)]
        lines = {m: "".join(f"echo {n} >>done\n" for n in names if n[0] == m) for m in "abc"}
        machines = [self.start(name, text.encode()) for name, text in lines.items()]
        self.assertEqual([self.finish(machine) for machine in machines], [0, 0, 0])
        self.assertEqual(sorted((self.folder / "done").read_text().split()), names)

    def test_one_machine_runs_no_more_than_the_limit_at_once(self):
        job = b"echo + >>marks; sleep 0.02; echo - >>marks\n"
        self.assertEqual(self.finish(self.start("log", job * 12)), 0)
        marks = (self.folder / "marks").read_text().split()
        self.assertEqual(len(marks), 24)
        for end in range(len(marks)):
            self.assertLessEqual(marks[:end].count("+") - marks[:end].count("-"), 2)

    def test_reports_a_paused_redis_and_goes_on_when_it_is_back(self):
        self.redis.pause()
        process = self.start("log", b"touch done\n")
        wait_until(lambda: "Redis: " in (self.folder / "log").read_text())
        self.assertFalse((self.folder / "done").exists())
        self.redis.resume()
        self.assertEqual(self.finish(process), 0)
        self.assertTrue((self.folder / "done").exists())
        self.assertIn("Redis: answers again", (self.folder / "log").read_text())

    def test_names_each_command_that_fails(self):
        result = run(*self.command, input=b"exit 3\n\necho one\0two\necho last")
        self.expect(result, 1, b"last\n", "failed: exit 3", "NUL byte: echo one")

    def test_without_redis_nothing_runs(self):
        self.redis.kill()
        result = run(*self.command, "-w", "50", input=b"echo ran\n")
        self.expect(result, 1, b"", "Connection refused", "for lack of room: echo ran")

    def test_bad_arguments_are_named(self):
        self.expect(run(self.command[0], input=b""), 2, b"", "usage:")
        self.expect(run(*self.command, "-t", "99", input=b""), 2, b"", "at least 100 ms")
        self.expect(run(*self.command, "-l", "-1", input=b""), 2, b"", "-l takes a number")
