"""Keeps other samplers and optimisers off the particle estimate of the likelihood.

PyMC asks a distribution for its logp without saying what for, and has no hook that would. So the
call stack is read. A caller that is not recognised here gets a warning from the operation itself
once it has evaluated it many times.
"""

import inspect
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

from pymc.logprob.abstract import MeasurableOp
from pymc.step_methods.compound import BlockedStep
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

SMC = "SMC"
REFUSED_MODULES = {
    "pymc.tuning": "find_MAP or find_hessian",
    "pymc.smc": SMC,
    "pymc.variational": "Variational inference",
    "pymc.sampling.jax": "NUTS",
    "pymc_extras.inference": "An approximation from pymc-extras",
    "nutpie": "nutpie",
}


def explain(who: str, label: str) -> str:
    return (
        f"{who} would run on a particle estimate of the likelihood of {label!r}, and its result "
        "would be wrong. Use `pm.sample(step=pymc_pmh.PMH2())`, or `pymc_pmh.estimate` for the "
        "estimate itself."
    )


def _callers() -> Iterator[tuple[str, str, FrameType]]:
    """The module, function and frame of each, innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        yield frame.f_globals.get("__name__", ""), frame.f_code.co_name, frame
        frame = frame.f_back


def argument_of_caller(module: str, function: str, name: str) -> Any:
    """The argument of one of PyMC's functions, if that is among the callers."""
    for *place, frame in _callers():
        if place == [module, function]:
            return frame.f_locals.get(name)
    return None


def variable_names(inputs: Sequence[Variable]) -> frozenset[str]:
    """Of the variables that a logp's inputs vary with, which `pm.do` can change at any time."""
    drawn = [v for v in ancestors(inputs) if v.name and isinstance(_op(v), MeasurableOp)]
    return frozenset(
        variable.name
        for variable in ancestors(inputs, blockers=drawn)
        if variable in drawn
        or (variable.owner is None and not isinstance(variable, Constant | SharedVariable))
    )


def _op(variable: Variable) -> Any:
    return variable.owner and variable.owner.op


def check_caller(label: str, names: frozenset[str]) -> bool:
    """Refuse a sampler that moves any of these variables.

    True if the caller moves none of them, so that the likelihood cancels and may be left out.
    """
    is_kept = False
    for module, function, frame in _callers():
        who = next((w for prefix, w in REFUSED_MODULES.items() if module.startswith(prefix)), None)
        if (module, function) == ("pymc.sampling.mcmc", "init_nuts"):
            who = "NUTS"
        if who:
            # SMC reports the marginal likelihood, in which not even a constant cancels.
            if names or who == SMC:
                raise ValueError(explain(who, label))
            return not is_kept
        if function == "logp":
            # A frozen model keeps the graph for its next caller, whoever that is.
            is_kept |= type(frame.f_locals.get("self")).__name__ == "FrozenModel"
        if function == "__init__" and isinstance(step := frame.f_locals.get("self"), BlockedStep):
            if module.startswith("pymc_pmh."):
                return False
            if shared := _moved(frame.f_locals.get("vars") or step.vars, names):
                raise ValueError(explain(f"{type(step).__name__} on {shared}", label))
            return not is_kept
    return False


def _moved(variables: Any, names: frozenset[str]) -> list[str]:
    """Those of the names that a step's variables stand for. No variables mean all of them."""
    variables = variables if isinstance(variables, list | tuple) else [variables]

    def stands_for(variable: Variable, name: str) -> bool:
        is_transformed = name.startswith(f"{variable.name}_") and name.endswith("__")
        return name == variable.name or (variable.owner is not None and is_transformed)

    return sorted(n for n in names if not variables or any(stands_for(v, n) for v in variables))


def check_requested_sampler(label: str) -> None:
    """PyMC refuses an external NUTS here too, but blames the gradient and gives no remedy."""
    sampler = argument_of_caller("pymc.sampling.mcmc", "sample", "nuts_sampler")
    if sampler not in (None, "pymc"):
        raise ValueError(explain(f"`nuts_sampler={sampler!r}`", label))


def check_not_pointwise(label: str) -> None:
    if any(module == "pymc.stats.log_density" for module, *_ in _callers()):
        raise _no_pointwise(label, "leave it out with `var_names`")


def check_requested_groups(labels: Sequence[str]) -> None:
    """`pm.sample` computes a log-likelihood last, when a refusal would lose all the draws."""
    wanted = (argument_of_caller("pymc.sampling.mcmc", "sample", "idata_kwargs") or {}).get(
        "log_likelihood"
    )
    for label in labels:
        if wanted is True or (isinstance(wanted, list | tuple | set) and label in wanted):
            raise _no_pointwise(label, "take it out of `idata_kwargs`")


def _no_pointwise(label: str, remedy: str) -> ValueError:
    return ValueError(
        f"The rows of {label!r} depend on each other, so it has no pointwise log-likelihood, and "
        f"LOO or WAIC would be wrong. Compare models with `pymc_pmh.predictive_log_density`, or "
        f"{remedy}."
    )
