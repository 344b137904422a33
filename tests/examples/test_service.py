from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from programs import run
from servers import SERVICE, ServerTest, connect, fetch


def sample(port, name, labels=""):
    lines = fetch(port, "/metrics")[1].decode().splitlines()
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return float(values[f'{name}{{service="example"{labels}}}'])


def answered(port, code):
    return sample(port, "http_requests_total", f',code="{code}"')


class Service(ServerTest):
    def hold(self, port):
        """Starts a request and keeps back its one-byte body."""
        connection = connect(port)
        self.addCleanup(connection.close)
        connection.request("POST", "/", headers={"Content-Length": "1"})
        return connection

    def wait_for_in_flight(self, port, count):
        self.wait_for(lambda: sample(port, "http_requests_in_flight"), count)

    def test_answers_and_counts_by_status(self):
        port = self.start_service()
        self.assertEqual(fetch(port, "/"), (200, b"0 bytes\n"))
        self.assertEqual(fetch(port, "/", b"x" * 1_000_000), (200, b"1000000 bytes\n"))
        self.assertEqual(fetch(port, "/other")[0], 404)
        self.assertEqual([answered(port, code) for code in (200, 404, 503)], [2, 1, 0])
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

    def test_grows_its_buffer_for_long_labels(self):
        status, text = fetch(self.start_service("-n", "n" * 5000), "/metrics")
        self.assertEqual(status, 200)
        self.assertTrue(text.endswith(b'nnn",code="503"} 0\n'), text[-100:])

    def test_refuses_to_start_with_bad_options(self):
        self.expect(run(SERVICE, "-p", "65536"), 2, b"", "-p takes a number")
        self.expect(run(SERVICE, "-p", "0", "-a", "nonsense"), 2, b"", "usage")
        self.expect(run(SERVICE, "-p", "0", "-n", b"\xff"), 1, b"", "UTF-8", "-n")

    def test_refuses_a_port_that_another_copy_has(self):
        self.expect(run(SERVICE, "-p", str(self.start_service())), 1, b"", "cannot listen")
