"""The backward pass of a large state: kernels for the entries, and `riccati` for the matrices."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._filtering import riccati
from ..._filtering.frame import POINT_LANES, padded
from ..._filtering.laplace import N_TOTALS
from ..._filtering.workspace import Layout
from ..._native.blocks import BLOCK_COLUMNS, BLOCK_ROWS, TILE
from ..._symbolic.derivatives import Gradient
from ..._symbolic.expression import ONE, ZERO, Expr, total
from ..codegen.leaves import Operand, Row, cell
from .backward_pass import Expansion, Kernel, Law
from .kind import UnsuitableFilterError
from .linearisation import Linearised, on_innovations

# A kernel holds them all on its stack, at 64 bytes each.
MOST_ITEMS = 50_000


class _Items:
    """What a kernel leaves in `carried`: some values in their order, then each other one once."""

    def __init__(self, first: int, values: Sequence[Expr]) -> None:
        self.values, self._first = list(values), first
        self._known = {value: item for item, value in enumerate(values, first)}

    def of(self, value: Expr) -> int:
        if value not in self._known:
            self._known[value] = self.end
            self.values.append(value)
        return self._known[value]

    @property
    def end(self) -> int:
        return self._first + len(self.values)

    def kernel(self, name: str) -> Kernel:
        places = (cell("carried", item) for item in range(self._first, self.end))
        return Kernel(name, list(zip(places, self.values, strict=True)))


def _integers(values: Sequence[int]) -> np.ndarray:
    return np.array(values, np.int64)


def _transposed(rows: Sequence[Gradient], size: int, items: _Items) -> dict[str, np.ndarray]:
    """The fields of a `Sparse`."""
    blocks: list[list[int]] = [[] for _ in range(0, size, BLOCK_ROWS)]
    for k, row in enumerate(rows):
        for block in sorted({j // BLOCK_ROWS for j in row}):
            blocks[block].append(k)
    entries = [
        rows[k].get(BLOCK_ROWS * block + i, ZERO)
        for block, own in enumerate(blocks)
        for k in own
        for i in range(BLOCK_ROWS)
    ]
    places = [place for place, entry in enumerate(entries) if entry.depends]
    return {
        "starts": np.cumsum([0, *map(len, blocks)], dtype=np.int64),
        "columns": _integers(list(itertools.chain(*blocks))),
        "factors": np.array([0.0 if entry.depends else entry.payload for entry in entries]),
        "places": _integers(places),
        "items": _integers([items.of(entries[place]) for place in places]),
    }


class _Step(NamedTuple):
    n_draws: int
    items: _Items
    effects: dict[str, np.ndarray]
    innovations: dict[str, np.ndarray]

    @classmethod
    def of(cls, step: Linearised, first_item: int) -> "_Step":
        n, m = len(step.state), len(step.means)
        effects, cost = on_innovations(step)
        draws = itertools.chain(*zip(step.variances, step.gearings, strict=True))
        items = _Items(first_item, [*(cost.get(j, ZERO) for j in range(n + m)), *draws])
        innovations = [
            {j: -slope for j, slope in mean.items()} | {k: ONE}
            for k, mean in enumerate([*[{}] * n, *step.means])
        ]
        return cls(m, items, *(_transposed(own, n + m, items) for own in (effects, innovations)))

    def record(self) -> riccati.Step:
        effects, innovations = (
            riccati.Sparse(n_varying=len(own["places"]), **own | {"factors": own["factors"].copy()})
            for own in (self.effects, self.innovations)
        )
        return riccati.Step(n_draws=self.n_draws, effects=effects, innovations=innovations)


class LoopedPass:
    keeps_every_psi = True

    def __init__(self, model: Expansion) -> None:
        self.model, n, m = model, model.n_components, model.n_draws
        first = model.n_taken + 1
        self._initial, self._transition = (
            _Step.of(step, first) for step in (model.initial, model.transition)
        )
        self._row = _Items(first, [model.slope.get(j, ZERO) for j in range(n)])
        # Rows that are a power of two apart would compete for the same lines of the cache.
        self._row_stride = padded(n + m, BLOCK_COLUMNS) + TILE
        self._curvature = {
            i * self._row_stride + j: self._row.of(entry)
            for place, entry in model.curvature.items()
            for i, j in (place, place[::-1])
        }
        self.carried_width = max(self._row.end, self._initial.items.end, self._transition.items.end)
        if self.carried_width > MOST_ITEMS:
            raise UnsuitableFilterError(
                f"its steps or its rows have {self.carried_width:,} different slopes, and the "
                f"limit is {MOST_ITEMS:,}"
            )
        self.twist_width = model.n_taken + 2 * m
        self._law_stride = padded(n + m, TILE)
        self._psi_item = padded(m, TILE) * self._law_stride
        self._width = self._psi_item + padded(n * (n + 5) // 2, TILE) + TILE

    @property
    def work_in_loops(self) -> float:
        n, (m, _, effects, innovations) = self.model.n_components, self._transition
        sparse = effects["factors"].size * (1.5 * n + m / 2) + innovations["factors"].size * m
        return sparse + ((n + m) ** 3 - n**3) / 6

    def layout(self, n_steps: int) -> Layout:
        work = self._law_stride, self._row_stride
        shapes = {
            "matrices": (POINT_LANES, n_steps + 1, self._width),
            "psi": (POINT_LANES, *work),
            **dict.fromkeys(("first", "turned"), work),
            "zeros": (BLOCK_ROWS, self._row_stride),
            "slope": (self._row_stride,),
            "last_totals": (N_TOTALS, POINT_LANES),
        }
        return {name: (shape, np.float64) for name, shape in shapes.items()}

    def record(self, n_steps: int) -> riccati.Riccati:
        return riccati.Riccati(
            absorb=riccati.absorb.address,
            backward=riccati.backward.address,
            backward_initial=riccati.backward.address,
            n_components=self.model.n_components,
            begun_item=self.model.n_taken,
            first_item=self.model.n_taken + 1,
            n_curvatures=len(self._curvature),
            curvature_places=_integers(list(self._curvature)),
            curvature_items=_integers(list(self._curvature.values())),
            initial=self._initial.record(),
            transition=self._transition.record(),
            first_law=self.model.n_taken,
            law_stride=self._law_stride,
            psi_item=self._psi_item,
            matrices_width=self._width,
            matrices_size=(n_steps + 1) * self._width,
            row_stride=self._row_stride,
            n_work_rows=self._law_stride,
            counting=np.arange(self._row_stride, dtype=np.int64),
        )

    def law(self, k: int) -> Law:
        first = self.model.n_taken + 2 * k
        return Law(*(cell("twist", item, self.twist_width) for item in (first, first + 1)))

    def feedbacks(self, departures: list[Expr], per_particle: bool) -> Iterator[Expr]:
        operand = Operand(per_particle)
        for k in itertools.count():
            operand.extend(departures[operand.length :])
            yield operand.times(Row(k * self._law_stride, operand.length, self._width))

    def log_psi(self, departures: Sequence[Expr], unfelt: Sequence[Expr], caution: float) -> Expr:
        n, operand = len(departures), Operand(per_particle=True)

        def product(item: int, length: int) -> Expr:
            return operand.times(Row(self._psi_item + item, length, self._width))

        operand.extend(departures)
        halves = [d * product(2 * n + i * (i + 1) // 2, i + 1) for i, d in enumerate(departures)]
        operand.extend(unfelt if any(own is not ZERO for own in unfelt) else ())
        linear = product(0, operand.length)
        return linear - caution * total(halves)

    def kernels(self) -> tuple[Kernel, Kernel, Kernel]:
        return (
            self._row.kernel("expand"),
            self._transition.items.kernel("linearise"),
            self._initial.items.kernel("linearise_initial"),
        )
