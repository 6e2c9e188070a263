"""The kernel and the round loop, for a program that keeps its own time."""
