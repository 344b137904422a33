import contextlib
import os
import pty
import random
import resource
import shutil
import subprocess
import tempfile
import unittest

from programs import ROOT, SANITIZED, ProgramTest, program, run

SCAN = program("scan")


def totals(files, lines, size):
    return f"{files} files, {lines} lines, {size} bytes\n".encode()


def find_and_wc(path):
    files = run("find", path, "-type", "f", "-print0").stdout.count(b"\0")
    counts = run("sh", "-c", 'find "$0" -type f -exec cat {} + | wc -lc', path).stdout
    return totals(files, *map(int, counts.split()))


def on_a_terminal(stream, *command):
    """The result of a command with one stream on a terminal, and what that showed."""
    master, slave = pty.openpty()
    result = run(*command, **{stream: slave})
    os.close(slave)
    shown = b""
    with contextlib.suppress(OSError):  # EIO is a terminal's end of file
        while part := os.read(master, 4096):
            shown += part
    os.close(master)
    return result, shown


class Scan(ProgramTest):
    def test_agrees_with_find_and_wc_on_a_random_tree(self):
        dice = random.Random(1)
        edges = [edge + step for edge in (1, 128, 16 << 10, 256 << 10) for step in (-1, 0, 1)]
        for number in range(300):
            folders = "".join(f"{dice.randrange(4)}/" for _ in range(dice.randrange(5)))
            self.write(f"{folders}file{number}", dice.randbytes(dice.choice(edges)))
        self.expect(run(SCAN, self.folder), 0, find_and_wc(self.folder))

    @unittest.skipIf(SANITIZED, "once is enough")
    def test_builds_with_the_documented_command_and_agrees_on_real_headers(self):
        built = self.folder / "scan"
        command = "cc -std=c11 -O2 -pthread -DCNT_STRICT -I. docs/examples/scan.c -o".split()
        self.expect(run(*command, built, cwd=ROOT), 0, b"")
        self.expect(run(built, "/usr/include/linux"), 0, find_and_wc("/usr/include/linux"))

    def test_counts_newline_bytes_as_lines(self):
        cases = {b"": 0, b"a": 0, b"a\nb": 1, b"a\r\nb\r\n": 2, b"a\rb": 0, b"\n" * 1000: 1000}
        for content, lines in cases.items():
            self.expect(run(SCAN, self.write("file", content)), 0, totals(1, lines, len(content)))

    def test_finds_nothing_in_an_empty_directory(self):
        self.expect(run(SCAN, self.folder), 0, totals(0, 0, 0))

    def test_counts_a_huge_file(self):
        size = 1 << 24 if SANITIZED else 1 << 32
        # Reading a hole in tmpfs does not fill the page cache.
        with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
            os.pwrite(file.fileno(), b"\n", size)
            self.expect(run(SCAN, file.name), 0, totals(1, 1, size + 1))

    def test_skips_symbolic_links_fifos_and_devices_but_not_hard_links(self):
        os.link(self.write("real/file", b"x\n"), self.folder / "hard")
        for name, target in zip("abcde", ["real/file", "real", ".", "gone", "e"]):
            (self.folder / name).symlink_to(target)
        os.mkfifo(self.folder / "fifo")
        self.expect(run(SCAN, self.folder, self.folder / "fifo", "/dev/zero"), 0, totals(2, 2, 4))

    def test_follows_a_link_argument_only_with_a_final_slash_as_find_does(self):
        self.write("real/file", b"x\n")
        (self.folder / "link").symlink_to("real")
        self.expect(run(SCAN, f"{self.folder}/link"), 0, totals(0, 0, 0))
        self.expect(run(SCAN, f"{self.folder}/link/"), 0, totals(1, 1, 2))

    def test_takes_any_file_name(self):
        names = [" ", "a\nb", "-x", ".hidden", "...", "%s%n", "日本", "\udcff", "n" * 255]
        for name in names:
            self.write(f"{name}/{name}", b"x\n")
        count = len(names)
        self.expect(run(SCAN, *names, cwd=self.folder), 0, totals(count, count, 2 * count))

    def test_adds_up_its_arguments_even_where_they_overlap(self):
        file = self.write("a/file", b"x\n")
        self.expect(run(SCAN, file, file.parent, f"{self.folder}//"), 0, totals(3, 3, 6))

    def test_goes_deeper_than_path_max_and_the_descriptor_limit(self):
        depth, here = 400, os.open(self.folder, os.O_RDONLY)
        for _ in range(depth):
            os.mkdir("d" * 30, dir_fd=here)
            file = os.open("f", os.O_WRONLY | os.O_CREAT, 0o644, dir_fd=here)
            os.write(file, b"x\n")
            above, here = here, os.open("d" * 30, os.O_RDONLY, dir_fd=here)
            os.close(file)
            os.close(above)
        os.close(here)
        result = run(SCAN, self.folder,
                     preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32)))
        self.expect(result, 0, totals(depth, depth, 2 * depth))

    def test_names_bad_paths_and_counts_the_rest(self):
        self.write("file", b"x\n")
        result = run(SCAN, "gone", "", "file/below", "n" * 5000, "file", cwd=self.folder)
        self.expect(result, 1, totals(1, 1, 2), "scan: gone: No such file", "scan: : No such file",
                    "scan: file/below: Not a directory", "nnn: File name too long")

    def test_names_unreadable_paths_and_counts_the_rest(self):
        self.write("tree/open", b"x\n").chmod(0o644)
        self.write("tree/secret", b"x\n").chmod(0)
        locked = self.write("tree/locked/file", b"x\n").parent
        locked.chmod(0)
        self.addCleanup(locked.chmod, 0o700)
        for path in (self.folder, self.folder / "tree", shutil.copy(SCAN, self.folder)):
            os.chmod(path, 0o755)
        nobody = {"user": 65534, "group": 65534} if os.geteuid() == 0 else {}  # root reads all
        self.expect(run("./scan", "tree", cwd=self.folder, **nobody), 1, totals(1, 1, 2),
                    "tree/secret: Permission denied", "tree/locked: Permission denied")

    def test_names_a_file_that_opens_but_cannot_be_read(self):
        self.expect(run(SCAN, "/proc/self/mem"), 1, totals(1, 0, 0), "/proc/self/mem: Input/output")

    def test_explains_its_use(self):
        bare = run(SCAN)
        self.expect(bare, 2, b"", "usage: scan PATH...")
        self.expect(run(SCAN, "--help"), 0, bare.stderr)

    def test_fails_when_it_cannot_print_the_result(self):
        self.expect_a_full_disk_to_fail(SCAN, self.folder)
        closed = run(SCAN, self.folder, stdout=subprocess.DEVNULL, preexec_fn=lambda: os.close(1))
        self.expect(closed, 1, None, "scan: standard output")

    def test_shows_progress_only_where_stderr_is_a_terminal_and_erases_it(self):
        self.write("file", b"x\n")
        result, shown = on_a_terminal("stderr", SCAN, self.folder)
        self.assertEqual((result.returncode, result.stdout), (0, totals(1, 1, 2)))
        self.assertRegex(shown, rb"\A(\r\x1b\[K\d files, \d lines, \d bytes so far)+\r\x1b\[K\Z")
        result, shown = on_a_terminal("stdout", SCAN, self.folder)
        self.expect(result, 0, None)
        self.assertEqual(shown.split(), totals(1, 1, 2).split())
