"""`StateSpace` as PyTensor operations: a random draw of the series, and its log-density."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor.random.op import RNGConsumerOp

from .._compiler.codegen.leaves import parameter_arrays
from .._compiler.compiled_series import CompiledModel, CompiledSeries
from .._compiler.filters.bootstrap import BOOTSTRAP
from .._compiler.lowering.graph import Lowering
from .._compiler.lowering.series import lower_series
from .._compiler.lowering.trace import Trace
from .._compiler.operations.arrays import dense
from .._internals.dispatch import register_log_density, register_support_point
from .._internals.numba_backend import register_numba_function
from .._native.memory import require_jit
from .._native.streams import SEED_LIMIT
from .._running.runner import Runner
from .._running.settings import Settings
from .._running.simulator import Simulator
from . import guard
from .axes.alignment import Layout
from .axes.state_dims import PartDims
from .data import as_table, rows_by_unit
from .timing import Calendar

# The model's own logp serves PyMC's checks, so it is one modest filter run with a fixed seed.
CHECK_SETTINGS = Settings(BOOTSTRAP, n_particles=1000)
# This many evaluations of it look like a sampler or an optimiser.
SUSPICIOUS_COUNT = 50
# The largest power of two that a 64-bit integer holds.
LARGEST_COUNT = 2.0**62


class _Memo(dict[Any, Any]):
    """Compiled code, which a copy or another process builds anew."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, ()


class StateSpaceRV(MeasurableOp, RNGConsumerOp):
    """Inputs: a generator, the number of rows, and the variables the trace's inputs stand for."""

    name = "StateSpace"
    _print_name = ("StateSpace", r"\operatorname{StateSpace}")
    default_output = 1

    def __init__(
        self,
        label: str,
        trace: Trace,
        output_type: Any,
        is_parameter: list[bool],
        parameter_names: frozenset[str],
        layout: Layout,
        calendar: Calendar,
        state_dims: list[PartDims],
    ) -> None:
        self.label, self.trace, self.output_type = label, trace, output_type
        self.is_parameter, self.layout, self.calendar = is_parameter, layout, calendar
        self.state_dims = state_dims
        # The free variables that it was built on, which `pm.do` may replace in a copy.
        self.parameter_names = parameter_names
        self.ndim_supp = output_type.ndim
        self._memo = _Memo()

    def make_node(self, rng: Variable, n_rows: Any, *inputs: Variable) -> Apply:
        return Apply(self, [rng, pt.as_tensor(n_rows), *inputs], [rng.type(), self.output_type()])

    def update(self, node: Apply) -> dict[Variable, Variable]:
        return {node.inputs[0]: node.outputs[0]}

    def dist_params(self, node: Apply) -> list[Variable]:
        return node.inputs[2:]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        node = arguments[-2]
        return [None, (node.inputs[1], *self.output_type.shape[1:])]

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def compiled(
        self, data: np.ndarray, inputs: Sequence[np.ndarray], make: Any
    ) -> tuple[Any, Any]:
        """`make(series)` for these data, kept while they stay the same, and the point to run at."""
        arrays = [np.asarray(dense(value)) for value in inputs]
        entries = list(zip(self.trace.inputs, arrays, self.is_parameter, strict=True))
        key = [(value.shape, varies or value.tobytes()) for _, value, varies in entries]
        key.append((data.shape, data.tobytes()))
        if self._memo.get(make, (None,))[0] != key:
            shapes = {variable: value.shape for variable, value, varies in entries if varies}
            known = {variable: value for variable, value, varies in entries if not varies}
            scope = Lowering(known | parameter_arrays(shapes))
            rows = rows_by_unit(data, self.label, self.trace)
            lowered = lower_series(scope, self.label, self.trace, rows)
            self._memo[make] = key, make(CompiledModel(lowered, n_free=0).series())
        point = [value.ravel() for _, value, varies in entries if varies]
        return self._memo[make][1], np.concatenate([np.zeros(0), *point])

    def draw(self, seed: int, n_rows: int, inputs: Sequence[np.ndarray]) -> np.ndarray:
        blank = np.full((n_rows, *self.output_type.shape[1:]), np.nan)
        simulators, point = self.compiled(blank, inputs, _simulators)
        seeds = np.random.default_rng(seed).integers(SEED_LIMIT, size=len(simulators)).tolist()
        units = [one.draw(point, own)[1] for one, own in zip(simulators, seeds, strict=True)]
        values = as_table(units).reshape(blank.shape)
        if self.output_type.dtype != "float64" and not (np.abs(values) <= LARGEST_COUNT).all():
            warnings.warn(
                f"A replicate of {self.label!r} overflowed or met invalid parameters. Counts have "
                "no NaN, so those entries are 2**62. Narrow the priors.",
                stacklevel=2,
            )
            values = np.nan_to_num(values, nan=LARGEST_COUNT).clip(-LARGEST_COUNT, LARGEST_COUNT)
        return values.astype(self.output_type.dtype)

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        rng = copy.deepcopy(inputs[0])
        outputs[0][0] = rng
        outputs[1][0] = self.draw(int(rng.integers(SEED_LIMIT)), int(inputs[1]), inputs[2:])


def _simulators(series: list[CompiledSeries]) -> list[Simulator]:
    return list(map(Simulator, series))


def _check_runner(series: list[CompiledSeries]) -> Runner:
    return Runner(series, CHECK_SETTINGS, n_free=0)


class ParticleLogLikelihood(Op):
    """Whoever compiles or differentiates it is checked against the variables that it uses."""

    def __init__(self, source: StateSpaceRV, variable_names: frozenset[str]) -> None:
        self.source, self.variable_names = source, variable_names
        self._count = 0

    def make_node(self, value: Variable, *inputs: Variable) -> Apply:
        return Apply(self, [pt.as_tensor(value), *inputs], [pt.dscalar()])

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def check_allowed(self) -> None:
        guard.check_not_pointwise(self.source.label)
        guard.check_caller(self.source.label, self.variable_names)

    def prepare_node(self, *arguments: Any, **options: Any) -> None:
        self.check_allowed()

    def evaluate(self, value: np.ndarray, *inputs: np.ndarray) -> float:
        self._count += 1
        if self._count == SUSPICIOUS_COUNT:
            warnings.warn(guard.explain("A sampler or optimiser", self.source.label), stacklevel=2)
        runner, point = self.source.compiled(np.asarray(value), inputs, _check_runner)
        log_likelihood = runner.run(point, seed=0)
        if self._count == 1 and log_likelihood == -np.inf and (failure := runner.failure()):
            # `model.debug` can only list the whole series.
            warnings.warn(f"The log-likelihood is -inf: {failure}.", stacklevel=2)
        return log_likelihood

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(self.evaluate(*inputs))

    def pullback(self, inputs: list[Variable], *ignored: Any) -> list[Variable]:
        self.check_allowed()
        comment = guard.explain("A gradient-based method", self.source.label)
        return [grad_not_implemented(self, k, value, comment) for k, value in enumerate(inputs)]

    L_op = pullback


@register_log_density(StateSpaceRV)
def _log_density(
    op: StateSpaceRV, values: list[Variable], rng: Any, n_rows: Any, *inputs: Any, **options: Any
) -> Variable:
    names = guard.variable_names(inputs)
    if guard.check_caller(op.label, names):
        return pt.constant(0.0, dtype="float64")
    return ParticleLogLikelihood(op, names)(values[0], *inputs)


@register_support_point(StateSpaceRV)
def _zeros(op: StateSpaceRV, rv: Variable, rng: Any, n_rows: Any, *inputs: Any) -> Variable:
    return pt.zeros((n_rows, *op.output_type.shape[1:]))


# PyTensor's Numba backend would call `perform` by itself, with a warning that helps nobody.
@register_numba_function(ParticleLogLikelihood)
def _log_density_in_numba(op: ParticleLogLikelihood, **options: Any) -> Any:
    require_jit()
    op.check_allowed()
    evaluate = op.evaluate

    @numba.njit
    def log_density(*inputs: Any) -> np.ndarray:
        with numba.objmode(result="float64"):
            result = evaluate(*inputs)
        return np.asarray(result)

    return log_density


@register_numba_function(StateSpaceRV)
def _draw_in_numba(op: StateSpaceRV, node: Apply, **options: Any) -> Any:
    require_jit()
    rng_type = numba.types.npy_rng
    array_type = numba.types.Array(
        numba.from_dtype(np.dtype(op.output_type.dtype)), op.ndim_supp, "C"
    )

    def perform(inputs: Any) -> tuple[Any, Any]:
        outputs: list[list[Any]] = [[None], [None]]
        op.perform(node, inputs, outputs)
        return outputs[0][0], outputs[1][0]

    @numba.njit
    def draw(*inputs: Any) -> tuple[Any, Any]:
        with numba.objmode(rng=rng_type, values=array_type):
            rng, values = perform(inputs)
        return rng, values

    return draw
