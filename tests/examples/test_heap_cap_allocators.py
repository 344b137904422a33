"""heap_cap over other allocators, and the ways to them that do not pass through malloc."""

import ctypes.util
import os
from pathlib import Path

from programs import ProgramTest, run
from test_heap_cap import HEAP_USER, MIB, environment, reports

USERS = Path(os.environ["HEAP_USERS"])


class AllocatorTest(ProgramTest):
    def library(self, name):
        found = ctypes.util.find_library(name) if name else ""
        if found is None:
            self.skipTest(f"{name} is not installed")
        return found

    def check(self, allocator, name, *arguments, peak=10 * MIB):
        """The program checks each grant and refusal itself."""
        if not (USERS / name).exists():
            self.skipTest(f"{name} was not built")
        result = run(USERS / name, *arguments, env=environment("16M", "0", self.library(allocator)))
        self.assertEqual(result.returncode, 0, result.stderr)
        report, = reports(result)
        self.assertTrue(peak <= report.peak < 17 * MIB, report)
        return report

    def with_each(self, *command, **options):
        for allocator in (None, "jemalloc", "tcmalloc_minimal", "tcmalloc", "mimalloc"):
            with self.subTest(allocator):
                self.check(allocator, *command, **options)

    def test_caps_every_form_of_operator_new(self):
        self.with_each("operators")

    def test_caps_operator_new_in_the_plugin_of_a_c_program(self):
        self.with_each("plugin_host", USERS / "operators.so")

    def test_caps_operator_new_in_a_plugin_that_has_its_own_runtime(self):
        self.with_each("plugin_host", USERS / "operators-static.so")

    def test_the_other_forms_call_the_operators_that_a_program_replaces(self):
        self.with_each("replaced", peak=0)

    def test_counts_a_refused_operator_new_once(self):
        self.assertEqual(self.check("jemalloc", "replaced", peak=0).refused, 1)

    def test_counts_memory_from_before_its_constructor_on_each_allocator(self):
        self.with_each(HEAP_USER, "early")

    def test_caps_jemallocs_own_functions(self):
        self.check(None, "jemalloc")

    def test_jemallocs_functions_work_where_another_allocator_is_behind_malloc(self):
        for allocator in ("c", "tcmalloc_minimal"):
            with self.subTest(allocator):
                self.check(allocator, "jemalloc", "elsewhere")

    def test_caps_tcmallocs_own_functions(self):
        self.check(None, "tcmalloc")
