import os
import random
import re
from collections import Counter

from programs import ROOT, ProgramTest, program, run

WORD_COUNT, RELAY, UNPLUG = program("word_count"), program("relay"), program("unplug")


def count_words(*paths, **options):
    """With a small table: each bucket's mutex is costly under ThreadSanitizer."""
    return run(WORD_COUNT, "-m", "20000", *paths, **options)


class WordCount(ProgramTest):
    def test_counts_the_words_of_real_files(self):
        paths = [ROOT / "cnt.h", ROOT / "LICENSE", *ROOT.glob("docs/examples/*.[ch]")]
        words = Counter(w for p in paths for w in re.findall(r"[^\W_]+", p.read_text("utf-8")))
        ranked = sorted(words.items(), key=lambda pair: (-pair[1], pair[0]))
        listing = "".join(f"{count} {word}\n" for word, count in ranked).encode()
        size, uses = len(words), sum(words.values())
        self.expect(count_words(*paths), 0, listing,
                    f"{size} different words, {uses - size} hits, {size} misses\n")

    def test_reads_text_however_it_was_saved_as_utf8(self):
        for text in ("né a né\n", "\ufeffné a né", "né\r\na\rné\r\n", "“né”\u00a0a—né…"):
            result = count_words(self.write("text", text.encode()), env={"LC_ALL": "C"})
            self.expect(result, 0, "2 né\n1 a\n".encode(), "2 different words")

    def test_takes_no_invisible_mark_for_a_letter(self):
        text = "a\u200ba\ufeffa\u200e, \u202ba\u202c \u2068a\u2069 a\u061c"
        self.expect(count_words(self.write("text", text.encode())), 0, b"6 a\n", "1 different words")

    def test_keeps_accents_joiners_and_long_words_whole(self):
        for word in ("e\u0301te\u0301", "\u0645\u06cc\u200c\u0631\u0648\u0645", "x" * 100_000):
            result = count_words(self.write("text", word.encode()))
            self.expect(result, 0, f"1 {word}\n".encode(), "1 different words")

    def test_names_the_line_that_is_not_utf8(self):
        for encoding in ("latin-1", "utf-16", "utf-16-be"):
            path = self.write("text", b"a\n" + "né\n".encode(encoding))
            self.expect(count_words(path), 1, b"1 a\n", f"{path}:2: not UTF-8")

    def test_says_how_to_convert_a_file_that_is_marked_as_utf16(self):
        for encoding in ("utf-16-le", "utf-16-be"):
            path = self.write("text", "\ufeffa\n".encode(encoding))
            self.expect(count_words(path), 1, b"", f"{path}:1:", "iconv -f UTF-16 -t UTF-8")

    def test_names_unreadable_files_and_counts_the_rest(self):
        self.write("text", b"a")
        result = count_words("gone", ".", "text", cwd=self.folder)
        self.expect(result, 1, b"1 a\n", "gone: No such file", ".: Is a directory")

    def test_says_how_many_words_a_full_table_left_out(self):
        result = run(WORD_COUNT, "-m", "2", self.write("text", b"a b c a c"))
        self.expect(result, 1, b"2 a\n1 b\n", "no room for 2 words")

    def test_refuses_bad_arguments(self):
        self.expect(run(WORD_COUNT), 2, b"", "usage")
        for cap in ("", "-1", "1k", "9" * 30):
            self.expect(run(WORD_COUNT, "-m", cap, "file"), 2, b"", "-m takes a number")

    def test_fails_when_it_cannot_print_the_result(self):
        self.expect_a_full_disk_to_fail(WORD_COUNT, self.write("text", b"a"))


class Relay(ProgramTest):
    def test_copies_its_input_exactly(self):
        for size in (0, 1, 20 << 20):  # the last is more than the queue holds
            content = random.Random(size).randbytes(size)
            result = run(RELAY, input=content)
            self.assertEqual((result.returncode, result.stderr), (0, b""))
            self.assertTrue(result.stdout == content)

    def test_fails_when_it_cannot_read_or_write(self):
        self.expect_a_full_disk_to_fail(RELAY, input=b"x")
        directory = os.open(self.folder, os.O_RDONLY)
        self.addCleanup(os.close, directory)
        self.expect(run(RELAY, stdin=directory), 1, b"", "standard input: Is a directory")


class Tenants(ProgramTest):
    def test_runs_every_job_that_can_fit(self):
        self.expect(run(program("tenants")), 0,
                    b"small: 196 jobs done, 204 too large, 0 bytes still held\n"
                    b"medium: 400 jobs done, 0 too large, 0 bytes still held\n"
                    b"large: 400 jobs done, 0 too large, 0 bytes still held\n")


class Unplug(ProgramTest):
    def test_removes_a_device_with_no_failed_read(self):
        result = run(UNPLUG, "/dev/zero", input=b"\n")
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertRegex(result.stdout, rb"\Aremoved after \d+ reads, 0 failed\n\Z")

    def test_names_a_missing_device(self):
        self.expect(run(UNPLUG, "gone", cwd=self.folder), 1, b"", "gone: No such file")
