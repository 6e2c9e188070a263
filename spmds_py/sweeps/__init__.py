"""Many runs into one table: a grid of points, workers that measure them, and a journal to resume from."""

MAX_POINTS = 100_000
