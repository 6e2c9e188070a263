"""The unit that a header names, wherever in it that stands: `Energy (Wh)`, `kWhDelivered`, `r_ohm_per_km`."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    kind: str
    """Our own unit for this quantity, such as `kW`. `meter` is a running total of kWh; `price` is a kWh's."""
    factor: float = 1.0
    """From this unit to ours."""
    text: str = ""
    """As it was written. Empty for a unit that was only assumed."""
    sure: bool = True
    """False for a last word such as `min`, which may well not be a unit."""


def _units(kind: str, **factors: float) -> dict[str, Unit]:
    return {word: Unit(kind, factor) for word, factor in factors.items()}


_CURRENCIES = "€ $ £ ¥ eur euro euros usd gbp chf nok sek dkk pln czk aud cad nzd jpy huf inr cny kr dollars"
_HUNDREDTHS = "¢ ct cts cent cents pence øre öre ore rp rappen snt gr eurocent eurocents"
_ANYWHERE = (
    _units("kW", kw=1, kwp=1, w=1e-3, mw=1e3, gw=1e6, watt=1e-3, watts=1e-3, kilowatt=1, kilowatts=1)
    | _units("kW", megawatt=1e3, megawatts=1e3)
    | _units("kWh", kwh=1, kwhs=1, kwhr=1, wh=1e-3, mwh=1e3, gwh=1e6, mj=1 / 3.6, kj=1 / 3600, gj=1e3 / 3.6)
    | _units("kvar", kvar=1, mvar=1e3)
    | _units("kvarh", kvarh=1, varh=1e-3, mvarh=1e3)
    | _units("kVA", kva=1, mva=1e3)
    | _units("ohm", ohm=1, ohms=1, ω=1, mohm=1e-3, mohms=1e-3, mω=1e-3, milliohm=1e-3, milliohms=1e-3)
    | _units("ohm", kohm=1e3, kω=1e3, μω=1e-6, μohm=1e-6, uohm=1e-6, microohms=1e-6)
    | _units("A", amp=1, amps=1, ampere=1, amperes=1, ampères=1, ka=1e3)
    | _units("pu", pu=1, percent=0.01, pct=0.01, **{"%": 0.01})
    | dict.fromkeys(_CURRENCIES.split(), Unit("money"))
    | dict.fromkeys(_HUNDREDTHS.split(), Unit("money", 0.01))
    | _units("other", hp=1, btu=1, therms=1, kvah=1, ah=1)
)
_ALONE = (
    _units("A", a=1, ma=1e-3, current=1)
    | _units("V", v=1, volt=1, volts=1, kv=1e3)
    | _units("kvar", var=1e-3)
    | _units("kVA", va=1e-3)
    | _units("kWh", j=1 / 3.6e6)
    | _units("km", km=1, m=1e-3, metres=1e-3, meters=1e-3, ft=3.048e-4, feet=3.048e-4, kft=0.3048)
    | _units("km", mi=1.609344, mile=1.609344, miles=1.609344)
    | _units("h", h=1, hr=1, hrs=1, hour=1, hours=1, min=1 / 60, mins=1 / 60, minutes=1 / 60)
    | _units("h", s=1 / 3600, sec=1 / 3600, seconds=1 / 3600)
    | _units("money", p=0.01, c=0.01)
    | _units("other", kg=1, ps=1)
)
"""Words that are units only when alone in brackets, at the end, or beside a `/`."""

_LOWER = r"(?:(?!(?<![Pp]ea)k[WV])[^\W\d_A-Z])"
_WORD = re.compile(
    r"(?<![A-Z])(?:(?i:[km]wh|[km]varh?|[km]va|kwp|kw|[km]ohms?)|[MGm]Wh?|Wh|k[VA]|mA)(?![a-z])"
    rf"|[A-Z]?{_LOWER}+|[A-Z]+(?!{_LOWER})|\d+(?:[.,]\d+)?|\S"
)
_GLUED = re.compile(r"(?i)(?<=[a-z])(?<!pea)(kwh|mwh|kvar|kva|kw)(?![a-z])")
_SPELLED = {
    r"\bp\.\s?u\b\.?|\bper[ _-]unit\b(?!\s*\w)": "pu",
    r"(?<![a-z])(k|m|kilo|mega|milli)[ _-](wh?|va|varh?|watts?|ohms?)(?![a-z])": r"\1\2",
    r"(?<![a-z])(kva|mva)[ _-]r(?![a-z])": r"\1r",
    r"(?<![a-z])(k|m)w[ ·*_-]h(?![a-z])|\b(k|m)(?:ilo|ega)watt[ -]?hours?\b": r"\1\2wh",
    r"(?<![a-z])c ?(€|\$|eur\b)|(€|\$) ?c\b": "ct",
    r"\bwatt[ -]?hours?\b|\bw[ ·*]h\b": "wh",
}
_MULTIPLE = re.compile(r"[(\[] ([x*\N{MULTIPLICATION SIGN}] )?(10*|0[.,]0*1)$")
"""What comes before the unit in `(0.1 kWh)` and `[x 1000 W]`."""
_SCALED = re.compile(r"(?i)[(\[](?:'?000s? ?[km]?wh?|[km]?wh? ?[x*/\N{MULTIPLICATION SIGN}] ?10+)[)\]]")
"""`(kW x 10)` and `(000 kWh)`, whose factor some mean as done and others as still to do."""
_NOT_THE_WHOLE = dict.fromkeys(("kW", "kVA", "kvar"), ("phase", "home", "house", "household", "customer")) | {
    "kWh": ("week", "month", "year", "yr", "annum")
}
"""By kind of unit, what it may be `per` so that the number is not the row's own."""
_DISTANCES = ("km", "mile", "miles")
_CURRENT = re.compile(r"(?i)current|strom|ampacity|fuse|breaker|rat(ing|ed)|limit|max|^i(?![a-z])")


@lru_cache(maxsize=1 << 16)
def plain(header: str) -> str:
    """`header` without its case, spacing and punctuation: `Energy (kWh)` is `energykwh`."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", header).casefold())


def unit_named(text: str) -> Unit | None:
    """The unit that is all of `text`, as after a number, in a row of units or in the key `units`."""
    name, unit = split_unit(f"({text.strip('()[] ')})")
    if unit and unit.kind == "kWh" and plain(name) in ("cumulative", "meter", "total"):
        return replace(unit, kind="meter")
    return unit if plain(name) in ("", "step", "astep", "interval") else None


@lru_cache(maxsize=1 << 16)
def split_unit(header: str) -> tuple[str, Unit | None]:
    """`header` without its unit, and the unit."""
    text = unicodedata.normalize("NFKC", header)
    for spelled, short in _SPELLED.items():
        text = re.sub(spelled, short, text, flags=re.IGNORECASE)
    text = _GLUED.sub(r" \1", text)
    tokens = [token for token in _WORD.finditer(text) if token[0] not in "_-"]
    words = ["/" if token[0].lower() in ("per", "pro") else token[0] for token in tokens]
    found = [one for at in range(len(words)) if (one := _unit_at(words, at))]
    if not found:
        return header, None
    money = [unit.factor for unit, _, _ in found if unit.kind == "money" and unit.sure]
    energy = [unit.factor for unit, _, _ in found if unit.kind == "kWh"]
    if money and energy:  # in any order, as in `kWh price in euro cents`
        parts = [one for one in found if one[0].kind in ("money", "kWh")]
        unit, first, last = Unit("price", min(money) / energy[0]), parts[0][1], parts[-1][2]
    else:
        unit, first, last = max(found, key=lambda one: _likelihood(words, *one))
        parts = [(unit, first, last)]
    if (per := _per_elsewhere(words, unit)) is not None:
        unit, at = per
        parts, first, last = (
            sorted([*parts, (unit, at, at + 1)], key=lambda part: part[1]),
            min(first, at),
            max(last, at + 1),
        )
    if unit.kind != "other" and (scaled := _SCALED.search(text)):
        return text.replace(scaled[0], "").strip(), Unit("other", text=scaled[0].strip("()[]"))
    name = text
    for _, begin, end in reversed(parts):
        name = name[: tokens[begin].start()] + name[tokens[end].end() :]
    name = re.sub(r"(?i)\(\W*\)|\[\W*\]|(?<![a-z])(in|per)[\W_]*$", "", re.sub(r"[(\[]in ", "(", name))
    return name.strip(" _-/,:"), replace(unit, text=text[tokens[first].start() : tokens[last].end()])


def _per_elsewhere(words: list[str], unit: Unit) -> tuple[Unit, int] | None:
    """`unit` over a divisor that stands apart from it, as in `R per km (ohm)`, and the place of the `per`."""
    for at in range(len(words) - 1):
        below = words[at + 1].casefold() if words[at] == "/" else ""
        if below in _NOT_THE_WHOLE.get(unit.kind, ()):
            return Unit("other"), at
        if unit.kind == "ohm" and (length := _lookup(below)) and length.kind == "km":
            return Unit("ohm/km", unit.factor / length.factor), at
    return None


def _likelihood(words: list[str], unit: Unit, first: int, last: int) -> tuple[bool, bool, bool, int]:
    opened = sum(word in "([" for word in words[:first]) > sum(word in ")]" for word in words[:first])
    return unit.sure, unit.kind not in ("V", "h", "money", "other"), opened, last - first


def _lookup(word: str) -> Unit | None:
    unit = _ANYWHERE.get(word.casefold()) or _ALONE.get(word.casefold())
    return replace(unit, factor=1e-6) if unit and word == "mW" else unit


def _unit_at(words: list[str], at: int) -> tuple[Unit, int, int] | None:
    """The unit that begins at this word, with the places of its first and last words."""
    before, word, after = words[at - 1] if at else "", words[at], [*words[at + 1 : at + 4], "", "", ""]
    divided = after[0] == "/"
    count = after[divided].replace(",", "") if after[divided][:1].isdigit() else ""
    below, last = _lookup(after[divided + bool(count)]), at + 1 + divided + bool(count)
    per = below.factor * float(count or 1) if below else 0
    if not (unit := _lookup(word)):
        if (
            divided
            and below
            and per
            and below.kind == "km"
            and word.casefold() in ("r", "x", "resistance", "reactance")
        ):
            return Unit("ohm/km", 1 / per), at + 1, last
        return None
    if below and per and (divided or (unit.kind, below.kind) == ("ohm", "km")):
        kind = {("ohm", "km"): "ohm/km", ("kWh", "h"): "kW", ("kW", "kW"): "pu"}.get((unit.kind, below.kind))
        if unit.kind == "money" and below.kind == "kWh":
            return unit, at, at + 1
        if word.casefold() != "p" and (unit.kind, below.kind) != ("kW", "h"):
            return Unit(kind or "other", unit.factor / per), at, last
    if word.casefold() in _ANYWHERE:
        if (word == "w" and divided) or (unit.kind == "pu" and before[:1].isdigit()):  # `w/ cars`, `at 80 %`
            return None
        if times := _MULTIPLE.search(" ".join(words[:at])):
            return (
                replace(unit, factor=unit.factor * float(times[2].replace(",", "."))),
                at - 1 - bool(times[1]),
                at,
            )
        return unit, at, at
    if before in ("(", "[", "in", "/") and after[0] in (")", "]", ""):
        return unit, at, at
    if (at or word.casefold() == "current") and not after[0] and not before[:1].isdigit():
        return (
            replace(
                unit,
                sure=word.casefold() in _DISTANCES
                or (unit.kind == "A" and bool(_CURRENT.search(" ".join(words)))),
            ),
            at,
            at,
        )
    return None
