"""Units that do not divide evenly among the machines go round them."""

from fleet import HANDOVER, TERM, TURN, FleetTest, ReleasedMachine


class TurnsTest(FleetTest):
    def busy(self, count, limit):
        self.limit = limit
        machines = [self.join(limit=limit) for _ in range(count)]
        for machine in machines:
            machine.tell("busy")
        return machines

    def check_turns(self, count, limit):
        """Each round of the queue gives each machine a whole turn with an odd unit."""
        machines = self.busy(count, limit)
        rounds, part, odd = 3, *divmod(limit, count)
        steps = 2 * TERM + (rounds + 1) * (TURN + HANDOVER) * count // odd
        extra = [0] * count
        for step in range(steps):
            self.step()
            for i, machine in enumerate(machines):
                extra[i] += machine.held > part
                if step >= 2 * TERM:  # a new ledger grants nothing at first
                    self.assertIn(machine.held, (part, part + 1))
        self.assertGreaterEqual(min(extra), rounds * TURN, extra)
        self.assertLessEqual(max(extra) - min(extra), 2 * TURN, extra)

    def test_three_machines_take_equal_turns_with_one_unit(self):
        self.check_turns(3, limit=1)

    def test_three_machines_take_equal_turns_with_two_units(self):
        self.check_turns(3, limit=2)

    def test_five_machines_take_equal_turns_with_three_units(self):
        self.check_turns(5, limit=3)

    def test_three_machines_keep_one_unit_each_and_take_turns_with_the_fourth(self):
        self.check_turns(3, limit=4)

    def test_a_busy_machine_does_not_yield_to_idle_ones(self):
        self.limit = 1
        _, b, _ = self.three(limit=1, idle_share=1)
        self.step(TERM + 2)
        b.tell("busy")
        self.step(2)  # one for b to ask, and at most one more until the holder is told
        self.until(lambda: b.held == 1, within=HANDOVER)
        self.throughout(2 * TERM, lambda: b.held == 1)

    def test_a_turn_is_not_spent_waiting_for_the_last_holder(self):
        self.limit = 1
        a, b, c = self.three(limit=1)
        a.tell("hold", 1)
        self.until(lambda: a.held == 1)
        b.tell("busy")
        c.tell("busy")
        self.throughout(2 * TERM + 3, lambda: b.held == c.held == 0)
        a.tell("busy")
        for machine in b, c:
            self.until(lambda: machine.held == 1, within=HANDOVER + 1)
            self.throughout(TURN - 1, lambda: machine.held == 1)

    def test_a_machine_that_was_idle_does_not_make_up_the_turns_that_it_missed(self):
        a, b = self.busy(2, limit=1)
        c = self.join(limit=1)
        self.step(8 * TERM)
        c.tell("busy")
        self.until(lambda: c.held == 1)
        self.until(lambda: a.held + b.held == 1, within=2 * TURN + HANDOVER)

    def test_the_turn_of_a_killed_machine_passes_on(self):
        a, b, c = self.busy(3, limit=1)
        self.until(lambda: a.held == 1)
        self.kill(a)
        self.until(lambda: b.held == 1, within=TERM + 2)
        self.until(lambda: c.held == 1, within=TURN + HANDOVER)

    def test_the_holder_keeps_its_unit_while_a_new_ledger_can_give_it_to_no_other(self):
        _, _, c = self.busy(3, limit=1)
        self.until(lambda: c.held == 1)
        self.redis.expect("FLUSHALL")
        self.throughout(TERM, lambda: c.held == 1)

    def upgrade(self, name):
        """The name decides whether the released script gives the unit to its own machine."""
        self.limit = 1
        old = ReleasedMachine(self, name)
        for _ in range(TERM + 1):
            old.renew()
        self.assertEqual(old.share, 1)
        a, b = self.busy(2, limit=1)
        for step in range(3 * TERM):
            old.renew()
            self.step()
            held = old.share + a.held + b.held
            self.assertIn(held, (0, 1) if step < TERM else (1,))
        self.assertEqual(old.ticks[-1], TERM + 2 + 3 * 3 * TERM - 1, "the ledger began afresh")
        self.until(lambda: a.held == 1)
        self.until(lambda: b.held == 1)
        return old

    def test_a_machine_of_the_released_version_keeps_its_unit_and_turns_begin_without_it(self):
        self.assertEqual(self.upgrade("z").share, 1)

    def test_no_unit_waits_for_a_machine_of_the_released_version_that_will_not_take_it(self):
        self.assertEqual(self.upgrade("-").share, 0)
