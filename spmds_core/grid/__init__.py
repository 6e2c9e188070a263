"""What the coordinator runs: float64 sweeps over a feeder, the dual step and the bounds."""
