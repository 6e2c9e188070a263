"""Running a chip's machine code, with guards on its memory."""
