"""From the kernel's numba source to a chip's machine code."""
