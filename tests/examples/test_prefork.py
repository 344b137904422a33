"""The pre-forking server, as its clients and an operator with `kill` see it."""

import os
import signal

from programs import run
from servers import PREFORK, ServerTest, fetch


class Prefork(ServerTest):
    def fill(self, port, places):
        """Takes that many places, and checks that there is not one more."""
        clients = [self.join(port) for _ in range(places)]
        self.assertTrue(all(client.worker for client in clients))
        self.assertIsNone(self.join(port).worker)
        return clients

    def test_the_cap_and_the_totals_cover_all_workers(self):
        port = self.start(PREFORK, "-p", "0", "-w", "3", "-c", "10")
        clients = self.fill(port, 10)
        for client in clients[:4]:
            client.totals()
            client.hang_up()
        totals = {"open": 6, "accepted": 10, "refused": 1, "lines": 5, "restarts": 0}
        self.assertEqual(clients[-1].totals(), totals)
        self.fill(port, 4)

    def test_a_killed_workers_places_come_back_and_its_counts_stay(self):
        port = self.start(PREFORK, "-p", "0", "-w", "3", "-c", "8")
        clients, accepted = self.fill(port, 8), 8
        for kills in range(1, 11):
            victim = clients[0].worker
            os.kill(victim, signal.SIGKILL)
            self.wait_for(lambda: os.path.exists(f"/proc/{victim}"), False)
            clients = [client for client in clients if client.worker != victim]
            self.wait_for(lambda: self.gets_a_place(port, clients), True)
            accepted += 1
            self.wait_for(lambda: clients[-1].totals()["restarts"], kills)
            accepted += 8 - len(clients)
            clients += self.fill(port, 8 - len(clients))
            totals = clients[0].totals()
            self.assertEqual((totals["open"], totals["accepted"]), (8, accepted))

    def test_every_scrape_has_the_figures_of_all_workers(self):
        port, scrapes = self.start_prefork("-w", "3", "-c", "10")
        for client in self.fill(port, 10):
            client.totals()
        self.wait_for(lambda: b"_count 10\n" in fetch(scrapes, "/metrics")[1], True)
        texts = {fetch(scrapes, "/metrics")[1] for _ in range(20)}
        self.assertEqual(len(texts), 1)
        lines = {b"prefork_connections 10", b"prefork_accepted_total 10", b"prefork_lines_total 10",
                 b"prefork_refused_total 1", b"prefork_restarts_total 0"}
        self.assertLessEqual(lines, set(texts.pop().splitlines()))
        self.assertEqual(fetch(scrapes, "/other")[0], 404)

    def gets_a_place(self, port, clients):
        client = self.join(port)
        if client.worker:
            clients.append(client)
        return bool(client.worker)

    def test_bad_options_and_a_port_in_use_are_clear_errors(self):
        self.expect(run(PREFORK, "-w", "0"), 2, b"", "usage: prefork")
        self.expect(run(PREFORK, "-w", "1025"), 2, b"", "-w takes a number from 0 to 1024")
        port = self.start(PREFORK, "-p", "0")
        self.expect(run(PREFORK, "-p", str(port)), 1, b"", "Address already in use")
