"""A shortcut for models in which the arms' posteriors are independent, with densities that can be written down."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from trialsim.compiled import Array
from trialsim.inference.models.base import EndpointModel, Summary
from trialsim.inference.numerics.closeness import chance_within, within_on_a_grid
from trialsim.inference.numerics.grids import Curve, Densities, chance_largest, curves_on


class GridModel(EndpointModel[Summary]):
    @abstractmethod
    def densities(self, seen: Summary, arms: Sequence[int], step: float) -> Densities:
        """Each arm's posterior on one grid, about `step` posterior SDs apart, that rises with the parameter."""

    def on_parameter_scale(self, points: Array) -> Array:
        """A grid's points as rates, means, risks or log hazards."""
        return points

    def variances(self, seen: Summary, arms: Sequence[int]) -> Array:
        """The posterior variance of each arm's rate, mean, risk or log hazard."""
        points, log_mass = self.densities(seen, arms, 0.4)
        mass, values = np.exp(log_mass - log_mass.max(1, keepdims=True)), self.on_parameter_scale(points)
        mass /= mass.sum(1, keepdims=True)
        return (mass * (values - (mass @ values)[:, None]) ** 2).sum(1)

    def chance_best(self, seen: Summary, arms: Array, step: float) -> Array:
        return chance_largest(self.densities(seen, arms.tolist(), step).log_mass, self.lower_is_better)

    def curves(self, seen: Summary, arms: Sequence[int]) -> list[Curve]:
        """Each arm's posterior distribution function, for its rate, mean, risk or log hazard."""
        curves = curves_on(*self.densities(seen, arms, 0.2))
        x = self.on_parameter_scale(curves[0].x)
        return [Curve(x, below) for _, below in curves]

    def as_compared(self, points: Array) -> Array:
        """A grid's points on the scale where an effect is a difference."""
        return self.on_parameter_scale(points)

    def chance_equivalent(self, seen: Summary, arms: Sequence[int], distance: float) -> float:
        """The chance that all these arms lie within `distance` of each other; for a ratio, on the log scale."""
        points, log_mass = self.densities(seen, arms, 0.2)
        chance = within_on_a_grid(self.as_compared(points), log_mass, distance)
        if math.isnan(chance):
            curves = curves_on(points, log_mass)
            x = self.as_compared(curves[0].x)
            return chance_within([Curve(x, below) for _, below in curves], distance)
        return chance
