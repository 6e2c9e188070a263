"""Timing rivals in one run."""

from time import perf_counter


def race(turns, **rivals):
    """Each rival's best time in seconds. They take turns, so a busy spell on the machine slows them alike.

    A rival that returns a float is taken to have timed itself.
    """
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(turns):
        for name, rival in rivals.items():
            started = perf_counter()
            own = rival()
            best[name] = min(best[name], own if isinstance(own, float) else perf_counter() - started)
    return best


def measure(benchmark, function, *arguments):
    """Run `function` once under pytest-benchmark, and keep the figures that it returns with the result."""
    figures = benchmark.pedantic(function, arguments, rounds=1)
    benchmark.extra_info.update(figures)
    return figures
