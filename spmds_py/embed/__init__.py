"""A solve a message at a time, for a program that keeps its own time."""
