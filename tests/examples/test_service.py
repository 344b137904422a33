import json
import re
import resource
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import accumulate
from urllib.parse import quote

from programs import run
from servers import SERVICE, ServerTest, connect, fetch

DURATION = "http_request_duration_seconds"


def fetch_json(port):
    return json.loads(fetch(port, "/metrics.json")[1].decode(), parse_float=Decimal)


def lines_of_text(text):
    """The name, labels and exact value of each line of a scrape."""
    for name, inside, value in re.findall(r"(?m)^(\w+){(.*)} (\S+)$", text):
        labels = {key: re.sub(r"\\(.)", lambda escape: escape[1].replace("n", "\n"), escaped)
                  for key, escaped in re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', inside)}
        if "le" in labels:
            labels["le"] = Decimal(labels["le"])
        yield name, labels, Decimal(value)


def lines_of_json(series):
    """The same, as they should be for these series."""
    for one in series:
        name, labels, scale = one["name"], one["labels"], one["scale"]
        if one["type"] != "histogram":
            yield name, labels, one["value"] * scale
            continue
        bounds = [bound * scale for bound in one["bounds"]] + [Decimal("Inf")]
        for bound, count in zip(bounds, accumulate(one["buckets"]), strict=True):
            yield name + "_bucket", {**labels, "le": bound}, count
        yield name + "_sum", labels, one["sum"] * scale
        yield name + "_count", labels, one["count"]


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
        for method in (',method="GET"', ',method="POST"'):
            self.assertEqual(sample(port, DURATION + "_bucket", method + ',le="+Inf"'), 1)
            self.assertGreater(sample(port, DURATION + "_sum", method), 0)

    def test_odd_methods_overflow_and_leave_the_usual_ones_their_series(self):
        port = self.start_service()
        for method in [f"ODD{number}" for number in range(40)] + ["GET", "POST"]:
            self.assertEqual(fetch(port, "/", method=method)[0], 200)
        counts = {series["labels"].get("method"): series["count"]
                  for series in fetch_json(port) if series["name"] == DURATION}
        self.assertEqual(len(counts), 17)
        self.assertEqual([counts[method] for method in ("GET", "POST", None)], [1, 1, 26])

    def test_the_json_has_the_series_of_the_text_whatever_their_labels(self):
        awkward = "".join(map(chr, range(1, 128))) + 'né 日本 🙂 \u2028 \\u0041 \\n "}],\\'
        port = self.start_service("-n", awkward)
        for route in (b"/", b"/" + awkward.encode(), b"/\xff\xe2\x82", b"/" + b"x" * 300):
            fetch(port, quote(route))
        series = fetch_json(port)
        self.assertEqual({one["labels"]["service"] for one in series}, {awkward})
        self.assertIn("/" + awkward, [one["labels"].get("route") for one in series])

        def steady(lines):  # the scrapes' own connections come and go
            return [line for line in lines if line[0] != "http_connections"]

        text = fetch(port, "/metrics")[1].decode()
        self.assertEqual(steady(lines_of_json(series)), steady(lines_of_text(text)))
        self.assertEqual({one["name"]: one["type"] for one in series},
                         dict(re.findall(r"(?m)^# TYPE (\w+) (\w+)$", text)))

    def test_names_the_format_of_each_scrape(self):
        connection = connect(self.start_service())
        self.addCleanup(connection.close)
        for route, kind in (("/metrics", "text/plain; version=0.0.4; charset=utf-8"),
                            ("/metrics.json", "application/json")):
            connection.request("GET", route)
            response = connection.getresponse()
            response.read()
            self.assertEqual(response.getheader("Content-Type"), kind)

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
