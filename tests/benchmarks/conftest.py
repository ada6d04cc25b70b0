"""Each group is one piece of work. With `make bench` the table shows its methods side by side."""

import numpy as np
import pytest

from pcls_bench.measure.timing import settle_allocator


@pytest.fixture
def timed(benchmark):
    """Time a function as part of a group, after a first call that compiles it."""

    def run(group, function):
        benchmark.group = group
        settle_allocator()
        function()
        return benchmark(function)

    return run


LINES = []


@pytest.fixture
def full(request):
    """Whether this is `make bench`. Otherwise a benchmark only shows that it still runs."""
    return request.config.getoption("benchmark_enable")


@pytest.fixture
def only_if():
    def skip_unless(condition):
        if not condition:
            pytest.skip("only in make bench")

    return skip_unless


@pytest.fixture
def ratio(full):
    """Report two times that were measured side by side: medians, and the worst in brackets."""

    def report(work, ours, theirs, note=""):
        times = [f"{1e6 * np.median(t):.1f} ({1e6 * np.max(t):.1f}) us" for t in (ours, theirs)]
        ratios = np.median(ours) / np.median(theirs), np.max(ours) / np.max(theirs)
        if full:
            LINES.append(f"{work}: {' / '.join(times)} = {ratios[0]:.2f} ({ratios[1]:.2f}) {note}")

    return report


def pytest_terminal_summary(terminalreporter, config):
    """Show the ratios, and fit exponents to the cases that differ only in their horizon."""
    for line in LINES:
        terminalreporter.line(line)
    cases = [
        case
        for case in config._benchmarksession.benchmarks
        if case.stats and case.params and case.params.get("method") == "qr_sweep"
        if case.params.get("size", ())[:2] == (5, 3) and case.params["size"][2] >= 40
    ]
    if len(cases) > 1:
        horizons = np.log([case.params["size"][2] for case in cases])
        values = np.log([[case.stats.min, case.extra_info["peak_bytes"]] for case in cases])
        time, memory = np.polyfit(horizons, values, 1)[0]
        terminalreporter.line(f"qr_sweep, (5, 3): time ~ T^{time:.2f}, memory ~ T^{memory:.2f}")
