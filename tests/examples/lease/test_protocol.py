"""The promises of docs/examples/lease. Every step of every test also checks the total held."""

import os
import random
import time

from fleet import LIMIT, TERM, TERM_MS, FleetTest
from redis_server import Redis, wait_until


class SharingTest(FleetTest):
    def test_a_busy_machine_gets_what_the_idle_ones_return(self):
        a, b, c = self.three(idle_share=2)
        a.tell("busy")
        self.until(lambda: a.held == LIMIT - 4)
        a.tell("hold", 0)
        b.tell("busy")
        self.until(lambda: b.held == LIMIT - 4)
        self.assertEqual((a.share, c.share), (2, 2))

    def test_busy_machines_get_equal_parts_of_what_a_modest_one_leaves(self):
        a, b, c = self.one_has_all()
        b.tell("busy", 5)
        c.tell("hold", 16)  # and so asks for 20
        self.step(3 * TERM)
        self.throughout(TERM, lambda: (a.held, b.held, c.held, c.share) == (40, 40, 16, 20))

    def test_a_machine_that_holds_units_only_between_renewals_keeps_enough_and_no_more(self):
        a, _, _ = self.one_has_all()
        a.tell("hold", 0)
        a.tell("brief", 8)
        self.throughout(3 * TERM, lambda: a.share >= 8)
        self.assertEqual(a.share, 10)
        a.tell("brief", 0)
        self.until(lambda: a.share == 0, within=TERM + 1)

    def test_a_share_that_shrinks_is_passed_on_only_as_it_is_released(self):
        a, b, _ = self.one_holds(90)
        b.tell("busy")
        self.until(lambda: b.held == 10)
        self.throughout(TERM + 2, lambda: (a.held, b.held) == (90, 10))
        a.tell("hold", 0)
        self.until(lambda: b.held == LIMIT)

    def test_the_least_limit_applies_until_its_machine_leaves(self):
        a, b, c = self.join(), self.join(), self.join(limit=30)
        self.limit = 30
        a.tell("busy")
        b.tell("busy")
        self.until(lambda: (a.held, b.held) == (15, 15))
        self.limit = LIMIT
        self.leave(c)
        self.until(lambda: a.held + b.held > 30, within=1)
        self.until(lambda: (a.held, b.held) == (50, 50))

    def test_the_largest_limit_is_shared_to_the_unit(self):
        a, b, c = self.three(limit=2**52, idle_share=2**52)
        third = 2**52 // 3
        self.until(lambda: sorted([a.share, b.share, c.share]) == [third, third, third + 1])

    def test_another_term_is_refused(self):
        a, b = self.join(), self.join(term_ms=TERM_MS // 2)
        a.tell("busy")
        b.tell("busy")
        self.until(lambda: a.held == LIMIT)
        self.assertIn(f"last {TERM_MS} ms", b.problem)


class MachineFailureTest(FleetTest):
    def test_a_killed_machines_share_comes_back_after_a_term(self):
        a, b, _ = self.one_has_all()
        b.tell("busy")
        self.kill(a)
        self.throughout(TERM - 1, lambda: b.held == 0)
        self.until(lambda: b.held > 0, within=2)
        self.until(lambda: b.held == LIMIT)

    def test_a_machine_that_stops_returns_its_share_at_once(self):
        a, b, _ = self.one_has_all()
        b.tell("busy")
        self.leave(a)
        self.until(lambda: b.held > 0, within=1)

    def cut_off(self, network):
        """The second machine's clock runs 10% faster than the first's."""
        a, b, _ = self.one_has_all()
        b.rate = 1.1
        b.tell("busy")
        a.tell("network", network)
        self.until(lambda: a.share == 0, within=8)
        self.assertEqual((a.held, b.held), (0, 0))
        return a, b

    def test_a_machine_that_is_stuck_connecting_stops_granting_in_time(self):
        a, b = self.cut_off("cut")
        self.assertEqual(a.problem, "lost")
        self.until(lambda: b.held == LIMIT)
        a.tell("network", "up")
        self.until(lambda: (a.held, b.held, a.problem) == (50, 50, ""))

    def test_a_lease_that_follows_one_that_ran_out_also_ends_in_time(self):
        a, _ = self.cut_off("cut")
        a.tell("network", "up")
        self.assertGreater(a.share, 0)
        a.tell("network", "cut")
        self.until(lambda: a.share == 0, within=8)

    def test_a_reply_that_comes_after_its_lease_grants_nothing(self):
        a, b = self.cut_off("slow")
        self.until(lambda: b.held == LIMIT)
        a.tell("network", "up")
        self.until(lambda: (a.held, b.held) == (50, 50))

    def test_a_lost_reply_does_not_shrink_a_share(self):
        a, b, _ = self.one_has_all()
        a.tell("network", "deaf")
        b.tell("busy")
        self.throughout(7, lambda: (a.held, b.held) == (LIMIT, 0))
        self.until(lambda: a.held == 0 and b.held > 0)

    def test_a_request_that_was_overtaken_changes_nothing(self):
        a, b, _ = self.three()
        a.tell("network", "hoarding")
        self.step()  # this request says that the machine holds and wants nothing
        a.tell("network", "up")
        a.tell("busy")
        self.until(lambda: a.held == LIMIT)
        a.tell("network", "cut")
        a.tell("deliver")
        b.tell("busy")
        self.throughout(5, lambda: (a.held, b.held) == (LIMIT, 0))

    def test_units_held_past_the_lease_exceed_the_limit_until_their_machine_is_heard(self):
        a, b, _ = self.one_holds(60)
        a.tell("network", "cut")
        b.tell("busy")
        self.limit = LIMIT + 60
        self.until(lambda: (a.share, a.held, b.held) == (0, 60, LIMIT))
        a.tell("network", "up")
        self.until(lambda: b.held == 40, within=3)


class RedisFailureTest(FleetTest):
    def test_a_pause_stops_all_grants_and_forgets_nothing_that_is_held(self):
        a, b, _ = self.one_holds(60)
        b.tell("busy")
        self.until(lambda: b.held == 40)
        a.tell("network", "cut")  # it will be the last to come back
        self.step()
        self.redis.pause()
        for machine in self.machines[1:]:
            machine.tell("network", "paused")
        self.until(lambda: a.share == b.share == 0, within=8)
        self.step(TERM)
        self.redis.resume()
        for machine in self.machines[1:]:
            machine.tell("network", "up")
        self.step(TERM - 2)
        a.tell("network", "up")
        self.until(lambda: a.share > 0 and b.held > 0)

    def loses_nothing_by(self, accident, before=lambda: None):
        """The machine with all the units cannot say so, and a busy one is first to ask."""
        a, b, _ = self.three()
        self.step(TERM + 1)
        before()
        a.tell("busy")
        self.until(lambda: a.held == LIMIT)
        a.tell("network", "cut")
        b.tell("busy")
        accident()
        self.throughout(7, lambda: (a.held, b.held) == (LIMIT, 0))
        self.until(lambda: b.held == LIMIT)

    def test_a_redis_that_restarts_empty_does_not_lease_units_twice(self):
        self.loses_nothing_by(self.redis.restart)

    def test_a_redis_that_restarts_from_an_old_snapshot_does_not_lease_units_twice(self):
        self.loses_nothing_by(self.redis.restart, before=lambda: self.redis.expect("SAVE"))

    def test_a_redis_that_is_flushed_does_not_lease_units_twice(self):
        self.loses_nothing_by(lambda: self.redis.expect("FLUSHALL"))

    def test_a_redis_that_is_promoted_with_old_data_does_not_lease_units_twice(self):
        def promote():
            self.redis.expect("RENAME old units")
            demote = f"REPLICAOF 127.0.0.1 {self.redis.port}"  # of itself, which never syncs
            self.redis.expect(f"{demote}\r\nREPLICAOF NO ONE", b"+OK\r\n+OK\r\n")

        self.loses_nothing_by(promote, lambda: self.redis.expect("COPY units old", b":1\r\n"))

    def test_a_machine_keeps_its_share_through_a_restart(self):
        a, _, _ = self.one_has_all()
        self.redis.restart()
        self.throughout(TERM + 3, lambda: a.held == LIMIT)

    def test_a_full_redis_ends_all_shares_until_it_has_room(self):
        a, _, _ = self.one_has_all()
        self.redis.expect("CONFIG SET maxmemory 1")
        self.until(lambda: a.share == 0, within=8)
        self.assertIn("OOM", a.problem)
        self.redis.expect("CONFIG SET maxmemory 0")
        self.until(lambda: (a.held, a.problem) == (LIMIT, ""))

    def test_a_redis_that_evicts_the_key_does_not_lease_units_twice(self):
        def evict():
            self.redis.expect("CONFIG SET maxmemory-policy allkeys-lru maxmemory 1")
            wait_until(lambda: self.redis.call("EXISTS", "units") == 0)
            self.redis.expect("CONFIG SET maxmemory 0")

        self.loses_nothing_by(evict)

    def test_a_first_replica_lets_shares_continue_but_not_grow_for_a_term(self):
        a, b, _ = self.one_holds(40)
        Redis(self, "replica").expect(f"REPLICAOF 127.0.0.1 {self.redis.port}")
        wait_until(lambda: "connected_slaves:1" in self.redis.call("INFO", "replication"))
        b.tell("busy")
        self.throughout(TERM, lambda: a.share >= 40 and b.share == 0)
        self.until(lambda: b.share > 0, within=2)

    def test_a_renewal_waits_a_quarter_of_a_term_for_a_redis_that_is_silent(self):
        self.redis.pause()
        start = time.monotonic()
        a = self.join(term_ms=1000)
        self.assertGreater(time.monotonic() - start, 0.24)
        self.assertNotEqual(a.problem, "")

    def test_a_new_ledger_does_not_revive_a_lease_that_ran_out(self):
        a, b, _ = self.one_holds(60)
        a.tell("network", "cut")
        self.until(lambda: a.share == 0, within=8)
        self.redis.expect("FLUSHALL")
        a.tell("network", "up")
        b.tell("busy")
        self.throughout(TERM - 1, lambda: a.share == 0)
        self.until(lambda: a.share > 0 and b.held > 0)

    def test_a_key_with_other_data_is_left_alone(self):
        self.redis.expect("SET units precious")
        a = self.join(idle_share=1)
        self.throughout(TERM + 2, lambda: a.share == 0)
        self.assertIn("something other than these leases", a.problem)
        self.redis.expect("GET units", b"$8\r\nprecious\r\n")

    def test_a_late_reply_from_a_new_ledger_does_not_revive_a_lease(self):
        a, _, _ = self.one_has_all()
        a.tell("network", "cut")
        self.step(4)
        self.redis.expect("FLUSHALL")
        a.tell("network", "slow")  # it asks to continue its share, and Redis agrees
        self.until(lambda: a.share == 0, within=4)
        a.tell("network", "up")
        self.assertEqual(a.share, 0)

    def test_the_limit_holds_through_random_accidents(self):
        dice = random.Random(1)
        for machine in self.three():
            machine.tell("busy")
        for _ in range(300 if os.environ.get("CNT_TEST_STRESS") else 20):
            self.step(dice.randint(1, TERM))
            machine = dice.choice(self.machines)
            machine.tell("network", dice.choice(["up"] * 4 + ["cut", "deaf", "slow"]))
            machine.tell(*dice.choice([("busy", 1), ("busy", 7), ("hold", 0)]))
            if dice.random() < 0.1:
                self.redis.expect("SAVE")
            elif dice.random() < 0.1:
                self.redis.restart()
        for machine in self.machines:
            machine.tell("network", "up")
            machine.tell("busy")
        self.until(lambda: all(m.held >= LIMIT // 3 for m in self.machines))
