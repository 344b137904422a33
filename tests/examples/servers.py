"""Starts servers on free loopback ports, talks to them, and stops them when the test ends."""

import http.client
import re
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

from programs import PATIENCE, ProgramTest, program

SERVICE = program("service")


def connect(port):
    return http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)


def fetch(port, path, body=None):
    with closing(connect(port)) as connection:
        connection.request("GET" if body is None else "POST", path, body)
        response = connection.getresponse()
        return response.status, response.read()


def stop(process):
    process.terminate()
    try:
        process.wait(PATIENCE)
    finally:
        process.kill()
        process.wait()


class ServerTest(ProgramTest):
    def wait_for(self, look, wanted):
        deadline = time.monotonic() + PATIENCE
        while (seen := look()) != wanted and time.monotonic() < deadline:
            time.sleep(0.02)
        self.assertEqual(seen, wanted)

    def start(self, *command):
        """Returns the port that the server says it has bound. It must also stop cleanly."""
        with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as output:
            process = subprocess.Popen(command, stdout=output, stderr=output)
        log = Path(output.name)
        self.addCleanup(lambda: self.assertEqual(process.returncode, 0, log.read_text()))
        self.addCleanup(stop, process)

        def announcement():
            return re.search(r"(?i)listening on.*127\.0\.0\.1:([1-9]\d*)\D", log.read_text())

        self.wait_for(lambda: bool(announcement()) or process.poll() is not None, True)
        self.assertIsNone(process.poll(), log.read_text())
        return int(announcement()[1])

    def start_service(self, *options):
        return self.start(SERVICE, "-p", "0", *options)
