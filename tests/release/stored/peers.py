"""Files that hold a counter, their text form, and the processes (peer.c) that use them."""

import mmap
import os
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
COMMITS = {
    "0.1.0": "1c9e5f5a3f023d524f767bf464615b3ce3f9081c",
    "0.2.0": "75bb129bb0b5fa07698463b539ab0d0cdf1d7d8c",
}
OK, BUSY = 0, 6  # of cnt_status

# The stored formats, as docs/pool-protocol.md and docs/striped.md give them.
SIZES = {"pool": 131456, "striped": 4096}
POOL = {"magic": 0, "layout": 8, "limit": 16, "domain": 24, "top": 32, "reaped_at": 40, "era": 48,
        "shared": 128, "lock": 136, "claim": 144, "users": 152, "debt": 160, "lent": 256}
ACCOUNT = ["pair", "base", "undo", "epoch", "owner"]
for _seat in range(1024):
    POOL |= {f"{name}[{_seat}]": 384 + 128 * _seat + 8 * i for i, name in enumerate(ACCOUNT)}
STRIPED = {"taken": 40}
for _line in range(64):
    STRIPED |= {f"plain[{_line}]": 64 * _line + 48, f"word[{_line}]": 64 * _line + 56}
OFFSETS = {"pool": POOL, "striped": STRIPED}


def released_header(version):
    """The header's text, or None where git or its history is missing."""
    try:
        command = ["git", "-C", HERE, "show", f"{COMMITS[version]}:cnt.h"]
        return subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None


def build_peer(folder, header):
    folder.mkdir()
    (folder / "cnt.h").write_bytes(header)
    subprocess.run(["gcc", "-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow",
                    "-Werror", "-pthread", "-I", folder, HERE / "peer.c", "-o", folder / "peer"],
                   check=True)
    return folder / "peer"


class Peer:
    """peer("acquire", 5, seat=1) makes that call in the process, and returns its result."""

    def __init__(self, kind, command, environment):
        self.kind = kind
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                        text=True, env=os.environ | environment)

    def start(self, command, amount=0, seat=0):
        print(self.kind, command, seat, amount, file=self.process.stdin, flush=True)

    def result(self):
        line = self.process.stdout.readline()
        assert line, f"the peer ended with status {self.process.wait()}"
        return int(line)

    def __call__(self, command, amount=0, seat=0):
        self.start(command, amount, seat)
        return self.result()

    def kill(self):
        with self.process:
            self.process.kill()

    def kill_when(self, condition):
        """Stops the process again and again, and kills it where it has made the condition true."""
        while True:
            self.process.send_signal(signal.SIGSTOP)
            assert os.WIFSTOPPED(os.waitpid(self.process.pid, os.WUNTRACED)[1]), "the peer ended"
            if condition():
                return self.kill()
            self.process.send_signal(signal.SIGCONT)
            time.sleep(0.0005)


class File(ExitStack):
    """A temporary file with a counter, and then the four words of a race. file["limit"] is a word
    of the counter. Closing the file kills its peers."""

    def __init__(self, kind):
        super().__init__()
        self.kind = kind
        self.file = self.enter_context(tempfile.NamedTemporaryFile())
        self.file.truncate(SIZES[kind] + 32)
        memory = self.enter_context(mmap.mmap(self.file.fileno(), 0))
        self.words = self.enter_context(memoryview(memory).cast("Q"))

    def __getitem__(self, name):
        return self.words[OFFSETS[self.kind][name] // 8]

    def __setitem__(self, name, word):
        self.words[OFFSETS[self.kind][name] // 8] = word

    def rounds_raced(self):
        return self.words[SIZES[self.kind] // 8]

    def peer(self, program, read_only=False, restartable_sequences=True):
        environment = {} if restartable_sequences else {"GLIBC_TUNABLES": "glibc.pthread.rseq=0"}
        peer = Peer(self.kind, [program, self.file.name] + ["read-only"] * read_only, environment)
        self.callback(peer.kill)
        return peer

    def dump(self):
        """A line for each word that is not 0: its offset, its value and its name."""
        names = {offset: name for name, offset in OFFSETS[self.kind].items()}
        return "".join(f"{8 * i:6} {word:016x} {names[8 * i]}\n"
                       for i, word in enumerate(self.words) if word)

    def load(self, text):
        for line in text.splitlines():
            if not line.startswith("#"):
                offset, word, _ = line.split()
                self.words[int(offset) // 8] = int(word, 16)
