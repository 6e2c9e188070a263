"""Programs for the translator, each a function `(words, a, b)` of an int32 buffer and two int32."""

import importlib.util
import random
import sys
import textwrap

import numpy as np
from numba import int32

from firmware_sim.build.c_source import framed
from firmware_sim.translate import Export, translate
from firmware_sim.translate.typed import survey

WORDS = 8
EDGES = [0, 1, -1, 2, 7, 127, 128, 255, 256, 32767, 32768, -32768, 65535, 65536, 2**31 - 1, -(2**31)]
PREAMBLE = """
from enum import IntEnum
import math
import numpy as np
from numba import float32, int8, int16, int32, int64, njit, uint8, uint16, uint32
from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import bits_of, from_bits, select
from spmds_core.compiler.memory import at, view
entry = njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
"""


def load(text, folder):
    """The module with this text, whose `@entry` functions are the programs."""
    folder.mkdir(exist_ok=True)
    (path := folder / f"program_{folder.name}.py").write_text(PREAMBLE + textwrap.dedent(text))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    sys.modules[path.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return {name: each for name, each in vars(module).items() if name.startswith("run")}


def in_c(functions):
    typed, signature = {}, (int32[::1], int32, int32)
    for function in functions.values():
        function.compile(signature)
        function.disable_compile()
        survey(function, signature, typed)
    types = ["int32_t *", "int32_t", "int32_t"], ["int32*", "int32", "int32"]
    exports = [Export(f"c_{name}", function, *types) for name, function in functions.items()]
    return framed(translate(exports, typed, {}), "programs")


def inputs(count):
    """Rows of `a`, `b` and the words, full of the numbers at which types end."""
    draw = np.random.default_rng(0)
    shape = count, 2 + WORDS
    anything = draw.integers(-(2**31), 2**31, shape) >> draw.integers(0, 32, shape)
    return np.where(draw.random(shape) < 0.5, draw.choice(EDGES, shape), anything).astype(np.int32)


def answers(function, rows):
    """For each row, the result and then the words."""
    rows = rows.copy()
    return [[function(row[2:], row[0], row[1]), *row[2:].tolist()] for row in rows]


def random_program(seed):
    """Integer arithmetic of every width, in branches and loops."""
    draw, names = random.Random(seed), ["a", "b", "x", "y"]

    def small(depth):
        return f"{draw.choice(['int32', 'int16', 'int8'])}({number(depth)})"

    def number(depth):
        if depth == 0:
            kind = draw.choice(["uint8", "int16", "uint16", "uint32"])
            element = f"int64(view(words, {kind})[{draw.randrange(8)}])"
            constant = draw.choice([str, hex])(draw.choice(EDGES))
            return draw.choice([*names, *names, element, f"({constant})"])
        deeper = depth - 1
        return draw.choice(
            [
                lambda: f"({number(deeper)} {draw.choice('+-+-&|^')} {number(deeper)})",
                lambda: f"({number(deeper)} {draw.choice('+-&')} {number(0)})",
                lambda: f"({small(deeper)} * {small(deeper)} >> {draw.choice([0, 9, 33])} >> 16)",
                lambda: f"({small(deeper)} << ({number(deeper)} & {draw.choice([3, 15])}))",
                lambda: f"({number(deeper)} >> ({number(deeper)} & {draw.choice([7, 31, 63])}))",
                lambda: f"({number(deeper)} {draw.choice(['//', '%'])} max({small(deeper)}, 1))",
                lambda: f"({draw.choice(['uint8', 'uint16', 'uint32'])}({number(deeper)}) - {small(0)})",
                lambda: f"{draw.choice(['min', 'max'])}({number(deeper)}, {number(deeper)})",
                lambda: f"({number(deeper)} if {test(deeper)} else {number(deeper)})",
                lambda: f"(~{number(deeper)})",
                lambda: f"(0 - {number(deeper)})",
                lambda: small(deeper),
            ]
        )()

    def test(depth):
        compared = f"{draw.choice(names)} {draw.choice(['<', '<=', '>', '>=', '==', '!='])} {number(depth)}"
        return draw.choice(
            [
                compared,
                f"not {compared}",
                "flag",
                f"(not flag and {compared})",
                f"(0 <= {compared} or {draw.choice(names)} & 1)",
            ]
        )

    def block(depth):
        lines = []
        for _ in range(3):
            name, other = draw.sample("xy", 2)
            lines += draw.choice(
                [
                    [f"{name} = {small(2)}"],
                    [f"{name} = {number(2)} & {draw.choice(['0xFF', '0xFFFF', '0xFFFFFFFF'])}"],
                    [f"{name}, {other} = {other}, {small(1)}"],
                    [f"{name} += {small(0)}"],
                    [f"flag = {draw.choice(['True', 'not flag', f'flag & ({name} < {number(0)})'])}"],
                    [f"words[{number(1)} & 7] {draw.choice(['=', '+=', '^='])} {number(3)}"],
                ]
            )
            if depth and draw.random() < 0.7:
                loop = f"for i{depth} in range({draw.choice(['a & 3', '5, b & 3, -2'])}):"
                opening = draw.choice([f"if {test(1)}:", loop])
                lines += [opening, *(f"    {line}" for line in block(depth - 1))]
                if opening == loop:
                    lines += [f"    if {test(0)}:", f"        {draw.choice(['break', 'continue'])}"]
        return lines

    body = ["x, y, flag = a & 255, 1, False", *block(2), "return int32(x ^ y >> 7)"]
    return f"@entry\ndef run_{seed}(words, a, b):\n" + "".join(f"    {line}\n" for line in body)


TRAPS = '''
    MASK = 0xFFFF
    LARGE = 20_000
    _HALF = float32(0.5)

    class Colour(IntEnum):
        RED = 1
        BLUE = 40_000

    @inlined
    def bump(words):
        """A comment's end */ in a docstring??/"""
        words[0] += 1
        return words[0]

    @inlined
    def _split(value):
        if value < 0:
            return int32(value >> 16), False, float32(value)
        return int32(value & MASK), True, _HALF

    @inlined
    def first(values):
        return values[0]

    @entry
    def run_clocks_wrap(words, a, b):
        words[0], words[1] = int32(a - b) < 0, a - b < 0
        words[2] = int32(a + 1) > a
        return int32((0 - a > 0) + 2 * abs(b >> 8) + -(a & 1))

    @entry
    def run_constants_outgrow_a_small_int(words, a, b):
        words[0] = LARGE + LARGE
        words[1] = (a & 255) * LARGE
        words[2] = (b & 255) << 8 > 0
        words[3] = (a < view(words, uint16)[9]) + 2 * (b < view(words, uint32)[5])
        words[4] = int8(a) - 0x8000 < 0
        return int32(a in (Colour.RED.value, Colour.BLUE.value - 7233, 7))

    @entry
    def run_a_range_is_worked_out_once(words, a, b):
        count, total = a & 7, 0
        words[7] &= 7
        for _ in range(count):
            count -= 1
            for turn in range(words[7]):
                words[7] = turn
                total += turn + 1
        return int32(total)

    @entry
    def run_assignments_are_simultaneous(words, a, b):
        words[0], words[1] = words[1], words[0]
        a, b = b, a
        a, b = (b, int32(7)) if a < b else (a, a)
        a = b = int32(a + b)
        a, words[a & 3] = words[4], a
        return int32(a ^ b)

    @entry
    def run_calls_that_write_keep_their_order(words, a, b):
        if a > 0 and bump(words) > 0:
            words[1] = bump(words)
        both = (b > 0) & (bump(words) > 0)
        unread = bump(words)
        return int32(both)

    @entry
    def run_tuples_and_names_that_c_has_taken(words, a, b):
        signed, _, double = _split(a)
        words[0], new, split = _split(b)
        while True:
            if new:
                clip = split * double
                break
            elif signed > 5:
                clip = -split
                break
            new = not new
        words[1] = bits_of(clip - (double - -split) / _HALF)
        return int32(signed)

    @entry
    def run_one_buffer_holds_every_type(words, a, b):
        view(words, float32)[0] = float32(a)
        view(words, int16)[1] ^= b & 0x803F
        view(words, uint8)[5] = a
        words[2] = bits_of(first(view(words, float32))) + first(view(at(words, 1), uint8))
        return int32(float32(int16(a)) * _HALF)
'''
