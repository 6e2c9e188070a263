"""The kernel's entry points as C sees them. Each returns an `int32_t` status."""

from dataclasses import dataclass

DEFAULT_PREFIX = "spmds_"

STATE, BUFFER, INT, FLOAT = "float *", "const float *", "int32_t", "float"
NUMBA_TYPES = {STATE: "float32*", BUFFER: "float32*", INT: "int32", FLOAT: "float32"}
"""What the numba source is given for each C type."""


@dataclass(frozen=True)
class EntryPoint:
    """A function of `spmds_core.charger.<module>`, exported as `<prefix><name>`."""

    name: str
    parameters: dict[str, str]
    """Each parameter's name and C type, in order."""
    module: str = "kernel"
    seldom: bool = False
    """Whether it is called so seldom that its size matters more than its speed."""


ENTRY_POINTS = (
    EntryPoint(
        "init",
        {
            "state": STATE,
            "words": INT,
            "slots": INT,
            "cap": BUFFER,
            "need": FLOAT,
            "max_kw": FLOAT,
            "rho": FLOAT,
        },
        seldom=True,
    ),
    EntryPoint("set_step", {"state": STATE, "alpha": FLOAT, "tau": FLOAT}, seldom=True),
    EntryPoint("receive", {"state": STATE, "first": INT, "count": INT, "values": BUFFER}),
    EntryPoint("fold", {"state": STATE, "first": INT, "count": INT, "values": BUFFER, "coefficient": FLOAT}),
    EntryPoint("finish", {"state": STATE}),
    EntryPoint(
        "update",
        {"state": STATE, "slots": INT, "load": BUFFER, "count": INT, "coefficients": BUFFER, "rows": BUFFER},
    ),
)
