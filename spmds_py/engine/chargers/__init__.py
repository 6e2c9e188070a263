"""The chargers' side of a round: the host's fleet, an emulated one, and the link that reaches either."""
