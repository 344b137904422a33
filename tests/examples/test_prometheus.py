"""The examples' metrics, as promtool and a real Prometheus server read them."""

import json
import os
import re
import signal
import time
import unittest
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote, urlencode

from programs import run
from servers import PREFORK, ServerTest, connect, fetch

AWKWARD = 'a "quote", a \\ and a \\n,\nanother line\t{x="1"} # né 日本 🙂 \\'
# What is sent, and the label that Prometheus must show for it.
ROUTES = {
    b"/" + route: "/" + route.decode(errors="replace")
    for route in (AWKWARD.encode(), b"\xff\xfe", b"cut\xe2\x82", b"\xed\xa0\x80", b'"} 1\r\n# EOF')
}


def query(port, expression, label="service"):
    """Each value by one of its labels, or None while the server is starting."""
    status, body = fetch(port, "/api/v1/query?" + urlencode({"query": expression}))
    if status == 503:
        return None
    results = json.loads(body)["data"]["result"]
    return {result["metric"].get(label): float(result["value"][1]) for result in results}


def buckets(port):
    """The cumulative counts of its one histogram by bound, summed over the series."""
    counts = Counter()
    for bound, count in re.findall(rb'le="([^"]+)"} (\d+)\n', fetch(port, "/metrics")[1]):
        counts[float(bound)] += int(count)
    return counts


def interpolate(cumulative, rank):
    """The value of this rank, as histogram_quantile estimates it."""
    low, below = 0, 0
    for bound, count in sorted(cumulative.items()):
        if count >= rank:
            return low + (bound - low) * (rank - below) / (count - below)
        low, below = bound, count
    raise ValueError(rank)


def send_slowly(port, seconds):
    connection = connect(port)
    connection.request("POST", "/", headers={"Content-Length": "1"})
    while not re.search(rb"_in_flight{.*} [1-9]", fetch(port, "/metrics")[1]):
        time.sleep(0.01)
    time.sleep(seconds)
    connection.send(b"x")
    connection.getresponse().read()
    connection.close()


class Prometheus(ServerTest):
    def start_prometheus(self, ports):
        targets = [f"127.0.0.1:{port}" for port in ports]
        job = {"job_name": "cnt", "scrape_interval": "1s", "static_configs": [{"targets": targets}]}
        config = self.write("prometheus.yml", json.dumps({"scrape_configs": [job]}).encode())
        return self.start("prometheus", f"--config.file={config}",
                          f"--storage.tsdb.path={self.folder}/data",
                          "--web.listen-address=127.0.0.1:0")

    def test_promtool_accepts_the_metrics_with_awkward_labels(self):
        port = self.start_service("-n", AWKWARD)
        for route in [b"/", b"/" + b"x" * 300, *ROUTES]:
            fetch(port, quote(route))
        self.expect(run("promtool", "check", "metrics", input=fetch(port, "/metrics")[1]), 0, b"")

    def test_the_server_reads_and_sums_two_copies(self):
        """One test, as the server takes seconds to make its first scrape."""
        plain = self.start_service("-n", "plain", "-c", "5")
        awkward = self.start_service("-n", AWKWARD)
        server = self.start_prometheus([plain, awkward])
        requests = [(plain, "/")] * 120 + [(awkward, "/")] * 69
        requests += [(plain, f"/{number}") for number in range(20)]
        requests += [(awkward, quote(route)) for route in ROUTES] * 2
        with ThreadPoolExecutor(4) as clients:
            list(clients.map(lambda request: fetch(*request), requests))
        send_slowly(awkward, 0.3)

        def expect(expression, wanted, label="service"):
            self.wait_for(lambda: query(server, expression, label), wanted)

        expect("sum(http_requests_total)", {None: len(requests) + 1})
        expect("sum by (service) (http_requests_total)", {"plain": 140, AWKWARD: 80})
        expect("http_requests_in_flight", {"plain": 0, AWKWARD: 0})
        expect("sum by (service) (http_request_duration_seconds_count)",
               {"plain": 120, AWKWARD: 70})
        expect("sum(up)", {None: 2})

        with self.subTest("awkward routes"):
            expect('http_requests_total{service!="plain",code="404"}',
                   dict.fromkeys(ROUTES.values(), 2), "route")

        with self.subTest("a family past its cap"):
            expect('http_requests_total{overflow="true"}', {"plain": 17})
            expect("sum by (code) (http_requests_total)",
                   {"200": 190, "404": 13, "503": 0, None: 17}, "code")

        with self.subTest("histogram_quantile over both"):
            both = buckets(plain) + buckets(awkward)
            summed = "sum by (le) (http_request_duration_seconds_bucket)"
            expect(f"count({summed})", {None: len(buckets(plain))})
            for q in (0.5, 0.9, 0.999):
                seen = query(server, f"histogram_quantile({q}, {summed})")[None]
                self.assertAlmostEqual(seen / interpolate(both, q * 190), 1)
            self.assertGreater(seen, 0.3)  # the slow request

    @unittest.skipUnless(PREFORK.exists(), "the pre-forking server needs Linux")
    def test_the_server_reads_one_histogram_of_all_workers_living_and_dead(self):
        port, scrapes = self.start_prefork("-w", "3")
        server = self.start_prometheus([scrapes])
        began = time.monotonic()
        for _ in range(4):
            client = self.join(port)
            for _ in range(25):
                client.totals()
            client.hang_up()  # so its worker has observed the last line
            os.kill(client.worker, signal.SIGKILL)
            self.wait_for(lambda: os.path.exists(f"/proc/{client.worker}"), False)
        elapsed = time.monotonic() - began

        self.wait_for(lambda: query(server, "prefork_restarts_total"), {None: 4})
        for name in ("prefork_reply_seconds_count", "prefork_lines_total"):
            self.assertEqual(query(server, name), {None: 100})
        self.assertTrue(0 < query(server, "prefork_reply_seconds_sum")[None] < elapsed)
        stored = query(server, "prefork_reply_seconds_bucket", "le")
        self.assertEqual({float(bound): count for bound, count in stored.items()}, buckets(scrapes))
        median = query(server, "histogram_quantile(0.5, prefork_reply_seconds_bucket)")[None]
        self.assertAlmostEqual(median / interpolate(buckets(scrapes), 50), 1)
        self.expect(run("promtool", "check", "metrics", input=fetch(scrapes, "/metrics")[1]), 0, b"")
