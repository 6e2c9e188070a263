"""The entry points of the kernel and of the agent, as C sees them. Each returns an `int32_t`."""

from dataclasses import dataclass

DEFAULT_PREFIX = "spmds_"

STATE, BUFFER, INT, FLOAT = "float *", "const float *", "int32_t", "float"
AGENT, BYTES_IN, BYTES_OUT, UNSIGNED = f"{DEFAULT_PREFIX}agent *", "const uint8_t *", "uint8_t *", "uint32_t"
NUMBA_TYPES = {
    **dict.fromkeys((STATE, BUFFER, AGENT), "float32*"),
    **dict.fromkeys((BYTES_IN, BYTES_OUT), "uint8*"),
    **dict.fromkeys((INT, UNSIGNED), "int32"),
    FLOAT: "float32",
}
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
    kept_apart: tuple[str, ...] = ()
    """Helpers, as `module.name`, that stay functions of their own on a chip, which saves flash and stack."""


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
PROOF_ENTRY_POINTS = (
    EntryPoint(
        "assess",
        {"state": STATE, "wear": FLOAT, "error": FLOAT, "passes": INT, "findings": STATE},
        seldom=True,
    ),
)
"""Apart from the six, so that firmware which proves nothing pays no flash for it."""


def _of_agent(name: str, *kept_apart: str, **parameters: str) -> EntryPoint:
    return EntryPoint(f"agent_{name}", {"agent": AGENT} | parameters, "agent", True, kept_apart)


AGENT_ENTRY_POINTS = (
    _of_agent("init", words=INT, slots=INT, rows=INT, address=INT, nonce=UNSIGNED, polled=INT),
    _of_agent("set_rating", least=INT, most=INT, phases=INT, max_kw=FLOAT),
    _of_agent("pilot", now=UNSIGNED),
    _of_agent("unplug", "agent_grants.tell"),
    _of_agent("plug", now=UNSIGNED, stay_seconds=INT, kwh=FLOAT),
    _of_agent("book", slots=INT, cap=BUFFER, kwh=FLOAT),
    _of_agent("meter", kwh=FLOAT, kw=FLOAT),
    _of_agent(
        "receive",
        "agent_in._take_content",
        "agent_plan.take_ask",
        "agent_plan.take_prices",
        "agent_plan.finish_round",
        now=UNSIGNED,
        data=BYTES_IN,
        count=INT,
    ),
    _of_agent(
        "send",
        "agent_out._open_status",
        "agent_out._open_reply",
        "agent_out.next_byte",
        now=UNSIGNED,
        out=BYTES_OUT,
        room=INT,
    ),
    _of_agent("save", "wire.add_to_crc", out=BYTES_OUT, room=INT),
    _of_agent("restore", now=UNSIGNED, data=BYTES_IN, count=INT),
)
"""Their object has its own copy of what they use of the kernel, compiled for size."""
ALL_ENTRY_POINTS = ENTRY_POINTS + PROOF_ENTRY_POINTS + AGENT_ENTRY_POINTS
