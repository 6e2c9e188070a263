"""From a problem to an answer: the round loop, its proofs, the chargers and `active`."""
