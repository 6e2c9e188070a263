import pytest

from firmware_sim.counting.costs import STACK_ALLOWANCE, boards_that_fit, charger_on, misfit, stack_bytes
from firmware_sim.emulate.image import kernel_image
from firmware_sim.errors import FirmwareError
from firmware_sim.layouts import LAYOUTS, buffer_bytes
from firmware_sim.targets import BOARDS, TARGETS, Board, find_board


def test_a_boards_figures_can_be_spelt_out():
    assert find_board("Cortex-M4, ram=16k,flash=65536,mhz=48") == Board(
        "cortex-m4", TARGETS["cortex-m4"], 16384, 65536, 48
    )
    assert find_board("xmc1404,flash=1MiB") == Board("xmc1404", BOARDS["xmc1404"].target, 16384, 2**20, 48)


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        ("cortex-m5", "'cortex-m5' is neither"),
        ("host", "'host' is neither"),
        ("cortex-m4,rom=1", "'rom=1'"),
        ("cortex-m4,ram=lots", "ram is 'lots'"),
        ("cortex-m4,ram=", "ram is ''"),
        ("cortex-m4,ram=0", "ram must be"),
        ("cortex-m4,flash=9999m", "flash must be"),
        ("cortex-m4,mhz=nan", "mhz must be"),
    ],
)
def test_bad_board_names_the_culprit(text, culprit):
    with pytest.raises(FirmwareError, match=culprit):
        find_board(text)


def test_ieee123_fits_the_xmc1404_only_when_reduced():
    board = BOARDS["xmc1404"]
    needed = buffer_bytes("full", 52, 122) + stack_bytes(board.target, "full")
    with pytest.raises(FirmwareError, match=f"needs {needed:,} bytes of RAM.* 16,384 bytes are available"):
        charger_on(board, "full", 52, 122)
    assert misfit(board, "reduced", 52, 31) is None
    assert boards_that_fit("full", 52, 122) == ["stm32g483", "rp2040", "esp32-c3"]


def test_close_call_counts_the_stack():
    rows = (16384 - buffer_bytes("streamed", 52, 0) - stack_bytes(TARGETS["cortex-m0plus"], "streamed")) // 4
    assert "xmc1404" in boards_that_fit("streamed", 52, rows)
    assert "xmc1404" not in boards_that_fit("streamed", 52, rows + 1)


def test_too_little_flash_is_refused():
    assert "1,024 bytes are available" in misfit(find_board("cortex-m4,flash=1k"), "active", 52, 4)


@pytest.mark.parametrize("name", TARGETS)
def test_stack_and_flash_are_within_what_the_board_list_assumes(name):
    assert all(0 < stack_bytes(TARGETS[name], layout) <= STACK_ALLOWANCE for layout in LAYOUTS)
    assert kernel_image(TARGETS[name]).flash_bytes <= min(board.flash_bytes for board in BOARDS.values())
