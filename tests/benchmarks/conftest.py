"""Each group is one piece of work. With `make bench` the table shows its methods side by side."""

import numpy as np
import pytest

from pcls_bench.timing import settle_allocator


@pytest.fixture
def timed(benchmark):
    """Time a function as part of a group, after a first call that compiles it."""

    def run(group, function):
        benchmark.group = group
        settle_allocator()
        function()
        return benchmark(function)

    return run


def pytest_terminal_summary(terminalreporter, config):
    """Fit the exponents of time and memory to the cases that differ only in their horizon."""
    cases = [
        case
        for case in config._benchmarksession.benchmarks
        if case.stats and case.params and case.params.get("method") == "qr_sweep"
        if case.params.get("size", ())[:2] == (5, 3)
    ]
    if len(cases) > 1:
        horizons = np.log([case.params["size"][2] for case in cases])
        values = np.log([[case.stats.min, case.extra_info["peak_bytes"]] for case in cases])
        time, memory = np.polyfit(horizons, values, 1)[0]
        terminalreporter.line(f"qr_sweep, (5, 3): time ~ T^{time:.2f}, memory ~ T^{memory:.2f}")
