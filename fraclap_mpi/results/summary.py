"""A report in a few readable lines."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..errors import counted
from ..fields.reports import FIGURES, component_report, names_in
from ..operators.definition import described
from ..parallel.memory import readable


def _listed(items: list[str]) -> str:
    shown = items if len(items) <= 12 else [*items[:10], f"and {len(items) - 10} more"]
    return f"\n{'':<12}".join(shown)


def _figures(report: Mapping[str, Any]) -> str:
    """Of one component."""
    if report.get("complex"):
        return f"modulus from {report['minimum']:.8g} to {report['maximum']:.8g}, integral {report['integral']:.8g}"
    return ", ".join(f"{key} {report[key]:.8g}" for key in FIGURES)


def summary(report: Mapping[str, Any]) -> str:
    parts = {name: component_report(report, name) for name in names_in(report)}
    operators = {name: described(part) for name, part in parts.items()}
    operator = described(report)
    if len(set(operators.values())) > 1:
        operator = ", ".join(f"{text} for {name}" for name, text in operators.items())
    scheme = f"{report['scheme']} scheme"
    if report["domain"] == "mask":
        scheme += " (a mask has no boundary between grid points to correct for)"
    rows = {
        "problem": f"{report['problem']}, {operator}, {report['domain']}, {scheme}",
        "grid": f"{' x '.join(map(str, report['shape']))}, spacing {report['spacing']:.4g}, "
        f"{counted(report['unknowns'], 'unknown')}, {counted(report['ranks'], 'rank')}",
    }
    if "steps" in report:
        rows["steps"] = f"{report['steps']:,} to t = {report['time']:.10g}"
    if report.get("method"):
        rows["solver"] = (
            f"{'converged' if report['converged'] or 'accuracy' in report else 'NOT CONVERGED'}, "
            f"{counted(report['iterations'], 'iteration')} of {report['method']} with {report['preconditioner']}"
        )
        if report["residual"] is not None:
            rows["solver"] += f", residual {report['residual']:.1e}"
    if "eigenvalues" in report:
        rows["eigenvalues"] = "  ".join(f"{value:.9g}" for value in report["eigenvalues"])
        if (resolved := report.get("resolved_modes", math.inf)) < len(report["eigenvalues"]):
            rows["resolved"] = f"only the first {counted(resolved, 'mode')}, to 1%"
    elif len(parts) > 1:
        rows["result"] = _listed([f"{name}: {_figures(part)}" for name, part in parts.items()])
    else:
        rows["result"] = _figures(report)
    if "probes" in report:
        places = (", ".join(f"{x:.12g}" for x in point) for point in report["probe_points"])
        rows["probes"] = _listed(
            [
                ", ".join(f"{name}({at}) = {part['probes'][i]:.8g}" for name, part in parts.items())
                for i, at in enumerate(places)
            ]
        )
    if "integrals" in report:
        rows["integrals"] = _listed([f"{name}: {value:.8g}" for name, value in report["integrals"].items()])
    if "error_l2" in report:
        rows["error"] = f"{report['error_l2']:.2e} in l2, {report['error_max']:.2e} at most, both relative"
    if "error_estimate" in report:
        what = "error of the eigenvalues" if "eigenvalues" in report else "l2 error"
        rows["estimate"] = f"{report['error_estimate']:.1e} relative {what}, from two coarser grids"
        if "error_in_time" in report:
            rows["estimate"] += f"; {report['error_in_time']:.1e} of it is from the time steps"
    if "accuracy" in report:
        verdict = "met" if report["converged"] else "NOT MET"
        rows["accuracy"] = f"{report['accuracy']:g} {verdict}, on a grid chosen for it"
        if spent := report["seconds"].get("all_grids"):
            rows["accuracy"] += f"; all the grids took {spent:.3g} s"
    if report.get("error_order", math.inf) < 1.5:
        rough = any(not isinstance(part["alpha"], str) and part["alpha"] <= 1 for part in parts.values())
        cause = (
            "at alpha <= 1 a drift changes u at the boundary"
            if rough
            else "a drift limits it to h^alpha at the boundary"
        )
        rows["order"] = f"the error falls only like h^{report['error_order']:.1f}; {cause}"
    if seconds := report.get("seconds"):
        rows["cost"] = (
            f"{seconds['setup']:.3g} s set-up, {seconds['solve']:.3g} s solve, "
            f"{counted(report['applications'], 'application')}, {readable(report['peak_memory_bytes'])} peak"
        )
    return "\n".join(f"{label:<12}{text}" for label, text in rows.items())
