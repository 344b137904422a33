"""Runs the example programs. Meson gives their folder in EXAMPLES."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SANITIZED = os.environ.get("SANITIZER", "none") != "none"
PATIENCE = 120  # seconds, after which a wait counts as a hang

# A sanitizer's report must not pass for a program's own exit status of 1.
for _name in ("ASAN", "UBSAN", "TSAN"):
    os.environ[f"{_name}_OPTIONS"] = "halt_on_error=1:exitcode=99"


def program(name):
    return Path(os.environ["EXAMPLES"]).resolve() / name


def run(*command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run(command, timeout=PATIENCE, check=False, **options)


class ProgramTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(run, "rm", "-rf", self.folder)  # rmtree cannot reach past PATH_MAX

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def expect(self, result, status, stdout, *messages):
        """Checks a finished program. With no messages, its stderr must be empty."""
        self.assertEqual((result.returncode, result.stdout), (status, stdout), result.stderr)
        for message in messages:
            self.assertIn(os.fsencode(message), result.stderr)
        if not messages:
            self.assertEqual(result.stderr, b"")

    def expect_a_full_disk_to_fail(self, *command, **options):
        with open("/dev/full", "wb") as full:
            self.expect(run(*command, stdout=full, **options), 1, None, "No space left on device")
