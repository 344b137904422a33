"""A Redis of the test's own, on a loopback port that stays reserved while it is down."""

import os
import signal
import socket
import subprocess
import time

from programs import PATIENCE


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def read_reply(stream):
    line = stream.readline().decode().rstrip()
    kind, rest = line[0], line[1:]
    assert kind != "-", rest
    if kind == "*":
        return [read_reply(stream) for _ in range(int(rest))]
    if kind == "$":
        return stream.read(int(rest) + 2)[:-2].decode()
    return int(rest) if kind == ":" else rest


class Redis:
    def __init__(self, test, name="redis"):
        self.folder = test.folder / name
        self.folder.mkdir()
        self.process = None
        # Linux lets Redis listen on a port that is only bound, and gives it to no one else.
        reservation = socket.socket()
        test.addCleanup(reservation.close)
        reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reservation.bind(("127.0.0.1", 0))
        self.port = reservation.getsockname()[1]
        test.addCleanup(self.kill)
        self.start()

    def start(self):
        """With the data of the last SAVE, if there was one."""
        log = self.folder / "redis.log"
        log.write_text("")
        options = {"bind": "127.0.0.1", "port": self.port, "save": "", "dir": self.folder}
        words = [str(word) for name, value in options.items() for word in (f"--{name}", value)]
        self.process = subprocess.Popen([os.environ["REDIS_SERVER"], *words, "--logfile", log])
        wait_until(lambda: "Ready to accept" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def expect(self, command, reply=b"+OK\r\n"):
        with socket.create_connection(("127.0.0.1", self.port), PATIENCE) as connection:
            connection.sendall(command.encode() + b"\r\n")
            with connection.makefile("rb") as replies:
                got = replies.read(len(reply))
        assert got == reply, got

    def call(self, *words):
        request = "".join(f"${len(word)}\r\n{word}\r\n" for word in map(str, words))
        with socket.create_connection(("127.0.0.1", self.port), PATIENCE) as connection:
            connection.sendall(f"*{len(words)}\r\n{request}".encode())
            with connection.makefile("rb") as replies:
                return read_reply(replies)
