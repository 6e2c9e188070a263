"""Translated C against what numba makes of the same source."""

import sys

import pytest

from firmware_sim.errors import FirmwareError
from tests.firmware.toolchains import STRICT, run
from tests.firmware.translate.programs import (
    PREAMBLE,
    TRAPS,
    WORDS,
    answers,
    in_c,
    inputs,
    load,
    random_program,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these toolchains are Linux's")
CHECKED = ["gcc", "-O2", "-fsanitize=undefined", "-fno-sanitize-recover"]
MAIN = """
#include <stdio.h>
int main(void) {
    int32_t (*const programs[])(int32_t *, int32_t, int32_t) = {PROGRAMS}, row[2 + WORDS];
    for (int which; scanf("%d", &which) == 1; puts("")) {
        for (int i = 0; i < 2 + WORDS; i++) if (scanf("%d", row + i) != 1) return 1;
        printf("%d", programs[which](row + 2, row[0], row[1]));
        for (int i = 0; i < WORDS; i++) printf(" %d", row[2 + i]);
    }
}
"""


def assert_same(functions, folder, *options):
    main = MAIN.replace("PROGRAMS", ", ".join(f"c_{name}" for name in functions)).replace("WORDS", str(WORDS))
    (folder / "main.c").write_text(in_c(functions) + main)
    run(*CHECKED, *options, "main.c", "-o", "main", cwd=folder)
    rows = inputs(300)
    for which, (name, function) in enumerate(functions.items()):
        printed = run(folder / "main", input="".join(f"{which} {' '.join(map(str, row))}\n" for row in rows))
        assert [list(map(int, line.split())) for line in printed.splitlines()] == answers(function, rows), (
            name
        )


def test_it_keeps_numbas_meaning_where_c_has_another(tmp_path):
    assert_same(load(TRAPS, tmp_path), tmp_path, *STRICT)


@pytest.mark.slow
def test_random_integer_programs_give_numbas_answers_with_no_undefined_behaviour(tmp_path):
    assert_same(load("\n".join(map(random_program, range(10))), tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("words[0] = int32(float32(a) * 0.1)", "float64"),
        ("words[0] = int32(float32(a) / b)", "float64"),
        ("words[0] = view(words, uint8)[0] - view(words, uint8)[1]", "uint64"),
        ("words[0] = int32(math.sqrt(float32(a)))", r"math.sqrt\(float32\) is not in the subset"),
        ("words[0] = abs(a) > 0", "least number stays negative"),
        ("words[0] = a // b", "divisor"),
        ("words[0] = 1 << b", "shift"),
        ("words[0] = a * b * a > 0", "64 bits"),
        ("words[0] = a or b", "only booleans"),
        ("words[0] = bump(words) - words[1]", "no order"),
        ("words[words[1] & 7] = bump(words)", "statement of its own"),
        ("words[0] = (1, 2)[a & 1]", "not in the subset"),
        ("assert a", "kind of statement"),
        ("a = a > 0", "a is integer elsewhere"),
        ("for b in range(3): words[b] = a", "also assigned"),
    ],
)
def test_what_it_cannot_translate_is_refused_with_its_line(line, cause, tmp_path):
    text = f"""
        @inlined
        def bump(words):
            words[1] += 1
            return words[1]
        @entry
        def run(words, a, b):
            {line}
            return int32(0)"""
    with pytest.raises(FirmwareError, match=rf"program_\w+\.py:{PREAMBLE.count(chr(10)) + 8}: .*{cause}"):
        in_c(load(text, tmp_path))


def test_a_variable_that_may_be_unassigned_is_refused(tmp_path):
    text = "@entry\ndef run(words, a, b):\n    if a:\n        c = b\n    return c"
    with pytest.raises(FirmwareError, match="c is not assigned on every path"):
        in_c(load(text, tmp_path))
