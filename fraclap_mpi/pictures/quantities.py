"""The quantities that get panels: each real component, and the modulus and the phase of each complex one."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal, NamedTuple

import numpy as np

from ..fields.result_data import ResultData
from .style import Style
from .views import Curve, Sheet

PHASE_THRESHOLD = 0.03
"""Below this share of the largest modulus, the phase fades out: it means little there."""


class Quantity(NamedTuple):
    label: str
    component: str
    part: Literal["whole", "modulus", "phase"]

    def style(self, style: Style) -> Style:
        """The style of this quantity's panels. The user's choices are for sizes, and a phase keeps its own scale."""
        if self.part != "phase":
            return style
        return dataclasses.replace(
            style, cmap="hsv" if style.cmap is None else style.cmap, limits=(-math.pi, math.pi), log=False
        )

    def of_sheet(self, sheet: Sheet) -> Sheet:
        if self.part == "whole":
            return sheet
        modulus = np.abs(sheet.values)
        if self.part == "modulus":
            return dataclasses.replace(sheet, values=modulus)
        modulus = np.nan_to_num(modulus)
        opacity = np.minimum(modulus / (PHASE_THRESHOLD * modulus.max(initial=0) or 1), 1)
        return dataclasses.replace(sheet, values=np.angle(sheet.values), opacity=opacity)

    def of_curve(self, curve: Curve) -> Curve:
        if self.part == "whole":
            return curve
        modulus = np.abs(curve.values)
        phase = np.angle(curve.values)
        if self.part == "modulus":
            return dataclasses.replace(curve, values=modulus)
        wraps = np.abs(np.diff(phase, prepend=phase[:1])) > math.pi
        too_small = ~(modulus > PHASE_THRESHOLD * np.nan_to_num(modulus).max(initial=0))
        return dataclasses.replace(curve, values=np.where(wraps | too_small, np.nan, phase))


def quantities_of(result: ResultData) -> list[Quantity]:
    quantities = []
    for component in result.all_components:
        name = component.name
        label = f"(−Δ)$^{{α/2}}${name}" if result.facts.problem == "apply" else name
        if component.dtype is complex:
            quantities += [Quantity(f"|{label}|", name, "modulus"), Quantity(f"arg {label}", name, "phase")]
        else:
            quantities.append(Quantity(label, name, "whole"))
    return quantities
