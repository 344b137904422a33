"""The pre-forking server, as its clients and an operator with `kill` see it."""

import os
import signal
import socket

from programs import PATIENCE, program, run
from servers import ServerTest

PREFORK = program("prefork/prefork")


class Client:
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


class Prefork(ServerTest):
    def connect(self, port):
        client = Client(port)
        self.addCleanup(client.close)
        return client

    def fill(self, port, places):
        """Takes that many places, and checks that there is not one more."""
        clients = [self.connect(port) for _ in range(places)]
        self.assertTrue(all(client.worker for client in clients))
        self.assertIsNone(self.connect(port).worker)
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

    def gets_a_place(self, port, clients):
        client = self.connect(port)
        if client.worker:
            clients.append(client)
        return bool(client.worker)

    def test_bad_options_and_a_port_in_use_are_clear_errors(self):
        self.expect(run(PREFORK, "-w", "0"), 2, b"", "usage: prefork")
        self.expect(run(PREFORK, "-w", "1025"), 2, b"", "-w takes a number from 0 to 1024")
        port = self.start(PREFORK, "-p", "0")
        self.expect(run(PREFORK, "-p", str(port)), 1, b"", "Address already in use")
