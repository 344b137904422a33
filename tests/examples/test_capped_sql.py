import re

from programs import ProgramTest, program, run

CAPPED_SQL = program("sqlite/capped_sql")
BLOB = "SELECT length(randomblob(2000000))"


def peaks(result):
    return [int(peak) for peak in re.findall(rb"^peak (\d+) bytes", result.stderr, re.M)]


class CappedSql(ProgramTest):
    def test_prints_rows_and_keeps_them_in_the_file(self):
        path = self.folder / "né.db"
        fill = "CREATE TABLE t(a, b); INSERT INTO t VALUES (1, 'né'), (NULL, 2.5)"
        self.expect(run(CAPPED_SQL, path, fill), 0, b"", "peak")
        self.expect(run(CAPPED_SQL, path, "-- all\nSELECT * FROM t"), 0,
                    "1|né\n|2.5\n".encode(), "peak")

    def test_gives_each_argument_its_own_peak(self):
        for tolerance in (0, 100_000):
            result = run(CAPPED_SQL, "-t", str(tolerance), ":memory:", BLOB, "SELECT 1")
            self.expect(result, 0, b"2000000\n1\n", "peak")
            large, small = peaks(result)
            self.assertTrue(2_000_000 < large < 2_200_000 + tolerance, large)
            self.assertTrue(0 < small < 200_000 + tolerance, small)

    def test_the_exact_peak_is_the_least_limit_that_works(self):
        peak, = peaks(run(CAPPED_SQL, ":memory:", BLOB))
        self.expect(run(CAPPED_SQL, "-m", str(peak), ":memory:", BLOB), 0, b"2000000\n", "peak")
        self.expect(run(CAPPED_SQL, "-m", str(peak - 1), ":memory:", BLOB, "SELECT 1"), 1, b"",
                    f"{BLOB}: out of memory; -m is {peak - 1}\n")

    def test_says_when_the_limit_is_too_low_to_open_a_database(self):
        for limit in ("0", "1000"):
            self.expect(run(CAPPED_SQL, "-m", limit, ":memory:", "SELECT 1"), 1, b"",
                        ":memory:: out of memory")

    def test_names_bad_sql_and_bad_files(self):
        self.expect(run(CAPPED_SQL, ":memory:", "SELEKT", "SELECT 1"), 1, b"", "syntax error")
        self.expect(run(CAPPED_SQL, self.folder, "SELECT 1"), 1, b"",
                    f"{self.folder}: unable to open")
        text = self.write("text", b"no database\n" * 100)
        self.expect(run(CAPPED_SQL, text, "CREATE TABLE t(a)"), 1, b"", "not a database")
        self.assertEqual(text.read_bytes(), b"no database\n" * 100)

    def test_refuses_bad_arguments(self):
        self.expect(run(CAPPED_SQL, ":memory:"), 2, b"", "usage")
        self.expect(run(CAPPED_SQL, "-m", "1k", ":memory:", "SELECT 1"), 2, b"", "-m takes")

    def test_fails_when_it_cannot_print_the_rows(self):
        self.expect_a_full_disk_to_fail(CAPPED_SQL, ":memory:", "SELECT 1")
