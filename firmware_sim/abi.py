"""The kernel's entry points as C sees them. Each returns an `int32_t` status."""

from dataclasses import dataclass

DEFAULT_PREFIX = "spmds_"

STATE, BUFFER, INT, FLOAT = "float *", "const float *", "int32_t", "float"


@dataclass(frozen=True)
class EntryPoint:
    """A function of `spmds_core.charger.kernel`, exported as `<prefix><name>`."""

    name: str
    parameters: dict[str, str]
    """Each parameter's name and C type, in order."""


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
    ),
    EntryPoint("set_step", {"state": STATE, "alpha": FLOAT, "tau": FLOAT}),
    EntryPoint("receive", {"state": STATE, "first": INT, "count": INT, "values": BUFFER}),
    EntryPoint("fold", {"state": STATE, "first": INT, "count": INT, "values": BUFFER, "coefficient": FLOAT}),
    EntryPoint("finish", {"state": STATE}),
    EntryPoint(
        "update",
        {"state": STATE, "slots": INT, "load": BUFFER, "count": INT, "coefficients": BUFFER, "rows": BUFFER},
    ),
)
