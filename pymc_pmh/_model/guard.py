"""Keeps other samplers and optimisers off the particle estimate of the likelihood.

PyMC asks a distribution for its logp without saying what for, and has no hook that would. So the
call stack is read. A caller that is not recognised here gets a warning from the operation itself
once it has evaluated it many times.
"""

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

from pymc.step_methods.compound import BlockedStep
from pymc.util import get_untransformed_name, is_transformed_name

REFUSED_MODULES = {
    "pymc.tuning": "find_MAP or find_hessian",
    "pymc.smc": "SMC",
    "pymc.variational": "Variational inference",
    "pymc.sampling.jax": "NUTS",
    "pymc_extras.inference": "An approximation from pymc-extras",
    "nutpie": "nutpie",
}


class Purpose(NamedTuple):
    refusal: str | None = None
    # True for a step that moves none of the filter's variables, so that the term cancels.
    is_constant: bool = False


def explain(who: str, label: str) -> str:
    return (
        f"{who} would run on a particle estimate of the likelihood of {label!r}, and its result "
        "would be wrong. Use `pm.sample(step=pymc_pmh.PMH2())`, or `pymc_pmh.estimate` for the "
        "estimate itself."
    )


def callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


def purpose(label: str, variable_names: frozenset[str]) -> Purpose:
    for frame in callers():
        module, function = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        for prefix, who in REFUSED_MODULES.items():
            if module.startswith(prefix):
                return Purpose(explain(who, label))
        if (module, function) == ("pymc.sampling.mcmc", "init_nuts"):
            return Purpose(explain("NUTS", label))
        if module == "pymc.stats.log_density":
            return Purpose(
                f"The rows of {label!r} depend on each other, so it has no pointwise "
                "log-likelihood, and LOO or WAIC would be wrong. Compare models with "
                "`pymc_pmh.predictive_log_density`, or leave it out with `var_names`."
            )
        if function == "__init__" and isinstance(step := frame.f_locals.get("self"), BlockedStep):
            moved = frame.f_locals.get("vars") or step.vars
            moved = moved if isinstance(moved, list | tuple) else [moved]
            names = {_plain_name(variable.name) for variable in moved} or variable_names
            if shared := sorted(names & variable_names):
                return Purpose(explain(f"{type(step).__name__} on {shared}", label))
            return Purpose(is_constant=True)
    return Purpose()


def _plain_name(name: str) -> str:
    return get_untransformed_name(name) if is_transformed_name(name) else name
