"""The service's metrics, as promtool and a real Prometheus server read them."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

from programs import run
from servers import ServerTest, fetch

AWKWARD = 'a "quote", a \\ and a \\n,\nanother line\t{x="1"} # né 日本 🙂 \\'


def query(port, expression, label="service"):
    """Each value by one of its labels, or None while the server is starting."""
    status, body = fetch(port, "/api/v1/query?" + urlencode({"query": expression}))
    if status == 503:
        return None
    results = json.loads(body)["data"]["result"]
    return {result["metric"].get(label): float(result["value"][1]) for result in results}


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
        fetch(port, "/")
        self.expect(run("promtool", "check", "metrics", input=fetch(port, "/metrics")[1]), 0, b"")

    def test_the_servers_sum_over_two_copies_is_the_number_of_requests(self):
        plain = self.start_service("-n", "plain")
        awkward = self.start_service("-n", AWKWARD)
        server = self.start_prometheus([plain, awkward])
        requests = [(plain, "/")] * 120 + [(awkward, "/")] * 70 + [(awkward, "/other")] * 10
        with ThreadPoolExecutor(4) as clients:
            list(clients.map(lambda request: fetch(*request), requests))

        def expect(expression, wanted, label="service"):
            self.wait_for(lambda: query(server, expression, label), wanted)

        expect("sum(http_requests_total)", {None: len(requests)})
        expect("sum by (service) (http_requests_total)", {"plain": 120, AWKWARD: 80})
        expect("sum by (code) (http_requests_total)", {"200": 190, "404": 10, "503": 0}, "code")
        expect("http_requests_in_flight", {"plain": 0, AWKWARD: 0})
        expect("http_request_duration_seconds_count", {"plain": 120, AWKWARD: 70})
        expect("histogram_quantile(0.5, http_request_duration_seconds_bucket) > bool 0",
               {"plain": 1, AWKWARD: 1})
