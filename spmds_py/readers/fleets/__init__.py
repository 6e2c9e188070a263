"""The `[fleet]` section: cars from a table, from a log of real sessions, or generated."""
