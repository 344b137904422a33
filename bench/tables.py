"""Turns the results into the tables of docs/benchmarks.md."""

from collections.abc import Iterable, Sequence

from measure import Results

PRIVATE = ("base/private", "private word")
OWN_CAS = ("base/own_cas", "uncontended CAS")
OWN_ADD = ("base/own_atomic", "uncontended atomic add")

# The workload, its benchmark, its baseline, and the most that their ratio should be.
TARGETS: list[tuple[str, str, tuple[str, str], float]] = [
    ("`cnt_stat` increment", "sum/stat", PRIVATE, 1.6),
    ("`cnt_eventual`, summing, 1 ms period", "sum/eventual", PRIVATE, 2),
    ("`cnt_sloppy` increment, threshold 1,024", "sum/sloppy", PRIVATE, 2),
    ("`cnt_sloppy` decrement", "sum/sloppy_down", PRIVATE, 2),
    ("`cnt_striped`", "sum/striped", OWN_ADD, 1.3),
    ("`cnt_eventual`, draining", "sum/draining", OWN_ADD, 1.3),
    ("`cnt_max`, unchanged", "observe/max", PRIVATE, 2),
    ("`cnt_hist`, 16 buckets", "observe/hist", ("peer/prometheus_histogram", "prometheus-cpp"), 0.1),
    ("`cnt_approx`, far from the limit", "far/approx", PRIVATE, 2),
    ("`cnt_exact`, far from the limit", "far/exact", OWN_CAS, 1.15),
    ("`cnt_exact`, full", "full/exact", OWN_CAS, 0.5),
    ("`cnt_exact`, last unit", "last/exact", ("last/cas_word", "shared CAS word"), 1.5),
    ("`cnt_exact`, handed over", "handoff/exact", ("handoff/cas_word", "shared CAS word"), 1),
    ("`cnt_signal`, far from the limit", "far/signal", PRIVATE, 4),
    ("`cnt_quota`, far from the limit", "far/quota", PRIVATE, 2.5),
    ("`cnt_quota`, depth 3", "far/nested", PRIVATE, 3),
    ("`cnt_quota`, limit 64", "small/quota", PRIVATE, 3),
    ("`cnt_quota`, full", "full/quota", OWN_CAS, 0.5),
    ("`cnt_quota`, last unit", "last/quota", ("last/cas_word", "shared CAS word"), 1.5),
    ("`cnt_quota`, handed over", "handoff/quota", ("handoff/cas_word", "shared CAS word"), 0.25),
]

COUNTERS = {
    "sum/stat": "`cnt_stat`",
    "base/private": "a private word",
    "peer/tbb": "oneTBB `enumerable_thread_specific`",
    "peer/long_adder": "Java `LongAdder`",
    "base/racy": "an unprotected shared word",
    "base/shared_atomic": "one shared atomic",
    "base/futex": "a futex mutex",
    "base/spinlock": "a test-and-set spinlock",
    "base/mutex": "a pthread mutex",
    "peer/prometheus_counter": "prometheus-cpp counter",
}
LIMITERS = {
    "far/quota": "`cnt_quota`",
    "far/exact": "`cnt_exact`",
    "peer/counting_semaphore": "C++20 `counting_semaphore`",
    "far/semaphore": "`sem_t`",
    "far/cas_word": "one shared CAS word",
}

# Workloads without a target: the title, then cnt's benchmark, the other's, its name, and threads.
PAIRS = [
    ("`cnt_stat`, at random among 1,000", "scatter/stat/1000", "scatter/private/1000", "private arrays", 2),
    ("", "scatter/stat/1000", "scatter/atomic/1000", "an array of atomics", 2),
    ("`cnt_stat`, at random among 1,000,000", "scatter/stat/1000000", "scatter/private/1000000", "private arrays", 2),
    ("", "scatter/stat/1000000", "scatter/atomic/1000000", "an array of atomics", 2),
    ("`cnt_stat` behind a call", "call/program", "call/program_private", "a private word there", 2),
    ("in a shared library", "call/library", "call/library_private", "a private word there", 2),
    ("with `CNT_TLS_INITIAL_EXEC`", "call/static_tls", "call/static_tls_private", "a private word there", 2),
    ("`cnt_stat`, read without pause", "watched/stat", "watched/atomic", "one atomic, so read", 1),
    ("`cnt_eventual`, `cnt_read_fast` without pause", "watched/eventual", "watched/atomic", "one atomic, so read", 1),
    ("the word table of the examples", "table/cnt", "table/atomic", "it with shared atomics", 2),
    ("`cnt_quota`, full", "full/quota", "full/cas_word", "one shared CAS word", 2),
    ("`cnt_approx`, full", "full/approx", "full/cas_word", "one shared CAS word", 2),
    ("`cnt_quota` at depth 3, root full", "full/nested", "full/cas_word", "one shared CAS word", 2),
    ("`cnt_quota` at depth 3, root's last unit", "last/nested", "last/cas_word", "one shared CAS word", 2),
    ("`cnt_quota` of 1, six threads wait in turn", "turns/quota", "turns/semaphore", "`sem_t`", 6),
]


def number(value: float) -> str:
    """Three significant digits, or a whole number."""
    if abs(value) >= 100 or value == 0:
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def spread(results: Results, name: str, threads: int = 2) -> str:
    low, middle, high = results.quartiles(name, threads)
    return f"{number(middle)} ({number(low)}–{number(high)})"


def ratio(results: Results, name: str, baseline: str, threads: int = 2) -> float:
    return results.median(name, threads) / results.median(baseline, threads)


def targets(results: Results) -> str:
    rows = []
    for title, name, (baseline, against), most in TARGETS:
        if results.of(baseline):
            found = round(ratio(results, name, baseline), 2)
            rows.append([title, spread(results, name), against, number(results.median(baseline)),
                         f"{found:.2f}", f"{most:g}" + (", **missed**" if found > most else "")])
    return table(["workload", "ns", "baseline", "its ns", "ratio", "target"], rows)


def ranking(results: Results, titles: dict[str, str]) -> str:
    """Each entry beside the first."""
    first = next(iter(titles))
    counts = results.threads(first)
    rows = []
    for name, title in titles.items():
        if results.of(name, figure="lost"):
            title += f" (loses {results.median(name, figure='lost'):.0%} of its counts)"
        if results.of(name):
            cells = [spread(results, name, n) if results.of(name, n) else "" for n in counts]
            rows.append([title, *cells, number(ratio(results, name, first))])
    return table(["", *(f"ns, {n} thread{'s' * (n > 1)}" for n in counts), "ratio at 2"], rows)


def pairs(results: Results) -> str:
    return table(["workload", "ns", "against", "its ns", "ratio"], (
        [title, spread(results, name, n), against, spread(results, other, n),
         number(ratio(results, name, other, n))] for title, name, other, against, n in PAIRS))


def room(results: Results) -> str:
    rows = []
    for free in results.arguments("room/quota"):
        baseline = f"room/cas_word/{free}"
        rows.append([f"{free:,}", spread(results, baseline), *(
            number(ratio(results, f"room/{kind}/{free}", baseline)) for kind in ("quota", "exact"))])
    return table(["free units", "shared CAS word, ns", "`cnt_quota`, ratio", "`cnt_exact`, ratio"], rows)


def thresholds(results: Results) -> str:
    rows = []
    for threshold in results.arguments("threshold"):
        name = f"threshold/{threshold}"
        rows.append([f"{threshold:,}", spread(results, name), *(
            f"{max(results.of(name, figure=figure)):,.0f}" for figure in ("error", "bound"))])
    return table(["threshold", "ns", "largest error at the end", "`cnt_error_bound`"], rows)


def latency(results: Results) -> str:
    titles = {"quota": "`cnt_quota`", "exact": "`cnt_exact`", "signal": "`cnt_signal`",
              "cas_word": "one shared CAS word"}
    return table(["ns", "median", "99.9th percentile", "worst", "the thief's own call"], (
        [title, *(number(results.median(f"latency/{kind}", figure=figure))
                  for figure in ("median", "p999", "worst", "thief"))]
        for kind, title in titles.items()))


def crowds(results: Results) -> str:
    head = ["threads", "`cnt_read` of a sum, ns", "after they ended", "of a quota", "`cnt_read_fast`",
            "resident bytes a thread"]
    return table(head, ([
        f"{n:,}",
        *(number(results.median(f"scale/{kind}/{n}", 1))
          for kind in ("read", "read_ended", "read_quota", "read_fast")),
        number(results.median(f"scale/read/{n}", 1, "bytes")),
    ] for n in results.arguments("scale/read")))


def sizes(results: Results) -> str:
    titles = {"scale/thread/0": "start and join a thread that counts nothing"}
    for n in results.arguments("scale/thread")[1:]:
        titles[f"scale/thread/{n}"] = f"the same, and it updates the last of {n:,} counters"
    for n in results.arguments("scale/counters"):
        titles[f"scale/counters/{n}"] = f"first use of {n:,} `cnt_stat`s, in all"
    for kind in ("stat", "quota"):
        titles[f"scale/cycle_{kind}"] = f"create, use and destroy a `cnt_{kind}`, each of a million times"
    for n in results.arguments("export"):
        titles[f"export/{n}"] = f"export {n:,} series"
    return table(["", "ns", "resident bytes gained"], (
        [title, spread(results, name, 1),
         number(results.median(name, 1, "grown")) if results.of(name, 1, "grown") else ""]
        for name, title in titles.items()))


def events(results: Results) -> str:
    titles = {"sum/stat": "`cnt_stat`", "sum/sloppy": "`cnt_sloppy`, 1,024", "far/exact": "`cnt_exact`",
              "far/quota": "`cnt_quota`", "far/nested": "depth 3", "small/quota": "limit 64",
              "mixed/quota": "100,000 free, sizes to 64", "full/quota": "full"}
    counts = results.threads("events/sum/stat")
    return table(["threads", *(f"{n:,}" for n in counts)], (
        [title, *(" / ".join(f"{results.median('events/' + name, n, figure):,.0f}"
                             for figure in ("shared_writes", "locks", "thefts")) for n in counts)]
        for name, title in titles.items()))


def machine(results: Results) -> str:
    return "Measured on {processor}, {cores} cores, {system}, {libc}, {compiler} at `-O2`.".format(
        **results.machine)


def headline(results: Results) -> str:
    rows = [("`cnt_stat` increment", "sum/stat", "base/shared_atomic", "one shared atomic"),
            ("`cnt_quota` acquire or release", "far/quota", "far/semaphore", "`sem_t`")]
    return "With two threads on {processor} and {compiler}:\n\n".format(**results.machine) + "\n".join(
        f"- A {title} takes {ratio(results, name, PRIVATE[0]):.1f} times as long as\n"
        f"  incrementing a private word, and is {ratio(results, other, name):.0f} times as fast as {against}."
        for title, name, other, against in rows)


def all_tables(results: Results) -> dict[str, str]:
    made = {make.__name__: make(results) for make in (
        machine, headline, targets, pairs, room, thresholds, latency, crowds, sizes, events)}
    return made | {"counters": ranking(results, COUNTERS), "limiters": ranking(results, LIMITERS)}
