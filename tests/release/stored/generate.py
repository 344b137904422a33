"""python3 tests/release/stored/generate.py

Has each release's own header write the fixtures that are missing from fixtures/. To write one anew,
delete it first; never do that to make a test pass. It needs the git history, two CPUs, and x86-64
Linux with glibc 2.35 or later. Process numbers, times and the boot's hash differ from run to run.
"""

import os
import tempfile
from pathlib import Path

from peers import HERE, OK, File, build_peer, released_header


def seated(file, program, *amounts):
    """A new process, with a seat for each amount."""
    peer = file.peer(program)
    for seat, amount in enumerate(amounts):
        assert peer("join", seat=seat) == OK and peer("acquire", amount, seat)
    return peer


def pool_unused(file, program):
    """A limit of 1,000. Nobody has joined, so the pool is bound to no boot or namespace."""
    assert file.peer(program)("init", 1000) == OK and not file["domain"]


def pool_with_reserves(file, program):
    """A limit of 2^40. Two dead processes hold 2^35, 300 and 12, in seats with reserves. A seat
    between those was left."""
    assert file.peer(program)("init", 2**40) == OK
    first = seated(file, program, 2**35, 77)
    seated(file, program, 500, 12)("release", 200)
    first("leave", seat=1)
    assert file["lent"] == 0b1101


def pool_nearly_full(file, program):
    """A limit of 100. Two dead processes hold 60 and 37. The room is in the shared pair, and so
    are the 37."""
    assert file.peer(program)("init", 100) == OK
    seated(file, program, 60)
    last = seated(file, program, 30)
    assert not last("acquire", 11) and last("acquire", 7) and file["shared"] % 2**26 == 37


def pool_over_its_limit(file, program):
    """Two dead processes hold 400 and 250, and the limit was then lowered to 500."""
    assert file.peer(program)("init", 1000) == OK
    seated(file, program, 400)
    assert seated(file, program, 250)("set_limit", 500) == OK


def pool_killed_in_a_step(file, program):
    """A limit of 2^40. Two dead processes hold 5 and 900. The second was killed with the lock, in a
    step that had changed its base and not yet its pair."""
    assert file.peer(program)("init", 2**40) == OK
    seated(file, program, 5)
    victim = seated(file, program, 900)
    victim.start("churn", 2**35)
    victim.kill_when(lambda: file["epoch[1]"] % 2 and file["pair[1]"] >> 63
                     and file["undo[1]"] < file["base[1]"] == 900)


def add_on_two_cpus(peer, *amounts):
    for cpu, amount in zip(sorted(os.sched_getaffinity(0))[:2], amounts, strict=True):
        os.sched_setaffinity(peer.process.pid, {cpu})
        peer("add", amount)


def striped_layout_1(file, program):
    """After a take, 2^40 was added on one CPU and -58 on another."""
    peer = file.peer(program)
    add_on_two_cpus(peer, 1, 2)
    assert peer("take") == 3
    add_on_two_cpus(peer, 2**40, -58)


def striped_layout_2(file, program):
    """After a take of 3,000, restartable sequences added 2^40 and -5,000 on two CPUs, and atomic
    instructions added 70 and -9."""
    plain, atomic = file.peer(program), file.peer(program, restartable_sequences=False)
    add_on_two_cpus(plain, 1000, 2000)
    assert plain("take") == 3000
    add_on_two_cpus(plain, 2**40, -5000)
    add_on_two_cpus(atomic, 70, -9)
    assert file["taken"] == 3000 and file.dump().count("\n") == 5


WRITERS = {
    "0.1.0": [striped_layout_1],
    "0.2.0": [striped_layout_2, pool_unused, pool_with_reserves, pool_nearly_full,
              pool_over_its_limit, pool_killed_in_a_step],
}


def write_fixture(version, program, writer):
    path = HERE / "fixtures" / f"{writer.__name__}.txt"
    if path.exists():
        return
    comment = [f"Written by cnt {version}; see generate.py. Words that are not listed are 0.",
               *writer.__doc__.splitlines()]
    with File(writer.__name__.split("_")[0]) as file:
        writer(file, program)
        path.write_text("".join(f"# {line.strip()}\n" for line in comment) + file.dump())
    print("wrote", path.name)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for version, writers in WRITERS.items():
            header = released_header(version)
            assert header, f"the commit of {version} is not in this clone"
            program = build_peer(Path(scratch, version), header)
            for writer in writers:
                write_fixture(version, program, writer)


if __name__ == "__main__":
    main()
