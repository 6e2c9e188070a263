"""Whether the whole agent fits a board."""

from firmware_sim.emulate.agents import ChipAgents
from firmware_sim.emulate.charger import AMPLE_STACK
from firmware_sim.emulate.image import agent_image
from firmware_sim.errors import FirmwareError
from firmware_sim.layouts import agent_bytes
from firmware_sim.targets import Board
from spmds_core.charger.agent_state import agent_words


def agents_on(board: Board, count: int, slots: int, rows: int, out_bytes: int) -> ChipAgents:
    """Agents whose stack is the RAM that one of them leaves on `board`. Refuses a board that is too small."""
    held, flash = agent_bytes(slots, rows), agent_image(board.target).flash_bytes
    if held >= board.ram_bytes or flash > board.flash_bytes:
        raise FirmwareError(
            f"the agent does not fit {board.name}: for {rows} rows of {slots} slots it needs {held:,} bytes "
            f"of RAM beside its stack and {flash:,} of flash, and there are {board.ram_bytes:,} and "
            f"{board.flash_bytes:,}"
        )
    stack = min(board.ram_bytes - held, AMPLE_STACK)
    return ChipAgents(board.target, count, agent_words(slots, rows), out_bytes, stack)
