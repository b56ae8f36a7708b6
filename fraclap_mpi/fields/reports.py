"""The report of a system, and that of each of its components.

In a system's report each figure of u is a list, in the order of `components`. A parameter that differs between
the components is a dict by name, and `by_component` has whatever else is a component's own.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ..expressions.vocabulary import UNKNOWN

FIGURES = ("integral", "minimum", "maximum")


def names_in(report: Mapping[str, Any]) -> list[str]:
    return list(report.get("components", [UNKNOWN]))


def one_or_all(values: Sequence[Any]) -> Any:
    """A figure of every component, as a report has it."""
    return list(values) if len(values) > 1 else values[0]


def component_report(report: Mapping[str, Any], name: str) -> dict[str, Any]:
    """What the report would be if the result had this component alone."""
    names = names_in(report)
    if len(names) == 1:
        return dict(report)
    index = names.index(name)
    own = {key: value for key, value in report.items() if key not in ("by_component", "error_l2", "error_max")}
    own |= report["by_component"][name] | {key: report[key][index] for key in FIGURES if key in report}
    own["components"] = [name]
    own["complex"] = [name] if name in report.get("complex", ()) else []
    own["functions"] = [text.partition(".")[0] for text in report["functions"] if text.endswith(f".{name}")]
    own["parameters"] = {}
    for key, value in report["parameters"].items():
        if key == "constants" or not isinstance(value, dict):
            own["parameters"][key] = value
        elif name in value:
            own["parameters"][key] = value[name]
    if "probes" in report:
        own["probes"] = [values[index] for values in report["probes"]]
    if series := report.get("series"):
        own["series"] = series | {"probes": [[values[index] for values in column] for column in series["probes"]]}
    return own


def as_json(record: Any, **style: Any) -> str:
    """A complex number becomes {"real": a, "imag": b}."""

    def plain(number: Any) -> Any:
        return {"real": number.real, "imag": number.imag} if isinstance(number, complex) else number.item()

    return json.dumps(record, default=plain, **style)


def from_json(text: str) -> Any:
    def revived(table: dict[str, Any]) -> Any:
        is_number = list(table) == ["real", "imag"] and all(isinstance(part, float) for part in table.values())
        return complex(**table) if is_number else table

    return json.loads(text, object_hook=revived)
