import resource
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from programs import run
from servers import SERVICE, ServerTest, connect, fetch


def sample(port, name, labels=""):
    lines = fetch(port, "/metrics")[1].decode().splitlines()
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return float(values[f'{name}{{service="example"{labels}}}'])


def answered(port, code, route="/"):
    return sample(port, "http_requests_total", f',route="{route}",code="{code}"')


class Service(ServerTest):
    def hold(self, port):
        """Starts a request and keeps back its one-byte body."""
        connection = connect(port)
        self.addCleanup(connection.close)
        connection.request("POST", "/", headers={"Content-Length": "1"})
        return connection

    def wait_for_in_flight(self, port, count):
        self.wait_for(lambda: sample(port, "http_requests_in_flight"), count)

    def test_answers_and_counts_by_route_and_status(self):
        port = self.start_service()
        self.assertEqual(fetch(port, "/"), (200, b"0 bytes\n"))
        self.assertEqual(fetch(port, "/", b"x" * 1_000_000), (200, b"1000000 bytes\n"))
        self.assertEqual(fetch(port, "/other")[0], 404)
        self.assertEqual([answered(port, code) for code in (200, 503)], [2, 0])
        self.assertEqual(answered(port, 404, "/other"), 1)
        self.assertEqual(sample(port, "http_request_duration_seconds_bucket", ',le="+Inf"'), 2)
        self.assertGreater(sample(port, "http_request_duration_seconds_sum"), 0)

    def test_sheds_with_503_exactly_while_it_is_full(self):
        port = self.start_service("-l", "3")
        held = [self.hold(port) for _ in range(3)]
        self.wait_for_in_flight(port, 3)
        self.assertEqual([fetch(port, "/")[0] for _ in range(5)], [503] * 5)
        held[0].send(b"x")
        self.assertEqual(held[0].getresponse().status, 200)
        self.assertEqual([fetch(port, "/")[0] for _ in range(20)], [200] * 20)
        self.assertEqual([answered(port, code) for code in (200, 503)], [21, 5])

    def test_takes_back_the_place_of_a_client_that_hangs_up(self):
        port = self.start_service("-l", "1")
        held = self.hold(port)
        self.wait_for_in_flight(port, 1)
        held.close()
        self.wait_for_in_flight(port, 0)
        self.assertEqual(fetch(port, "/")[0], 200)

    def test_counts_what_concurrent_clients_saw(self):
        port = self.start_service("-l", "1")
        with ThreadPoolExecutor(8) as clients:
            seen = Counter(clients.map(lambda _: fetch(port, "/")[0], range(200)))
        self.assertEqual(seen, Counter({code: answered(port, code) for code in (200, 503)}))
        self.assertEqual(sample(port, "http_requests_in_flight"), 0)

    def test_keeps_the_connection_after_a_scrape_or_an_unknown_route(self):
        connection = connect(self.start_service())
        self.addCleanup(connection.close)
        connection.connect()
        first = connection.sock
        for route in ("/metrics", "/other", "/", "/metrics"):
            connection.request("GET", route)
            connection.getresponse().read()
            self.assertIs(connection.sock, first)

    def crowd(self, files, idlers):
        """Starts a service that may open so many files, and leaves so many connections idle."""
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if hard < files:
            self.skipTest(f"a process may open only {hard} files")
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, files), hard))
        port = self.start("sh", "-c", f'ulimit -n {files} && exec "$0" -p 0', SERVICE)
        for _ in range(idlers):
            self.addCleanup(socket.create_connection(("127.0.0.1", port)).close)
        return port

    def test_has_room_for_more_idle_connections_than_select_would(self):
        port = self.crowd(4096, 1100)
        self.wait_for(lambda: sample(port, "http_connections") > 1100, True)

    def test_is_scraped_while_idle_connections_outnumber_its_files(self):
        port = self.crowd(128, 140)
        self.assertGreater(sample(port, "http_connections"), 50)  # before the first ones time out

    def test_writes_long_labels_whole(self):
        status, text = fetch(self.start_service("-n", "n" * 5000), "/metrics")
        self.assertEqual(status, 200)
        self.assertTrue(text.endswith(b'nnn",route="/",code="503"} 0\n'), text[-100:])

    def test_refuses_to_start_with_bad_options(self):
        self.expect(run(SERVICE, "-p", "65536"), 2, b"", "-p takes a number")
        self.expect(run(SERVICE, "-p", "0", "-a", "nonsense"), 2, b"", "usage")
        self.expect(run(SERVICE, "-p", "0", "-n", b"\xff"), 1, b"", "UTF-8", "-n")

    def test_refuses_a_port_that_another_copy_has(self):
        self.expect(run(SERVICE, "-p", str(self.start_service())), 1, b"", "cannot listen")
