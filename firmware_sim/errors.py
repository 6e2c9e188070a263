"""The errors of this package. The command line prints them without a traceback and exits 2."""


class FirmwareError(Exception):
    """A chip, board or build that cannot be used as asked. The message names the cause."""


class ChipFault(FirmwareError):
    """Emulated code went wrong: a stray access, a stack overflow or a runaway loop."""
