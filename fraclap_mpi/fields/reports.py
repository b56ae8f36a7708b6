"""The report, which is a run's facts as users and files see them. No other module knows its layout.

In a system's report each figure of u is a list, in the order of `components`. A parameter that differs between
the components is a dict by name, and `by_component` has whatever else is a component's own.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from ..expressions.vocabulary import UNKNOWN
from .facts import (
    ComponentFacts,
    Cost,
    ErrorEstimate,
    Errors,
    Evolution,
    Facts,
    Figures,
    GridFacts,
    Measurements,
    OperatorFacts,
    Origin,
    Series,
    SolverFacts,
    Spectrum,
)

Report: TypeAlias = dict[str, Any]
Group = TypeVar("Group", bound=NamedTuple)

ALWAYS_LISTED = frozenset({"window", "coefficient", "tempering", "horizon", "method", "residual"})
"""The keys that a report has even if their value is None."""
OF_THE_LAST_STATE = ("error_", "probe", "integrals", "series")
"""The beginnings of the keys that say nothing of a result's snapshots and modes."""


def one_or_all(values: Sequence[Any]) -> Any:
    """A figure of every component as users get it: a list for a system, and otherwise the figure alone."""
    return list(values) if len(values) > 1 else values[0]


def report_of(facts: Facts) -> Report:
    """A new report of these facts."""
    components = facts.components
    report: Report = {"problem": facts.problem}
    report |= _entries(facts.operator)
    report["parameters"] = facts.parameters
    report |= _component_entries(facts)
    report |= _entries(facts.grid)
    report["converged"] = facts.converged
    report |= _entries(facts.solver)
    report |= _entries(facts.evolution)
    report |= _entries(facts.spectrum)
    report |= figure_entries(facts.figures)
    report |= _entries(facts.cost)
    report |= _entries(facts.origin)
    if any(component.is_complex for component in components):
        report["complex"] = [component.name for component in components if component.is_complex]
    if facts.measurements:
        report |= _measurement_entries(facts.measurements)
    if facts.series:
        report["series"] = series_entry(facts.series)
    report |= _entries(facts.errors)
    report |= _entries(facts.estimate)
    if facts.accuracy is not None:
        report["accuracy"] = facts.accuracy
    return report


def _entries(group: NamedTuple | None) -> Report:
    if group is None:
        return {}
    pairs = zip(group._fields, group, strict=True)
    return {key: value for key, value in pairs if value is not None or key in ALWAYS_LISTED}


def _component_entries(facts: Facts) -> Report:
    components = facts.components
    is_system = len(components) > 1
    entries: Report = {"functions": []}
    for component in components:
        suffix = f".{component.name}" if is_system else ""
        entries["functions"] += [keyword + suffix for keyword in component.functions]
    if facts.has_drift:
        entries["drift"] = [component.name for component in components if component.has_drift]
    if any(component.initial_matches for component in components):
        entries["initial_matches"] = [component.name for component in components if component.initial_matches]
    if facts.lists_components:
        entries["components"] = [component.name for component in components]
    if is_system:
        entries["by_component"] = {
            component.name: _entries(component.operator) | _entries(component.errors) for component in components
        }
    return entries


def figure_entries(figures: Sequence[Figures]) -> Report:
    """The report's entries for the figures of every component."""
    columns = zip(*figures, strict=True)
    return {key: one_or_all(column) for key, column in zip(Figures._fields, columns, strict=True)}


def _measurement_entries(measurements: Measurements) -> Report:
    entries: Report = {}
    if measurements.probes:
        entries["probes"] = [one_or_all(values) for values in measurements.probes]
        entries["probe_points"] = measurements.probe_points
    if measurements.integrals:
        entries["integrals"] = measurements.integrals
    return entries


def series_entry(series: Series) -> Report:
    """A series as the report has it."""
    probes = [[one_or_all(values) for values in column] for column in series.probes]
    return {"times": series.times, "integrals": series.integrals, "probes": probes}


def facts_in(report: Mapping[str, Any]) -> Facts:
    """The facts that a report states. Early files lack some keys, and keys that are not ours are passed over."""
    names = _names_in(report)
    columns = [_for_each(report.get(key), names) for key in Figures._fields]
    return Facts(
        problem=report["problem"],
        components=tuple(_component_in(report, name) for name in names),
        lists_components="components" in report,
        parameters=report["parameters"],
        grid=_group(GridFacts, report),
        solver=_group(SolverFacts, report),
        converged=report.get("converged", True),
        figures=tuple(Figures(*row) for row in zip(*columns, strict=True)),
        cost=_group(Cost, report),
        origin=_group(Origin, report),
        evolution=_group(Evolution, report) if "steps" in report and "time" in report else None,
        spectrum=_group(Spectrum, report) if "eigenvalue" in report or "eigenvalues" in report else None,
        measurements=_measurements_in(report, names),
        series=_series_in(report, names),
        errors=_group(Errors, report) if "error_l2" in report else None,
        estimate=_group(ErrorEstimate, report) if "error_estimate" in report else None,
        accuracy=report.get("accuracy"),
    )


def _group(kind: type[Group], entries: Mapping[str, Any]) -> Group:
    return kind._make(map(entries.get, kind._fields))


def _names_in(report: Mapping[str, Any]) -> list[str]:
    return list(report.get("components", [UNKNOWN]))


def _for_each(entry: Any, names: Sequence[str]) -> tuple[Any, ...]:
    """The inverse of `one_or_all`."""
    return tuple(entry) if len(names) > 1 else (entry,)


def _component_in(report: Mapping[str, Any], name: str) -> ComponentFacts:
    own = report["by_component"][name] if "by_component" in report else report
    return ComponentFacts(
        name=name,
        operator=_group(OperatorFacts, own),
        functions=tuple(_functions_in(report, name)),
        has_drift=name in report.get("drift", ()),
        is_complex=name in report.get("complex", ()),
        errors=_group(Errors, own) if "error_l2" in own else None,
        initial_matches=name in report.get("initial_matches", ()),
    )


def _functions_in(report: Mapping[str, Any], name: str) -> list[str]:
    """The keywords of one component's Python functions. A system's report has each as keyword.name."""
    parts = [text.partition(".") for text in report.get("functions", ())]
    return [keyword for keyword, _, owner in parts if owner in ("", name)]


def _measurements_in(report: Mapping[str, Any], names: Sequence[str]) -> Measurements | None:
    if "probes" not in report and "integrals" not in report:
        return None
    probes = [_for_each(entry, names) for entry in report.get("probes", ())]
    return Measurements(report.get("probe_points", []), probes, report.get("integrals", {}))


def _series_in(report: Mapping[str, Any], names: Sequence[str]) -> Series | None:
    series = report.get("series")
    if not series:
        return None
    probes = [[_for_each(entry, names) for entry in column] for column in series["probes"]]
    return Series(series["times"], series["integrals"], probes)


def component_report(report: Mapping[str, Any], name: str) -> Report:
    """The report that a system's result would have with this component alone. Keys that are not ours stay."""
    index = _names_in(report).index(name)
    own = {key: value for key, value in report.items() if key not in ("by_component", *Errors._fields)}
    own |= report["by_component"][name]
    own |= {key: report[key][index] for key in Figures._fields}
    own["components"] = [name]
    own["complex"] = [name] if name in report.get("complex", ()) else []
    if name in own.pop("initial_matches", ()):
        own["initial_matches"] = [name]
    own["functions"] = _functions_in(report, name)
    own["parameters"] = {}
    for key, value in report["parameters"].items():
        if key == "constants" or not isinstance(value, dict):
            own["parameters"][key] = value
        elif name in value:
            own["parameters"][key] = value[name]
    if "probes" in report:
        own["probes"] = [values[index] for values in report["probes"]]
    series = report.get("series")
    if series:
        own["series"] = series | {"probes": [[values[index] for values in column] for column in series["probes"]]}
    return own


def shared_with_frames(report: Mapping[str, Any]) -> Report:
    """The entries of a result's report that also hold for its snapshots and modes."""
    return {key: value for key, value in report.items() if not key.startswith(OF_THE_LAST_STATE)}


def as_json(record: Any, **style: Any) -> str:
    """A record as JSON text. A complex number becomes {"real": a, "imag": b}."""

    def encoded(number: Any) -> Any:
        return {"real": number.real, "imag": number.imag} if isinstance(number, complex) else number.item()

    return json.dumps(record, default=encoded, **style)


def from_json(text: str) -> Any:
    def revived(table: dict[str, Any]) -> Any:
        is_number = list(table) == ["real", "imag"] and all(isinstance(part, float) for part in table.values())
        return complex(**table) if is_number else table

    return json.loads(text, object_hook=revived)
