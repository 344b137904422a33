"""Starts servers on free loopback ports, talks to them, and stops them when the test ends."""

import http.client
import re
import socket
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

from programs import PATIENCE, ProgramTest, program

SERVICE = program("service")
PREFORK = program("prefork/prefork")


def connect(port):
    return http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)


def fetch(port, path, body=None, method=None):
    with closing(connect(port)) as connection:
        connection.request(method or ("GET" if body is None else "POST"), path, body)
        response = connection.getresponse()
        return response.status, response.read()


def stop(process):
    process.terminate()
    try:
        process.wait(PATIENCE)
    finally:
        process.kill()
        process.wait()


class Client:
    """A connection to the pre-forking server."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self.replies = self.socket.makefile("r")
        greeting = self.replies.readline().split()
        self.worker = None if greeting == ["busy"] else int(greeting[1])

    def totals(self):
        self.socket.sendall(b"\n")
        words = self.replies.readline().split()
        return dict(zip(words[::2], map(int, words[1::2])))

    def hang_up(self):
        """Returns when the server has closed its end."""
        self.socket.shutdown(socket.SHUT_WR)
        self.replies.read()

    def close(self):
        self.replies.close()
        self.socket.close()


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
        log = self.last_log = Path(output.name)
        self.addCleanup(lambda: self.assertEqual(process.returncode, 0, log.read_text()))
        self.addCleanup(stop, process)

        def announcement():
            return re.search(r"(?i)listening on.*127\.0\.0\.1:([1-9]\d*)\D", log.read_text())

        self.wait_for(lambda: bool(announcement()) or process.poll() is not None, True)
        self.assertIsNone(process.poll(), log.read_text())
        return int(announcement()[1])

    def start_service(self, *options):
        return self.start(SERVICE, "-p", "0", *options)

    def start_prefork(self, *options):
        """Returns its port for clients and its port for scrapes."""
        port = self.start(PREFORK, "-p", "0", *options)
        return port, int(re.search(r":(\d+)/metrics", self.last_log.read_text())[1])

    def join(self, port):
        client = Client(port)
        self.addCleanup(client.close)
        return client
