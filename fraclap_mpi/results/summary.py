"""The facts of a run in a few readable lines."""

from __future__ import annotations

from ..errors import counted
from ..fields.facts import ComponentFacts, Facts, Figures
from ..operators.definition import described
from ..parallel.memory import readable

LABEL_WIDTH = 12
MOST_ITEMS = 12
"""The longest list that is shown whole. A longer one is cut to a little less, and says how much is left out."""
LOW_ORDER = 1.5
"""An order of convergence below this is well short of the scheme's usual 2, and so is explained."""

Rows = dict[str, str]


def summary(facts: Facts) -> str:
    rows = _statement(facts) | _solver(facts) | _answer(facts) | _measurements(facts) | _errors(facts) | _cost(facts)
    return "\n".join(f"{label:<{LABEL_WIDTH}}{text}" for label, text in rows.items())


def _listed(items: list[str]) -> str:
    if len(items) > MOST_ITEMS:
        shown = MOST_ITEMS - 2
        items = [*items[:shown], f"and {len(items) - shown} more"]
    return ("\n" + " " * LABEL_WIDTH).join(items)


def _statement(facts: Facts) -> Rows:
    grid = facts.grid
    operators = {component.name: described(component.operator.arguments()) for component in facts.components}
    operator = described(facts.operator.arguments())
    if len(set(operators.values())) > 1:
        operator = ", ".join(f"{text} for {name}" for name, text in operators.items())
    scheme = f"{facts.operator.scheme} scheme"
    if grid.domain == "mask":
        scheme += " (a mask has no boundary between grid points to correct for)"
    rows = {
        "problem": f"{facts.problem}, {operator}, {grid.domain}, {scheme}",
        "bounds": " x ".join(f"({lower:.10g}, {upper:.10g})" for lower, upper in grid.bounds),
        "grid": f"{' x '.join(map(str, grid.shape))}, spacing {grid.spacing:.4g}, "
        f"{counted(grid.unknowns, 'unknown')}, {counted(grid.ranks, 'rank')}",
    }
    if facts.evolution:
        rows["steps"] = f"{facts.evolution.steps:,} to t = {facts.evolution.time:.10g}, by {facts.evolution.stepper}"
    return rows


def _solver(facts: Facts) -> Rows:
    solver = facts.solver
    if not solver.method:
        return {}
    # With an accuracy, `converged` says whether that was met, which has a row of its own.
    verdict = "converged" if facts.converged or facts.accuracy is not None else "NOT CONVERGED"
    text = f"{verdict}, {counted(solver.iterations, 'iteration')} of {solver.method} with {solver.preconditioner}"
    if solver.residual is not None:
        text += f", residual {solver.residual:.1e}"
    return {"solver": text}


def _answer(facts: Facts) -> Rows:
    if facts.spectrum and facts.eigenvalues:
        rows = {"eigenvalues": "  ".join(f"{value:.9g}" for value in facts.eigenvalues)}
        resolved = facts.spectrum.resolved_modes
        if resolved is not None and resolved < len(facts.eigenvalues):
            rows["resolved"] = f"only the first {counted(resolved, 'mode')}, to 1%" if resolved else "no mode, to 1%"
        return rows
    lines = []
    for component, figures in zip(facts.components, facts.figures, strict=True):
        label = f"{component.name}: " if len(facts.components) > 1 else ""
        lines.append(label + _figures(component, figures))
    return {"result": _listed(lines)}


def _figures(component: ComponentFacts, figures: Figures) -> str:
    if component.is_complex:
        return f"modulus from {figures.minimum:.8g} to {figures.maximum:.8g}, integral {figures.integral:.8g}"
    return f"integral {figures.integral:.8g}, minimum {figures.minimum:.8g}, maximum {figures.maximum:.8g}"


def _measurements(facts: Facts) -> Rows:
    measurements = facts.measurements
    rows = {}
    if measurements and measurements.probes:
        lines = []
        for point, values in zip(measurements.probe_points, measurements.probes, strict=True):
            place = ", ".join(f"{x:.12g}" for x in point)
            pairs = zip(facts.components, values, strict=True)
            lines.append(", ".join(f"{component.name}({place}) = {value:.8g}" for component, value in pairs))
        rows["probes"] = _listed(lines)
    if measurements and measurements.integrals:
        rows["integrals"] = _listed([f"{name}: {value:.8g}" for name, value in measurements.integrals.items()])
    return rows


def _errors(facts: Facts) -> Rows:
    estimate = facts.estimate
    rows = {}
    if facts.errors:
        rows["error"] = f"{facts.errors.error_l2:.2e} in l2, {facts.errors.error_max:.2e} at most, both relative"
    if estimate:
        what = "error of the eigenvalues" if facts.eigenvalues else "l2 error"
        rows["estimate"] = f"{estimate.error_estimate:.1e} relative {what}, from two coarser grids"
        if estimate.error_in_time is not None:
            rows["estimate"] += f"; {estimate.error_in_time:.1e} of it is from the time steps"
    if facts.accuracy is not None:
        verdict = "met" if facts.converged else "NOT MET"
        rows["accuracy"] = f"{facts.accuracy:g} {verdict}, on a grid chosen for it"
        spent = facts.cost.seconds.get("all_grids")
        if spent:
            rows["accuracy"] += f"; all the grids took {spent:.3g} s"
    if estimate and estimate.error_order is not None and estimate.error_order < LOW_ORDER:
        rows["order"] = f"the error falls only like h^{estimate.error_order:.1f}; {_cause_of_low_order(facts)}"
    return rows


def _cause_of_low_order(facts: Facts) -> str:
    orders = [component.operator.alpha for component in facts.components]
    if any(not isinstance(alpha, str) and alpha <= 1 for alpha in orders):
        return "at alpha <= 1 a drift changes u at the boundary"
    return "a drift limits it to h^alpha at the boundary"


def _cost(facts: Facts) -> Rows:
    cost = facts.cost
    if not cost.seconds:
        return {}
    return {
        "cost": f"{cost.seconds['setup']:.3g} s set-up, {cost.seconds['solve']:.3g} s solve, "
        f"{counted(cost.applications, 'application')}, {readable(cost.peak_memory_bytes)} peak"
    }
