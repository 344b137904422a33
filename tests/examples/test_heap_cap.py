import os
import random
import re
import subprocess
from collections import namedtuple

from programs import PATIENCE, ProgramTest, program, run

HEAP_CAP = program("heap_cap/heap_cap.so")
HEAP_USER = os.environ["HEAP_USER"]
KIB, MIB = 1 << 10, 1 << 20

Report = namedtuple("Report", "name peak tolerance cap refused")
REPORT = re.compile(r"^heap_cap: (.*)\[\d+\]: peak (\d+) bytes \(tolerance (\d+)\), "
                    r"(?:cap (\d+)|no cap), (\d+) refused$", re.M)


def environment(cap=None, tolerance=None, also=""):
    settings = {"PATH": os.environ["PATH"], "LC_ALL": "C", "LD_PRELOAD": f"{HEAP_CAP} {also}",
                "HEAP_CAP": cap, "HEAP_CAP_TOLERANCE": tolerance}
    return {name: value for name, value in settings.items() if value is not None}


def reports(result):
    return [Report(name, *(int(figure) if figure else None for figure in figures))
            for name, *figures in REPORT.findall(result.stderr.decode())]


class RealPrograms(ProgramTest):
    def setUp(self):
        super().setUp()
        dice = random.Random(1)
        lines = (b"%d\n" % dice.getrandbits(24) for _ in range(300_000))  # enough for two threads
        self.input = self.write("input", b"".join(lines))

    def check(self, command, tight, status, message):
        plain = run(*command, env={"PATH": os.environ["PATH"], "LC_ALL": "C"})
        self.assertEqual(plain.returncode, 0, plain.stderr)
        roomy = run(*command, env=environment("1G"))
        self.assertEqual(roomy.returncode, 0, roomy.stderr)
        self.assertTrue(roomy.stdout == plain.stdout)
        report, = reports(roomy)
        self.assertEqual((report.name, report.cap, report.refused), (command[0], 1 << 30, 0))
        self.assertTrue(MIB < report.peak < 1 << 30, report)

        starved = run(*command, env=environment(str(tight)))
        self.assertEqual(starved.returncode, status, starved.stderr)
        self.assertIn(message, starved.stderr)
        report, = reports(starved)
        self.assertTrue(report.refused > 0 and report.peak <= tight, report)

    def test_sort_works_under_a_roomy_cap_and_fails_in_its_own_words_under_a_tight_one(self):
        """It makes do with a smaller buffer while it can, but it must hold its longest line."""
        long_line = self.write("line", b"x" * 2 * MIB + b"\n")
        self.check(["sort", "--parallel=2", "-T", self.folder, long_line, self.input], MIB, 2,
                   b"sort: memory exhausted")

    def test_xz_works_under_a_roomy_cap_and_fails_in_its_own_words_under_a_tight_one(self):
        self.check(["xz", "-T2", "-0", "-c", self.input], 2 * MIB, 1, b"Cannot allocate memory")


class Allocator(ProgramTest):
    def use(self, case, tolerance=None):
        result = run(HEAP_USER, case, env=environment("16M", tolerance))
        self.assertEqual((result.returncode, result.stdout), (0, b""), result.stderr)
        return reports(result)

    def assert_peak(self, report, size):
        """The allocator rounds, and the C library has a few blocks of its own."""
        self.assertTrue(size <= report.peak <= size + 128 * KIB + report.tolerance, report)

    def test_caps_every_allocation_function(self):
        for tolerance in ("0", None):
            report, = self.use("every_function", tolerance)
            self.assertEqual(report.refused, 18)
            self.assertLessEqual(report.peak, 16 * MIB)

    def test_charges_a_realloc_the_difference_and_keeps_a_block_that_cannot_grow(self):
        for tolerance in ("0", None):
            self.assertEqual(self.use("resize", tolerance)[0].refused, 3)

    def test_counts_memory_from_before_its_constructor(self):
        self.assert_peak(self.use("early")[0], 12 * MIB)

    def test_loses_nothing_when_threads_allocate_as_they_exit(self):
        for tolerance in ("0", None):
            self.assertEqual(self.use("thread_exit", tolerance)[0].refused, 1)

    def test_a_child_starts_with_what_its_parent_held_and_has_its_own_figures(self):
        child, parent = self.use("fork_after_a_peak")
        self.assert_peak(child, 7 * MIB)
        self.assert_peak(parent, 12 * MIB)
        self.assertEqual((child.refused, parent.refused), (1, 2))

    def test_a_child_has_the_whole_cap_whatever_other_threads_were_doing(self):
        for tolerance in ("0", None):
            self.assertEqual(len(self.use("fork_among_threads", tolerance)), 21)

    def test_reports_after_the_program_has_closed_stderr(self):
        self.assert_peak(self.use("close_stderr", "0")[0], 5 * MIB)

    def test_reports_after_the_program_has_closed_all_else(self):
        self.assertEqual(len(self.use("close_the_rest")), 1)

    def test_never_writes_into_a_file_of_the_programs(self):
        self.assertEqual(self.use("reuse_descriptors"), [])

    def test_a_daemon_does_not_keep_its_starters_stderr_open(self):
        read_end, write_end = os.pipe()
        self.addCleanup(os.close, read_end)
        self.addCleanup(os.close, write_end)
        result = run(HEAP_USER, "become_a_daemon", env=environment(), stdin=read_end)
        self.assertEqual((result.returncode, len(reports(result))), (0, 1))

    def test_keeps_the_exit_status_when_nobody_reads_the_report(self):
        read_end, write_end = os.pipe()
        os.close(read_end)
        self.addCleanup(os.close, write_end)
        self.assertEqual(run("true", env=environment(), stderr=write_end).returncode, 0)

    def test_exports_none_of_cnts_names(self):
        names = subprocess.check_output(["nm", "-D", "--defined-only", HEAP_CAP], timeout=PATIENCE)
        self.assertIn(b" malloc\n", names)
        self.assertNotIn(b"cnt_", names)


class Settings(ProgramTest):
    def test_reads_sizes_with_units(self):
        for text, size in (("100000", 100_000), ("0640k", 640 * KIB), ("3M", 3 * MIB),
                           ("2g", 2 << 30), ("1T", 1 << 40)):
            report, = reports(run("true", env=environment(text, text)))
            self.assertEqual((report.cap, report.tolerance), (size, size))

    def test_only_measures_when_there_is_no_setting(self):
        report, = reports(run(HEAP_USER, "close_stderr", env=environment()))
        self.assertEqual((report.cap, report.tolerance), (None, 256 * KIB))
        self.assertGreaterEqual(report.peak, 5 * MIB)

    def test_does_not_run_the_program_with_a_bad_setting(self):
        for text in ("", "M", "-1", " 1", "1.5G", "64MB", "64 M", "1e6", "0x10", "4194305T",
                     "9" * 30, "%s%n"):
            self.expect(run("echo", "ran", env=environment(text)), 2, b"",
                        "HEAP_CAP takes", f"not '{text}'\n")
        self.expect(run("echo", "ran", env=environment("1M", "some")), 2, b"",
                    "HEAP_CAP_TOLERANCE takes", "not 'some'\n")
