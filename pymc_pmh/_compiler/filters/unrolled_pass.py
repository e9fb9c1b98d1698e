"""The backward pass of a small state, with every entry of every matrix an expression."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._filtering.laplace import LOG_VOLUME, OBJECTIVE, PREDICTED, Laplace
from ..._filtering.workspace import Layout
from ..._symbolic import linalg
from ..._symbolic.derivatives import Gradient
from ..._symbolic.expression import ZERO, Expr, apply, fold, log, total
from ..._symbolic.linalg import dot, inner, lower_triangle, vector
from ..codegen.leaves import cell
from ..codegen.staging import Stores
from .backward_pass import Expansion, Kernel, Law
from .gaussian import Quadratic
from .linearisation import Linearised
from .search_kernels import add_to, store_quadratic


def _dense(gradients: Sequence[Gradient], size: int) -> np.ndarray:
    entries = vector(own.get(j, ZERO) for own in gradients for j in range(size))
    return entries.reshape(len(gradients), size)


class UnrolledPass:
    work_in_loops, keeps_every_psi = 0.0, False

    def __init__(self, model: Expansion) -> None:
        self.model, n = model, model.n_components
        # A row of `twist` has each draw's law with its slopes, and after a row of data log ψ.
        law_widths = (2 + n + k for k in range(model.n_draws))
        self._law_starts = np.cumsum([model.n_taken, *law_widths]).tolist()
        psi_width = n + n * (n + 1) // 2
        self.carried_width = model.n_taken + psi_width
        self.twist_width = self._law_starts[-1] + psi_width

    def layout(self, n_steps: int) -> Layout:
        return {}

    def record(self, n_steps: int) -> Laplace:
        return Laplace()

    def _law_cells(self, k: int) -> np.ndarray:
        places = range(self._law_starts[k], self._law_starts[k + 1])
        return vector(cell("twist", place, self.twist_width) for place in places)

    def law(self, k: int) -> Law:
        return Law(*self._law_cells(k)[:2])

    def feedbacks(self, departures: list[Expr], per_particle: bool) -> Iterator[Expr]:
        return (inner(self._law_cells(k)[2:], departures) for k in itertools.count())

    def log_psi(self, departures: Sequence[Expr], unfelt: Sequence[Expr], caution: float) -> Expr:
        kept = self._kept()
        value = kept._replace(curvature=kept.curvature * caution).at_offset(vector(departures))
        return value + inner(vector(apply("minimum", slope, 0) for slope in kept.slope), unfelt)

    def _kept(self) -> Quadratic:
        places = range(self._law_starts[-1], self.twist_width)
        return self._quadratic([cell("twist", k, self.twist_width) for k in places])

    def _carried(self) -> Quadratic:
        """log ψ on its way back."""
        places = range(self.model.n_taken, self.carried_width)
        return self._quadratic([cell("carried", k) for k in places])

    def _quadratic(self, cells: list[Expr]) -> Quadratic:
        n = self.model.n_components
        curvature = linalg.from_lower_triangle(cells[n:], n)
        return Quadratic(linalg.zeros(n), vector(cells[:n]), curvature)

    def kernels(self) -> tuple[Kernel, Kernel, Kernel]:
        return (
            Kernel("absorb", self._absorb()),
            Kernel("backward", self._backward(self.model.transition, is_initial=False)),
            Kernel("backward_initial", self._backward(self.model.initial, is_initial=True)),
        )

    def _absorb(self) -> Stores:
        later, n = self._carried(), self.model.n_components
        [slope], curvature = _dense([self.model.slope], n), later.curvature.copy()
        for place, entry in self.model.curvature.items():
            curvature[place] += entry
        return [
            *store_quadratic(self._kept(), later.slope, later.curvature),
            *store_quadratic(later, later.slope + slope, curvature),
        ]

    def _backward(self, step: Linearised, is_initial: bool) -> Stores:
        n, m, later = self.model.n_components, len(step.means), self._carried()
        # Of the new state and the cost, while the draws that are integrated out follow their means.
        effects, means = _dense([*step.state, step.cost], n + m), _dense(step.means, n + m)
        slope, curvature = later.slope, later.curvature
        stores = store_quadratic(self._kept(), slope, curvature) if is_initial else []
        gains, precisions = [], []
        for k in reversed(range(m)):
            variance, gearing, direction = step.variances[k], step.gearings[k], effects[:, n + k]
            effects = effects[:, : n + k] + np.outer(direction, means[k, : n + k])
            stiffness = dot(curvature, direction[:n])
            along = apply("maximum", inner(direction[:n], stiffness), 0)
            precision = 1 + variance * along
            pull, share = inner(direction[:n], slope) - direction[n], 1 / precision
            feedback = dot(effects[:n].T, stiffness * -(share * gearing))
            law = [pull * share * gearing, along, *feedback]
            stores += zip(self._law_cells(k), law, strict=True)
            eased = stiffness * (variance * share)
            slope = slope - eased * pull
            curvature = linalg.from_lower_triangle(
                lower_triangle(curvature - np.outer(eased, stiffness)), n
            )
            gains.append(0.5 * variance * share * pull * pull)
            precisions.append(precision)
        gain = total(gains) + (cell("totals", OBJECTIVE) if is_initial else 0)
        stores += [
            add_to(PREDICTED, gain),
            add_to(LOG_VOLUME, -0.5 * log(fold("mul", precisions, 1))),
        ]
        if is_initial:
            return stores
        linear = effects[:n]
        pulled_back = dot(linear.T, slope) - effects[n], dot(linear.T, dot(curvature, linear))
        return [*stores, *store_quadratic(later, *pulled_back)]
