"""The numbers of the wire format, which `docs/wire.md` specifies. Both ends take them from here."""

from enum import IntEnum
from typing import Any

from numba import int32

from spmds_core.compiler.jit import inlined

WIRE_VERSION = 1
END = 0xC0  # opens and closes a frame
ESCAPE = 0xDB  # inside one, END and ESCAPE are sent as ESCAPE and then one of these
ESCAPED_END = 0xDC
ESCAPED_ESCAPE = 0xDD
_POLYNOMIAL = -0x12477CE0  # 0xEDB88320, of zlib's CRC-32


class Kind(IntEnum):
    """The low four bits of a frame's first byte. The controller sends those up to ASK."""

    HELLO = 1
    WELCOME = 2
    GRANT = 3
    POLL = 4
    TABLE = 5
    PRICES = 6
    ASK = 7
    JOIN = 8
    STATUS = 9
    LOAD = 10
    CENSUS = 11
    WEIGHTS = 12
    PROOF = 13


# The flags of STATUS.
PLUGGED = 0x10
WANTING = 0x20  # the car still needs energy
# The flags of a reply to ASK.
MISSED_PRICES = 0x10  # it has not taken the PRICES that the ASK names
MISSED_TABLE = 0x20  # nor holds its TABLE

# The mode of PRICES.
ASSESS = 1  # they are for a proof, and move no schedule
WIDE = 2  # values are float32, and not 16-bit
ALPHA = 4  # `step` is the step size itself, and not the stiffness
PASSES_SHIFT = 3  # the bits from here up are a proof's passes

# A charger's two bits in ASK. Zero leaves it out.
EVEN = 1  # the controller has taken an even number of its LOAD frames
ODD = 2
AFRESH = 3  # it holds no load of this charger's

EVERY_BUS = 0xFFFF
LOAD_PLACE = 0xFFFF  # in a run of PRICES: every charger's coefficient is 1
MAX_PIECES = 6
MAX_REACH_MS = 86_400_000  # of a grant, past its stamp
MAX_LEVEL = 32767
MAX_BITS = 8  # of a slot's symbol in a reply
STEP_BIAS = 348  # a LOAD's step is the float32 whose bits are (step + STEP_BIAS) << 21


@inlined
def add_to_crc(crc: int, byte: int) -> Any:
    """The CRC's register after one more byte. It starts as -1, and is sent inverted."""
    crc = int32(crc ^ byte)
    for _ in range(int32(8)):
        crc = int32(((crc >> 1) & 0x7FFFFFFF) ^ (-(crc & 1) & _POLYNOMIAL))
    return crc


@inlined
def byte_of(words: Any, index: int) -> Any:
    """Byte `index` of some int32 words, in little-endian order on any machine."""
    return int32((words[index >> 2] >> ((index & 3) << 3)) & 0xFF)
