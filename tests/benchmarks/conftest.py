"""Each group is one piece of work. With `make bench` the table shows its methods side by side."""

import pytest


@pytest.fixture
def timed(benchmark):
    """Time a function as part of a group, after a first call that compiles it."""

    def run(group, function):
        benchmark.group = group
        function()
        return benchmark(function)

    return run
