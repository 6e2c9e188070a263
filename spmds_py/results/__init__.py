"""A schedule and what is true of it, in numbers and in words."""
