"""D(x, t), which multiplies the fractional Laplacian from outside."""

from __future__ import annotations

from ..data.sampling import sampler
from ..errors import InputError
from .term import Contribution, Part, Setting, Term


class Diffusion(Term):
    keyword, label = "diffusivity", "the diffusivity"
    problems = ("solve", "apply", "evolve", "eigen")

    def discretized(self, setting: Setting) -> Part:
        values = sampler(setting.space, self.value, self.label, setting.timed)

        def at(time: float) -> Contribution:
            found = values(time)
            least, greatest = setting.space.extremes(found)
            # Where it vanishes, only the time derivative is left to determine u.
            if least < 0 or (least == 0 and not setting.timed):
                when = f" at t = {time:g}" if values.varies else ""
                raise InputError(f"{self.label} must be positive, but reaches {least:g}{when}")
            setting.averaging.diffusivity = greatest or 1.0
            return Contribution(diffusivity=least if least == greatest else found)

        return Part(at, values.varies)
