"""The pretty-printer reads private layouts, so these tests tell when it has fallen behind cnt.h."""

import re
import tempfile
import unittest
from pathlib import Path

from programs import ROOT, run

LIVE, ALL = 3 * 7, 23 * 7  # each thread of dumped.c counts 7

STEP_THROUGH = """
frame = gdb.newest_frame()
while frame.is_valid():
    print("step", gdb.parse_and_eval("inner"), gdb.parse_and_eval("outer"),
          int(gdb.parse_and_eval("outer.core.word")) >> 63, sep="|")
    gdb.execute("stepi", to_string=True)
"""


def checked(*command):
    result = run(*command, text=True)
    if result.returncode:
        raise AssertionError(result.stdout + result.stderr)
    return result.stdout


def gdb(commands, *files):
    options = [word for command in commands for word in ("-ex", command)]
    return checked("gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off",
                   "-x", ROOT / "docs/examples/gdb/cnt_gdb.py", *options, *files)


class CoreOfC(unittest.TestCase):
    COMPILER = ("gcc", "-std=gnu11")

    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        cls.program, cls.core, steps = (Path(folder.name, n) for n in ("dumped", "core", "step.py"))
        steps.write_text(STEP_THROUGH)
        checked(*cls.COMPILER, "-g", "-pthread", f"-I{ROOT}", ROOT / "tests/examples/dumped.c",
                "-o", cls.program)
        cls.steps = gdb(["break dump_here", "break acquire_at_two_levels", "run",
                         f"gcore {cls.core}", "continue", f"source {steps}"], cls.program)

    def printed(self, *expressions):
        output = gdb([f"print {e}" for e in expressions], self.program, self.core)
        return re.findall(r"^\$\d+ = (.*)$", output, re.MULTILINE)

    def expect(self, **values):
        self.assertEqual(dict(zip(values, self.printed(*values))),
                         {name: str(value) for name, value in values.items()})

    def test_sums_include_live_and_ended_threads_and_leave_out_what_was_taken(self):
        self.expect(requests=ALL, taken=LIVE, unused=0, eventual=ALL, draining=ALL, sloppy=-ALL,
                    striped=LIVE, gauge=-ALL)

    def test_limits_leave_out_the_reserves_that_threads_have_not_used(self):
        limits = ("approx", "exact", "signalled", "tenant")
        self.expect(**dict.fromkeys(limits, f"{ALL} of 1000000"), fresh="0 of 5",
                    server=f"{ALL + 1000} of unlimited", closed="4 of 9, closed")
        reserved = self.printed(*(f"{name}.core.ledger.reserved" for name in limits))
        self.assertEqual([int(units) > 0 for units in reserved], [True] * len(limits))

    def test_a_damaged_counter_gets_a_message(self):
        self.assertRegex(self.printed("damaged")[0], "^<unreadable counter: Cannot access memory")

    def test_nested_quotas_agree_at_every_instruction_of_an_acquire(self):
        before, after = "step|1 of 40|1 of 50|", "step|11 of 40|11 of 50|"
        states = re.findall(r"^step.*", self.steps, re.MULTILINE)
        changes = [now for last, now in zip([None, *states], states) if now != last]
        self.assertEqual(changes, [before + "0", before + "1", after + "1", after + "0"])


class CoreOfCxx(CoreOfC):
    COMPILER = ("clang++", "-x", "c++", "-std=c++11", "-DCNT_STRICT")

    def test_an_owned_counter_prints_as_its_type_does(self):
        self.expect(owned="0 of 8")
