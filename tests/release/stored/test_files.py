"""test_files.py HEADER [TEST...]: the header opens the files that the releases wrote, and shares
live ones with processes that were built from them."""

import functools
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from peers import BUSY, HERE, OK, POOL, SIZES, File, build_peer, released_header

# Each fixture's limit and value, from the calls that generate.py made.
USED_POOLS = {
    "pool_with_reserves": (2**40, 2**35 + 300 + 12),
    "pool_nearly_full": (100, 60 + 37),
    "pool_over_its_limit": (500, 400 + 250),
    "pool_killed_in_a_step": (2**40, 5 + 900),
}
SUMS = {"striped_layout_1": 2**40 - 58, "striped_layout_2": 2**40 - 5000 + 70 - 9}


@functools.cache
def today():
    return build_peer(Path(SCRATCH, "today"), HEADER.read_bytes())


@functools.cache
def released(version):
    header = released_header(version)
    if not header:
        raise unittest.SkipTest(f"the git history, with the header of {version}, is not here")
    return build_peer(Path(SCRATCH, version), header)


@functools.cache
def our_domain():
    with File("pool") as file:
        peer = file.peer(today())
        assert peer("init", 1) == OK and peer("reap") == OK
        return file["domain"]


def stored(name):
    file = File(name.split("_")[0])
    file.load((HERE / "fixtures" / f"{name}.txt").read_text())
    return file


def move_to(file, domain):
    """A pool names the boot and the PID namespace of its writers. This puts others in their place,
    and gives each identity the number of a process that has just ended here. The words that count
    units stay as the release wrote them."""
    file["domain"] = file["era"] = domain
    with subprocess.Popen(["true"]) as ended:
        pass
    for name in POOL:
        if name.startswith(("lock", "owner")) and file[name]:
            file[name] = file[name] >> 22 << 22 | ended.pid


def race(one, other, amount=0):
    """Gives each peer a CPU of its own, if there are two. Returns both results."""
    for peer, choose in (one, min), (other, max):
        os.sched_setaffinity(peer.process.pid, {choose(os.sched_getaffinity(0))})
    one.start("race", amount)
    return [other("race", amount), one.result()]


def for_each(fixtures):
    """Runs a test on a fresh copy of each fixture, with what that should hold."""

    def decorate(test):
        def run(self):
            for name, expected in fixtures.items():
                with self.subTest(name), stored(name) as file:
                    test(self, file, expected)

        return run

    return decorate


class Case(unittest.TestCase):
    def assert_holds(self, peer, limit, value):
        self.assertEqual((peer("check"), peer("limit"), peer("read")), (OK, limit, value))

    def assert_room(self, peer, room):
        """The peer's seat gets exactly this much more, and gives it back."""
        before = peer("read")
        self.assertTrue(peer("acquire", room))
        self.assertFalse(peer("acquire", 1))
        self.assertEqual(peer("read"), before + room)
        peer("release", room)
        self.assertEqual(peer("read"), before)


class StoredPool(Case):
    @for_each(USED_POOLS | {"pool_unused": (1000, 0)})
    def test_reads_whole_from_a_read_only_mapping(self, file, expected):
        peer = file.peer(today(), read_only=True)
        self.assertEqual(peer("size"), SIZES["pool"])
        self.assert_holds(peer, *expected)

    @for_each({"pool_unused": 1000})
    def test_that_nobody_joined_serves_any_machine(self, file, limit):
        peer = file.peer(today())
        self.assertEqual(peer("join"), OK)
        self.assert_room(peer, limit)

    @for_each(USED_POOLS)
    def test_keeps_the_units_of_the_dead_until_they_are_reaped(self, file, expected):
        limit, value = expected
        move_to(file, our_domain())
        peer = file.peer(today())
        self.assertEqual(peer("join"), OK)
        self.assert_holds(peer, limit, value)
        self.assertEqual(peer("set_limit", value + 10), OK)
        self.assertTrue(peer("acquire", 10))
        self.assert_holds(peer, value + 10, value + 10)
        self.assertEqual(peer("reap"), OK)
        self.assert_holds(peer, value + 10, 10)
        self.assertEqual((peer("held"), file["users"]), (10, 1))
        self.assert_room(peer, value)

    @for_each(USED_POOLS)
    def test_is_reaped_by_a_caller_that_would_be_refused(self, file, expected):
        limit, _ = expected
        move_to(file, our_domain())
        file["reaped_at"] = 0  # the writer's clock could agree with ours, and put the reaping off
        peer = file.peer(today())
        self.assertEqual(peer("join"), OK)
        self.assertTrue(peer("acquire", limit))
        self.assert_holds(peer, limit, limit)

    @for_each(USED_POOLS)
    def test_keeps_its_limit_and_frees_its_units_after_a_reboot(self, file, expected):
        if not our_domain() >> 32:
            self.skipTest("the kernel's boot_id is hidden, so no reboot can be told")
        limit, _ = expected
        move_to(file, our_domain() ^ 2 << 32)
        peer = file.peer(today())
        self.assertEqual(peer("join"), OK)
        self.assert_holds(peer, limit, 0)
        self.assert_room(peer, limit)

    @for_each(USED_POOLS)
    def test_of_another_namespace_is_left_as_it_is(self, file, expected):
        move_to(file, our_domain() ^ 1)
        before, peer = file.dump(), file.peer(today())
        self.assertEqual([peer("join"), peer("reap"), peer("set_limit", 1)], [BUSY] * 3)
        self.assert_holds(peer, *expected)
        self.assertEqual(file.dump(), before)

    def test_names_this_boot_and_namespace_as_the_release_does(self):
        # With another hash, an upgrade would pass for a reboot, and empty a pool that is in use.
        self.assertEqual(our_domain() % 2**32, Path("/proc/self/ns/pid").stat().st_ino)
        if not our_domain() >> 32:
            self.skipTest("the kernel's boot_id is hidden")
        digest = 0
        for byte in Path("/proc/sys/kernel/random/boot_id").read_bytes():
            digest = (digest + byte) * 0x9E3779B97F4A7C15 % 2**64
        self.assertEqual(our_domain() >> 32, digest >> 32 | 1)


class StoredStriped(Case):
    @for_each(SUMS)
    def test_reads_whole_from_a_read_only_mapping(self, file, value):
        peer = file.peer(today(), read_only=True)
        self.assertEqual((peer("size"), peer("read")), (SIZES["striped"], value))

    @for_each(SUMS)
    def test_is_taken_once(self, file, value):
        peer = file.peer(today())
        self.assertEqual([peer("take"), peer("read"), peer("take")], [value, 0, 0])

    @for_each(SUMS)
    def test_goes_on_counting_in_both_ways(self, file, value):
        plain, atomic = file.peer(today()), file.peer(today(), restartable_sequences=False)
        plain("add", 500)
        atomic("add", -3)
        self.assertEqual([plain("read"), atomic("take")], [value + 497] * 2)
        plain("add", -8)
        atomic("add", 1)
        self.assertEqual(file.peer(today())("take"), -7)


class LivePool(Case):
    def in_both_roles(self, limit, test):
        """Calls test(file, one, other), where `one` has made the pool and both have joined it."""
        programs = [released("0.2.0"), today()]
        for first in 0, 1:
            with self.subTest(released_first=not first, limit=limit), File("pool") as file:
                one, other = file.peer(programs[first]), file.peer(programs[1 - first])
                self.assertEqual([one("init", limit), one("join"), other("join")], [OK] * 3)
                test(file, one, other)

    def test_has_one_exact_limit_and_neither_takes_the_other_for_dead(self):
        def test(_, one, other):
            self.assertTrue(one("acquire", 300))
            self.assertEqual(other("reap"), OK)
            self.assert_room(other, 700)
            self.assertEqual(other("set_limit", 200), OK)
            self.assert_holds(one, 200, 300)
            one("release", 150)
            self.assert_room(other, 50)
            one("leave")
            self.assert_room(other, 200)

        self.in_both_roles(1000, test)

    def test_gets_back_the_units_and_the_lock_of_a_killed_process(self):
        def test(file, one, other):
            self.assertTrue(one("acquire", 900) and other("acquire", 5))
            one.start("churn", 2**35)
            one.kill_when(lambda: file["lock"])
            self.assertIn(other("read"), (905, 905 + 2**35))
            self.assertEqual(other("reap"), OK)
            self.assert_holds(other, 2**40, 5)
            self.assert_room(other, 2**40 - 5)

        self.in_both_roles(2**40, test)

    def test_never_grants_the_same_units_to_both_in_a_race(self):
        def test(_, one, other):
            limit = one("limit")
            self.assertEqual(race(one, other, limit // 2 + 1), [0, 0])
            self.assert_holds(other, limit, 0)
            self.assert_room(other, limit)

        self.in_both_roles(1000, test)  # mostly in the shared pair
        self.in_both_roles(2**40, test)  # always under the lock


class LiveStriped(Case):
    def test_gives_each_update_to_one_take_in_a_race(self):
        for version in "0.1.0", "0.2.0":
            with self.subTest(version), File("striped") as file:
                old, new = file.peer(released(version)), file.peer(today())
                taken = sum(race(old, new))
                self.assertEqual(taken + new("take"), file.rounds_raced())
                self.assertEqual([old("read"), new("read")], [0, 0])

    def test_reads_the_same_in_both(self):
        with File("striped") as file:
            old, new = file.peer(released("0.2.0")), file.peer(today())
            old("add", 40)
            new("add", 2)
            self.assertEqual([old("read"), new("read"), old("take"), new("read")], [42, 42, 42, 0])


if __name__ == "__main__":
    HEADER = Path(sys.argv.pop(1))
    with tempfile.TemporaryDirectory() as SCRATCH:
        unittest.main(verbosity=2)
