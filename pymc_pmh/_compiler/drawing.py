"""Lowers a random variable: its draw, held fixed under differentiation, and its density."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.simulator import SimulatorRV

from .._symbolic import linalg
from .._symbolic.expression import (
    MINUS_INFINITY,
    ZERO,
    Expr,
    apply,
    call,
    log,
    select,
    total,
    undefined,
)
from .._symbolic.linalg import symbolic, vector
from .._symbolic.traversal import evaluate, outside_holds, walk
from .arrays import over_batch, stack_batch, whole_numbers
from .outside import PythonFunction
from .random_ops import SAMPLERS, SUPPORTS, Source

if TYPE_CHECKING:
    from .lowering import Lowering


class Draw(NamedTuple):
    """`edges` are where the density ends. Fisher's identity fails if they move with θ."""

    log_density: Expr
    edges: tuple[Expr, ...] = ()


def family(op: Any) -> str | None:
    """The name of a distribution that PyMC or PyTensor defines, not the user."""
    own = type(op).__module__.startswith(("pytensor.", "pymc.")) and not isinstance(
        op, CustomDistRV
    )
    return getattr(op, "name", None) if own else None


def lower_draw(scope: Lowering, node: Any, inputs: list[Any]) -> np.ndarray:
    op, name = node.op, family(node.op)
    _, size, *arguments = inputs
    arguments = [symbolic(argument) for argument in arguments]
    shape = None if size is None else whole_numbers(size)
    ndims = list(op.ndims_params)
    if name in ("normal", "multivariate_normal"):
        gaussian = _normal if name == "normal" else _multivariate_normal
        return stack_batch(*over_batch(lambda *a: gaussian(scope, *a), arguments, ndims, shape))

    def sample(*cores: np.ndarray) -> Any:
        if name in SAMPLERS:
            return SAMPLERS[name](scope.source, *(core[()] for core in cores))
        return _sample_in_python(scope.source, node, cores)

    values = stack_batch(*over_batch(sample, arguments, ndims, shape))
    held = vector(hold(value, SUPPORTS.get(name or "")) for value in values.flat)
    held = held.reshape(values.shape)
    scope.draws.update(dict.fromkeys(held.flat, _density(scope, node, held, arguments)))
    return held


def hold(value: Expr, support: str | None = None) -> Expr:
    return apply("hold", value, payload=support)


def _density(scope: Lowering, node: Any, held: np.ndarray, arguments: list[np.ndarray]) -> Draw:
    variable = node.default_output()
    value = variable.type()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = pm.logp(variable, value)
    except NotImplementedError:
        graph = None
    if graph is None or isinstance(node.op, SimulatorRV):
        entries = [entry for argument in arguments for entry in argument.flat]
        return Draw(undefined(entries, str(node.op.name)))
    scope.values[value] = held
    density = total(symbolic(scope.density(graph)).flat)
    return Draw(density, support_edges(density, set(held.flat)))


def support_edges(density: Expr, values: set[Expr]) -> tuple[Expr, ...]:
    """The inequalities on the value that decide whether a density is zero."""
    guards = [
        expr.args[0]
        for expr in walk([density], descend=outside_holds)
        if expr.op == "select" and MINUS_INFINITY in expr.args[1:]
    ]
    return tuple(
        test.args[0] - test.args[1]
        for test in walk(guards, descend=lambda expr: expr.op in ("and", "or", "not"))
        if test.op in ("lt", "le") and not values.isdisjoint(walk([test], descend=outside_holds))
    )


def _normal(scope: Lowering, mean: np.ndarray, scale: np.ndarray) -> Expr:
    value, spread = SAMPLERS["normal"](scope.source, mean[()], scale[()]), scale[()]
    if spread is ZERO:
        return value
    held = hold(value, "real")
    z = (held - mean[()]) * (1 / spread)
    scope.draws[held] = Draw(select(spread > 0, -0.5 * (z * z) - log(spread), 0))
    return held


def _multivariate_normal(scope: Lowering, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Each component given the earlier ones. One that they determine has no density to hold."""
    factor = linalg.cholesky(covariance, semidefinite=True)
    noise, values = linalg.zeros(len(mean)), linalg.zeros(len(mean))
    standardised = noise.copy()
    for k, degenerate in enumerate(_vanishes(np.diag(factor))):
        scale = factor[k, k]
        noise[k] = scope.source.normal()
        centre = mean[k] + linalg.inner(factor[k, :k], standardised[:k])
        if degenerate:
            standardised[k] = hold(noise[k])
            values[k] = centre + scale * standardised[k]
        else:
            values[k] = hold(mean[k] + linalg.inner(factor[k], noise), "real")
            z = standardised[k] = select(scale > 0, (values[k] - centre) * (1 / scale), 0)
            scope.draws[values[k]] = Draw(select(scale > 0, -0.5 * (z * z) - log(scale), 0))
    return values


def _vanishes(scales: np.ndarray) -> list[bool]:
    """Whether each is zero at an arbitrary point. A wrong yes costs only variance in the score."""
    rng = np.random.default_rng(0)

    def arbitrary(leaf: Expr) -> float:
        return 1.0 if leaf.payload == "step" else rng.uniform(0.3, 0.7)

    return [bool(value == 0) for value in evaluate(list(scales), arbitrary)]


def _sample_in_python(source: Source, node: Any, cores: tuple[np.ndarray, ...]) -> np.ndarray:
    """Any other distribution draws by its own code, a vector of particles at a time."""
    op = node.op
    dtypes = [variable.type.dtype for variable in op.dist_params(node)]
    shape = _support_shape(node, cores)
    ends = np.cumsum([1, *(core.size for core in cores)])

    def run(inputs: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(int(inputs[0, 0] * 2**53))
        results = np.full((inputs.shape[1], *shape), np.nan)
        alive = ~np.isnan(inputs).any(axis=0)
        if count := int(alive.sum()):
            arguments = [
                inputs[start:stop, alive].T.reshape(count, *core.shape).astype(dtype)
                for start, stop, core, dtype in zip(ends, ends[1:], cores, dtypes, strict=False)
            ]
            results[alive] = op.rng_fn(rng, *arguments, (count,))
        return results.reshape(len(results), -1).T

    function = PythonFunction(run, int(ends[-1]), math.prod(shape), f"drawing from {op.name}")
    entries = [entry for core in cores for entry in core.flat]
    return vector(call(function, source.uniform(), *entries)).reshape(shape)


def _support_shape(node: Any, cores: tuple[np.ndarray, ...]) -> tuple[int, ...]:
    op = node.op
    lengths = {
        name: length
        for names, core in zip(op.inputs_sig, cores, strict=True)
        for name, length in zip(names, core.shape, strict=True)
    }
    static = node.default_output().type.shape[node.default_output().ndim - op.ndim_supp :]
    shape = [known or lengths.get(name) for name, known in zip(op.output_sig, static, strict=True)]
    if None in shape:
        raise ValueError(f"The shape of a draw from {op.name} is unknown. Pass it as `shape=`.")
    return tuple(shape)
