"""The wire's test vectors, as calls for a board to repeat."""

from dataclasses import dataclass, field
from pathlib import Path

from spmds_core.charger.agent_state import agent_words

VECTORS = Path(__file__).with_suffix(".txt")


@dataclass
class WireVectors:
    cases: dict[str, list[str]] = field(default_factory=dict)
    """By title, C expressions that must be true, in terms of `AGENT`, `hears` and `says`."""
    data: bytearray = field(default_factory=bytearray)
    """Every frame, end to end."""
    words: int = 0
    """The most that the agent takes."""


def wire_vectors(prefix: str) -> WireVectors:
    vectors, checks = WireVectors(), list[str]()
    for line in VECTORS.read_text().splitlines():
        if line.startswith("## "):
            checks = vectors.cases[line[3:]] = []
        elif line and not line.startswith("#"):
            call, _, result = line.partition(" =")
            name, *arguments = call.split()
            if name in ("receive", "send"):
                frame = bytes.fromhex(arguments[1] if name == "receive" else result)
                helper = "hears" if name == "receive" else "says"
                checks.append(f"{helper}(AGENT, {arguments[0]}, {len(vectors.data)}, {len(frame)})")
                vectors.data += frame
                continue
            if name == "init":
                words = agent_words(*map(int, arguments[:2]))
                arguments, vectors.words = [str(words), *arguments], max(vectors.words, words)
            literals = [text + "f" * ("." in text) for text in arguments]  # each is exact in binary
            checks.append(f"{prefix}agent_{name}({', '.join(['AGENT', *literals])}) =={result}")
    return vectors
