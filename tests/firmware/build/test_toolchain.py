import re
import subprocess
import sys
from io import BytesIO

import pytest
from elftools.elf.elffile import ELFFile

from firmware_sim.abi import ENTRY_POINTS
from firmware_sim.build import cache, frontend
from firmware_sim.build.toolchain import compile_object, kernel_elf
from firmware_sim.emulate.image import kernel_image
from firmware_sim.errors import FirmwareError
from firmware_sim.targets import TARGETS

M4 = TARGETS["cortex-m4"]
SINGLE_HELPER = re.compile(r"__aeabi_(f(add|sub|mul|div|cmp\w\w)|u?i2f)|__[a-z]+sf[23]|__float(un)?sisf")
DOUBLE_HELPER = re.compile(r"__aeabi_(d|\w+2d)|__\w+df|_f64")


def symbols(elf, *, defined):
    table = ELFFile(BytesIO(elf)).get_section_by_name(".symtab")
    return {
        symbol.name
        for symbol in table.iter_symbols()
        if symbol["st_info"]["bind"] != "STB_LOCAL" and (symbol["st_shndx"] != "SHN_UNDEF") == defined
    }


@pytest.fixture
def fresh_cache(tmp_path, monkeypatch):
    """An empty cache on disk, with only the slow first stage still in memory."""
    frontend.lowered(ENTRY_POINTS)
    monkeypatch.setattr(cache, "_made", {k: v for k, v in cache._made.items() if k.endswith("lowered")})
    monkeypatch.setenv("SPMDS_CACHE_DIR", str(tmp_path))
    return tmp_path / "firmware"


@pytest.mark.parametrize("target", TARGETS.values(), ids=lambda target: target.name)
def test_object_exports_the_entry_points_and_needs_at_most_float32_helpers(target):
    elf = compile_object(target, "evse_")
    assert symbols(elf, defined=True) == {f"evse_{entry.name}" for entry in ENTRY_POINTS}
    needed = symbols(elf, defined=False)
    assert bool(needed) == (not target.fpu)
    assert all(map(SINGLE_HELPER.fullmatch, needed)), needed


@pytest.mark.parametrize("name", TARGETS)
def test_linked_kernel_has_no_double_precision_helper_and_no_variables(name):
    image = kernel_image(TARGETS[name])
    assert not [symbol for symbol in image.symbols if DOUBLE_HELPER.search(symbol)]
    assert image.static_bytes == 0


@pytest.mark.parametrize("prefix", ["", "1x_", "a-b", "a\n", 'x"', "é"])
def test_prefix_that_is_no_c_name_is_refused(prefix):
    with pytest.raises(FirmwareError, match="prefix"):
        compile_object(M4, prefix)


def test_only_soft_float_chips_need_the_linker(monkeypatch, fresh_cache):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert kernel_elf(M4).startswith(b"\x7fELF")
    with pytest.raises(FirmwareError, match="'link' extra"):
        kernel_elf(TARGETS["rv32imc"])


def test_second_process_compiles_nothing(fresh_cache):
    size = len(kernel_elf(M4))
    script = (
        "from firmware_sim import targets; from firmware_sim.build import toolchain;"
        "toolchain.compile_ir = toolchain.lowered = None;"
        "print(len(toolchain.kernel_elf(targets.TARGETS['cortex-m4'])))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == f"{size}\n"


def test_damaged_cache_file_is_made_again(fresh_cache):
    good = compile_object(M4)
    (path,) = fresh_cache.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    del cache._made[path.name]
    assert compile_object(M4) == good


def test_changed_source_or_tool_misses_the_cache(fresh_cache, monkeypatch):
    assert cache.cached("x", (), lambda: b"old") == b"old"
    assert cache.cached("x", (), lambda: b"new") == b"old"
    digest = cache._source_digest()
    monkeypatch.setattr(cache, "version", lambda _: "0.0")
    assert cache._source_digest.__wrapped__() != digest
    monkeypatch.setattr(cache, "_source_digest", lambda: b"edited")
    assert cache.cached("x", (), lambda: b"new") == b"new"


def test_build_works_with_nowhere_to_cache(fresh_cache, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPMDS_CACHE_DIR", str(tmp_path / "file"))
    assert compile_object(M4).startswith(b"\x7fELF")
