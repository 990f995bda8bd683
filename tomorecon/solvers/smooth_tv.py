"""What the solvers of least squares with smoothed total variation share."""

import math
from typing import TypeVar

from tomorecon.backends import Array, primal_dual
from tomorecon.penalties import TotalVariation, automatic_beta
from tomorecon.solvers.options import Auto, NonNegative, Positive
from tomorecon.solvers.regularised import Regularised, WeightOptions


class SmoothTvOptions(WeightOptions, frozen=True):
    """``beta`` rounds the corner of total variation."""

    tolerance: NonNegative = 1e-6
    beta: Positive | Auto = "auto"


SmoothTvOptionsT = TypeVar("SmoothTvOptionsT", bound=SmoothTvOptions)


class SmoothTvSolver(Regularised[SmoothTvOptionsT]):
    """Minimises ``f(x) = 0.5 |Ax - b|^2 + weight TV_beta(x)``. ``r`` is ``Ax - b``, ``smeared`` ``A'b``."""

    measures_change = True
    measures_gradient = True

    def setup(self, started: bool) -> None:
        A, backend, beta = self.A, self.backend, self.options.beta
        self.r, self.smeared = backend.empty(A.range_shape), backend.empty(A.domain_shape)
        self.adjoint(self.data, self.smeared)
        self.resolve_weight()
        beta = automatic_beta(self.level, A.spacing) if beta == "auto" else beta
        self.resolve(beta=beta)
        self.tv = TotalVariation(backend, A.domain_shape, A.spacing, beta, self.voxel_weights)
        if not started:
            self.start_from_data(self.smeared, self.r)
        if started or self.lower > 0 or self.upper < math.inf:
            primal_dual.confine(backend, self.x, self.lower, self.upper)
            self.forward(self.x, self.r)
        backend.axpy(self.r, -1.0, self.data)

    @property
    def lower(self) -> float:
        """The least value of a voxel."""
        return 0.0

    @property
    def upper(self) -> float:
        """The greatest value of a voxel."""
        return math.inf

    def objective(self, x: Array, r: Array) -> float:
        """``f(x)``, given ``r = Ax - b``."""
        return 0.5 * self.backend.dot(r, r) + self.weight * self.tv.value(x)

    def terms(self) -> tuple[float, float]:
        """The smoothing's constant is left out of the penalty."""
        exact = TotalVariation(self.backend, self.A.domain_shape, self.A.spacing, 0.0, self.voxel_weights)
        return 0.5 * self.backend.dot(self.r, self.r), exact.value(self.x)
