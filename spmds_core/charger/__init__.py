"""What a chip runs: float32 and int32 only, in one order, with no allocation."""
