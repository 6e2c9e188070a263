"""Huo and Liu's methods: SPMDS, SPDS and RPDS, their grouping, their theorem and their general problem."""
