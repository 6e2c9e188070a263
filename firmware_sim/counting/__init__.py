"""What that machine code costs: instructions, FLOPs, cycles and stack."""
