"""Up to five machines and a real Redis, stepped through simulated time."""

import os
import select
import struct
import subprocess
from pathlib import Path

from programs import PATIENCE, ProgramTest
from redis_server import Redis

LIMIT = 100
TERM_MS = 3_600_000  # so long that no socket's timeout, which is in real time, can fire
TERM = 10  # steps
TURN, HANDOVER = 5, 2  # steps; the second is the most for which a moving unit lies idle


class Machine:
    def __init__(self, fleet, number, limit=LIMIT, term_ms=TERM_MS, idle_share=0):
        self.number, self.clock, self.rate = number, 0, 1.0
        self.share, self.held, self.problem = 0, 0, ""
        arguments = (fleet.oracle, number, fleet.redis.port, limit, term_ms, idle_share)
        command = [os.environ["MACHINE"], *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        fleet.addCleanup(self.kill)
        self.tell("step", 0)

    def send(self, verb, word):
        self.process.stdin.write(f"{verb} {word}\n".encode())
        self.process.stdin.flush()

    def receive(self):
        assert select.select([self.process.stdout], [], [], PATIENCE)[0], "a machine hangs"
        share, held, self.problem = self.process.stdout.readline().decode()[:-1].split(" ", 2)
        self.share, self.held = int(share), int(held)

    def tell(self, verb, word=1):
        self.send(verb, word)
        self.receive()

    def stop(self):
        self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0, self.process.returncode

    def kill(self):
        with self.process:
            self.process.kill()


class ReleasedMachine:
    """Sends the script of 0.2.0, always wants the whole limit, and holds all that it is given."""

    SCRIPT = Path(__file__).with_name("released.lua").read_text()

    def __init__(self, fleet, name):
        self.fleet, self.name = fleet, name
        self.share, self.epoch, self.ticks = 0, "", []

    def renew(self):
        old_tick = self.ticks[-TERM] if len(self.ticks) >= TERM else 0
        limit = self.fleet.limit
        self.share, _, tick, self.epoch = self.fleet.redis.call(
            "EVAL", self.SCRIPT, 1, "units", self.name, self.epoch, len(self.ticks) + 1, limit,
            TERM_MS, self.share, limit, old_tick, 0)
        self.ticks.append(tick)


class FleetTest(ProgramTest):
    """After each step, the most that was ever held at one instant must be within self.limit."""

    def setUp(self):
        super().setUp()
        self.limit = LIMIT
        self.oracle = self.write("oracle", bytes(16))
        self.redis = Redis(self)
        self.machines = []

    def tearDown(self):
        self.redis.resume()
        for machine in self.machines:
            machine.stop()

    def join(self, **options):
        number = min(set(range(5)) - {machine.number for machine in self.machines})
        self.machines.append(Machine(self, number, **options))
        return self.machines[-1]

    def three(self, **options):
        return [self.join(**options) for _ in range(3)]

    def leave(self, machine):
        self.machines.remove(machine)
        machine.stop()

    def kill(self, machine):
        self.machines.remove(machine)
        machine.kill()
        self.machines[0].tell("bury", machine.number)

    def step(self, count=1):
        """The machines take each step at the same time, so Redis sees them in any order."""
        for _ in range(count):
            for machine in self.machines:
                machine.clock += round(machine.rate * TERM_MS * 1_000_000 / TERM)
                machine.send("step", machine.clock)
            for machine in self.machines:
                machine.receive()
            _, peak = struct.unpack("QQ", self.oracle.read_bytes())
            self.assertLessEqual(peak, self.limit, "more was held than the limit")

    def until(self, condition, within=4 * TERM):
        for _ in range(within):
            if condition():
                return
            self.step()
        self.assertTrue(condition(), [(m.share, m.held, m.problem) for m in self.machines])

    def throughout(self, steps, condition):
        for _ in range(steps):
            self.step()
            self.assertTrue(condition(), [(m.share, m.held, m.problem) for m in self.machines])

    def one_has_all(self):
        machines = self.three()
        machines[0].tell("busy")
        self.until(lambda: machines[0].held == LIMIT)
        return machines

    def one_holds(self, units):
        machines = self.three()
        machines[0].tell("hold", units)
        self.until(lambda: machines[0].held == units)
        return machines
