"""Compiles the charger kernel for a chip, runs it in an emulator and counts what it costs."""
