import contextlib
import os
import random
import re
import signal
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

from programs import PATIENCE, program, run
from servers import ServerTest, stop

ECHO_SERVER = program("event_loop/echo_server")
BUDGET = 1000


class Client:
    def __init__(self, port, first_line, buffer_size=0):
        self.socket = socket.socket()
        self.socket.settimeout(PATIENCE)
        if buffer_size:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_size)
        self.socket.connect(("127.0.0.1", port))
        self.input = self.socket.makefile("rb")
        self.socket.sendall(first_line)

    def line(self):
        return self.input.readline()

    def echo(self, message):
        """Returns once the server has ended the connection, and so has released the bytes."""
        self.socket.sendall(message)
        return self.input.read()

    def close(self):
        self.input.close()
        self.socket.close()

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()


class EchoServer(ServerTest):
    def serve(self, budget=BUDGET, timeout_ms=1000 * PATIENCE):
        """The server must also stop cleanly, which it cannot while any byte is held."""
        self.server = subprocess.Popen(
            [ECHO_SERVER, "-p", "0", "-b", str(budget), "-t", str(timeout_ms)],
            stdout=subprocess.PIPE)
        self.addCleanup(self.server.stdout.close)
        self.addCleanup(lambda: self.assertEqual(self.server.returncode, 0))
        self.addCleanup(stop, self.server)
        self.ports = [int(re.fullmatch(rb"listening on 127\.0\.0\.1:(\d+)\n",
                                       self.server.stdout.readline())[1]) for _ in range(2)]

    def connect(self, loop, first_line, buffer_size=0):
        client = Client(self.ports[loop], first_line, buffer_size)
        self.addCleanup(client.close)
        return client

    def ask(self, loop, size, answer):
        client = self.connect(loop, b"%d\n" % size)
        self.assertEqual(client.line(), answer)
        return client

    def finish(self, client, size):
        message = random.Random(size).randbytes(size)
        self.assertTrue(client.echo(message) == message)

    def status(self, loop=0):
        client = self.connect(loop, b"status\n")
        figures = {name.decode(): int(n) for name, n in re.findall(rb"(\w+) (\d+)", client.line())}
        client.close()
        return figures

    def expect_held(self, size):
        self.wait_for(lambda: self.status()["held"], size)

    def test_echoes_messages_up_to_the_whole_budget_on_either_loop(self):
        self.serve(8 << 20)
        for loop, size in ((0, 0), (1, 1), (0, 70_000), (1, 8 << 20)):
            self.finish(self.ask(loop, size, b"go\n"), size)
        self.assertEqual(self.status(), {"held": 0, "peak": 8 << 20, "budget": 8 << 20})

    def test_takes_a_message_that_comes_with_its_line_when_there_is_room(self):
        self.serve()
        for line_end in (b"\n", b"\r\n"):
            client = self.connect(0, b"5" + line_end + b"hello, and more")
            client.socket.shutdown(socket.SHUT_WR)
            self.assertEqual(client.input.read(), b"go\nhello")

    def test_a_release_on_one_loop_admits_a_client_of_the_other(self):
        self.serve()
        for loop in (0, 1):
            holder = self.ask(loop, 600, b"go\n")
            waiter = self.ask(1 - loop, 401, b"wait\n")
            self.finish(holder, 600)
            self.assertEqual(waiter.line(), b"go\n")
            self.finish(waiter, 401)
        self.assertEqual(self.status()["peak"], 600)

    def test_no_loop_blocks_while_its_clients_wait(self):
        self.serve()
        holders = [self.ask(loop, 500, b"go\n") for loop in (0, 1)]
        waiters = [self.ask(i % 2, 10, b"wait\n") for i in range(100)]
        for loop in (0, 1):
            self.assertEqual(self.status(loop)["held"], BUDGET)
        for holder in holders:
            self.finish(holder, 500)
        for waiter in waiters:
            self.assertEqual(waiter.line(), b"go\n")
            self.finish(waiter, 10)

    def test_small_requests_that_would_fit_do_not_overtake_a_large_one(self):
        self.serve()
        holder = self.ask(0, 1, b"go\n")
        large = self.ask(1, BUDGET, b"wait\n")
        small = [self.ask(i % 2, 1, b"wait\n") for i in range(10)]
        self.finish(holder, 1)
        self.assertEqual(large.line(), b"go\n")
        self.assertEqual(self.status()["held"], BUDGET)
        self.finish(large, BUDGET)
        for client in small:
            self.assertEqual(client.line(), b"go\n")

    def test_a_client_that_hangs_up_while_it_waits_holds_nothing_and_holds_up_nobody(self):
        self.serve()
        self.ask(0, 500, b"go\n")
        for hang_up in (Client.close, Client.reset):
            first = self.ask(0, 600, b"wait\n")
            behind = self.ask(1, 100, b"wait\n")
            hang_up(first)
            self.assertEqual(behind.line(), b"go\n")
            self.finish(behind, 100)
            self.assertEqual(self.status(), {"held": 500, "peak": 600, "budget": BUDGET})

    def test_a_client_that_hangs_up_just_as_it_is_granted_holds_nothing(self):
        """The loop finds both hang-ups in one turn, and the first grants the second's request."""
        self.serve()
        holder, waiter = self.ask(0, BUDGET, b"go\n"), self.ask(0, 700, b"wait\n")
        self.server.send_signal(signal.SIGSTOP)
        os.waitpid(self.server.pid, os.WUNTRACED)
        holder.close()
        waiter.close()
        self.server.send_signal(signal.SIGCONT)
        self.expect_held(0)

    def test_a_client_that_hangs_up_in_its_message_or_its_echo_holds_nothing(self):
        size = 32 << 20  # more than the sockets' buffers take
        self.serve(size)
        for sent in (10, size):
            client = self.ask(0, size, b"go\n")
            client.socket.sendall(bytes(sent))
            if sent == size:
                self.assertEqual(client.input.read(1), b"\0")
            self.assertEqual(self.status()["held"], size)
            client.close()
            self.expect_held(0)

    def test_drops_a_client_that_stalls(self):
        self.serve(timeout_ms=50)
        self.assertEqual(self.connect(0, b"").input.read(), b"")
        with contextlib.suppress(ConnectionError):  # on a busy machine, even the line may be late
            self.assertIn(self.connect(1, b"1000\n").input.read(), (b"go\n", b""))
        stop(self.server)

    def test_names_what_is_wrong_with_a_request(self):
        self.serve()
        for size in (BUDGET + 1, 1 << 64, 10**25):
            self.ask(0, size, b"error: that is more than the whole budget\n")
        for line in (b"\n", b"\r\n", b"-1\n", b" 1\n", b"1k\n", b"1\0\n", b"0" * 100_000,
                     b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"):
            self.assertRegex(self.connect(1, line).input.read(), rb"\Aerror: the first line.*\n\Z")
        self.ask(0, BUDGET, b"go\n")
        self.assertEqual(self.connect(1, b"5\nhello").input.read(),
                         b"wait\nerror: send the message after 'go'\n")

    def test_stays_within_the_budget_among_clients_that_come_and_go(self):
        def visit(seed):
            dice = random.Random(seed)
            size = dice.randint(1, BUDGET)
            client = Client(dice.choice(self.ports), b"%d\n" % size)
            try:
                answer = client.line()
                if dice.random() < 0.4:
                    return
                self.assertEqual(client.line() if answer == b"wait\n" else answer, b"go\n")
                self.finish(client, size)
            finally:
                client.close()

        self.serve()
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(visit, range(400)))
        self.expect_held(0)
        self.assertLessEqual(self.status()["peak"], BUDGET)

    def test_on_a_signal_refuses_those_that_wait_and_lets_the_others_finish(self):
        self.serve()
        idle = self.connect(1, b"")
        holder, waiter = self.ask(0, 800, b"go\n"), self.ask(1, 800, b"wait\n")
        self.server.terminate()
        self.assertEqual(waiter.line(), b"error: the server is stopping\n")
        self.finish(holder, 800)
        self.assertEqual(idle.input.read(), b"")
        holder.close()
        waiter.close()
        self.assertEqual(self.server.stdout.read(), b"stopped; the peak was 800 bytes\n")
        self.server.wait(PATIENCE)

    def test_on_a_signal_a_stray_byte_does_not_cut_off_an_echo_that_is_sent_but_not_read(self):
        size = 8000  # more than this client's buffer takes, and less than the server's
        self.serve(size)
        idle, slow = self.connect(0, b""), self.connect(0, b"%d\n" % size, buffer_size=1)
        self.assertEqual(slow.line(), b"go\n")
        slow.socket.sendall(bytes(size))
        self.expect_held(0)
        self.server.terminate()
        self.assertEqual(idle.input.read(), b"")
        self.assertEqual(len(slow.echo(b"\n")), size)

    def test_names_a_port_that_is_taken_and_refuses_bad_arguments(self):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            self.expect(run(ECHO_SERVER, "-p", str(port)), 1, b"",
                        f"port {port}: address already in use")
        self.expect(run(ECHO_SERVER, "-p", "65535"), 2, b"", "-p takes a number from 0 to 65534")
        self.expect(run(ECHO_SERVER, "-b", "1k"), 2, b"", "-b takes")
        self.expect(run(ECHO_SERVER, "extra"), 2, b"", "usage")
