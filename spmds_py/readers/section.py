"""One table of a scenario file, whose keys are checked before they are used."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spmds_py.errors import InputError
from spmds_py.model.checks import LARGEST, did_you_mean, number, one_of, whole


@dataclass(frozen=True)
class Section:
    name: str
    values: Mapping[str, Any]
    folder: Path
    """What its paths are relative to."""

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def allow(self, keys: Collection[str], case: str = "") -> None:
        """Refuse any key but `keys`. `case` says when those are the keys, such as "with a log"."""
        for key in self.values:
            if key not in keys:
                hint = did_you_mean(key, keys) or f"; the keys are {', '.join(keys)}"
                raise InputError(f"[{self.name}] has no key {key!r}{case and ' '}{case}{hint}")

    def pick(self, *keys: str) -> dict[str, Any]:
        """Those of `keys` that are given, with their values."""
        return {key: self.values[key] for key in keys if key in self}

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.name} {key}: {cause}")

    def number(self, key: str, default: float, low: float = 0, high: float = LARGEST) -> float:
        return number(f"{self.name} {key}", self.values.get(key, default), low, high)

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        return whole(f"{self.name} {key}", self.values.get(key, default), low, high)

    def text(self, key: str, choices: Collection[str] = ()) -> str | None:
        if (value := self.values.get(key)) is None:
            return None
        if not isinstance(value, str):
            raise self.error(key, f"{value!r} is not text in quotes")
        if choices:
            one_of(f"{self.name} {key}", value, choices)
        return value

    def several(self, key: str, default: Any) -> list[Any]:
        """A list, or a single value as a list of one."""
        value = self.values.get(key, default)
        if value == []:
            raise self.error(key, "the list is empty")
        return value if isinstance(value, list) else [value]

    def span(self, key: str, default: Any) -> tuple[Any, Any]:
        """`[lowest, highest]`, or a single value as both."""
        values = self.several(key, default)
        if len(values) > 2:
            raise self.error(key, "expected one value, or [lowest, highest]")
        return values[0], values[-1]

    def mapping(self, key: str, names: Collection[str] | None, example: str) -> dict[str, str]:
        """A table of texts, such as `columns`, whose keys are among `names` if those are given."""
        given = self.values.get(key, {})
        if not isinstance(given, dict) or not all(isinstance(v, str) and v.strip() for v in given.values()):
            name = next(iter(names or ["header"]))
            raise self.error(key, f'expected text by name, like {{ {name} = "{example}" }}')
        if names is not None:
            Section(f"{self.name}.{key}", given, self.folder).allow(names)
        return given

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.error(key, f"{value!r} is not true or false")
        return value

    def path(self, key: str) -> Path:
        if not (name := self.text(key)):
            raise self.error(key, "give the path of a file")
        if not name.isprintable():
            raise self.error(key, f"{name!r} is not a path; write folders with /, since \\ starts an escape")
        return self.folder / name.replace("\\", "/")
