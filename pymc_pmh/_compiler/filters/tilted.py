"""The twisted filter of a transition that is not Gaussian: each draw is tilted towards the data.

It is unbiased for any tilts and any look-ahead.
"""

from collections.abc import Sequence

from ..._symbolic.exactness import loosely
from ..._symbolic.expression import ZERO, Expr, equal, every, fold, select, sqrt, total
from ..._symbolic.traversal import substitute
from ..lowering.clock import by_step
from ..lowering.propagation import Propagation
from ..lowering.series import SeriesModel
from .extinction import LastSurvivor, fear
from .kind import Design, Proposal, Weighted
from .lattice import on_lattice
from .leverage import first_counts, leverage
from .regimes import regimes
from .saddlepoint import Saddlepoint
from .tilts import Aim, Counts, Leverage, clipped, find_sites

# A count's tilt is cut to this for particles. It is vast where the path nearly dies out.
STRONGEST_COUNT_TILT = 4.0
# The look-ahead enters the estimate twice, with opposite signs. A larger one would round it away.
LARGEST_LOOK_AHEAD = 1e8
# Of the mean, in resampling. It left the noise of six models as it was, and took a third from the
# variance of one whose ψ is poor.
LEAST_WEIGHT = 0.3

# Its runs then agree with each other, and all lack the other histories' likelihood.
BLIND_TO_REGIMES = "its state switches between regimes, and a twist follows one history of them"


def derive_tilted(model: SeriesModel) -> Design:
    twist, clock = Saddlepoint(model), model.clock
    first, log_ratio = _tilted(twist, model.initial, None)
    initial = Weighted(first, log_ratio, look_ahead=_look_ahead(twist, first.state))
    move, log_ratio = _tilted(twist, model.transition, model.state)
    [log_observation] = model.at(move.state, model.log_observation)
    log_weight = select(by_step(clock.idles), 0, log_ratio) + log_observation
    within_rows, look_ahead = twist.algebra.keeps_every_psi, _look_ahead(twist, move.state)
    look_ahead = look_ahead if within_rows else select(clock.is_last, look_ahead, 0)
    advance = on_lattice(Weighted(move, log_weight, look_ahead=look_ahead), clock)
    proposal = Proposal(
        initial, advance, clock.has_substeps, within_rows, least_weight=LEAST_WEIGHT
    )
    return Design(proposal, twist, objection=BLIND_TO_REGIMES if regimes(model) else None)


def _tilted(
    twist: Saddlepoint, move: Propagation, before: Sequence[Expr] | None
) -> tuple[Propagation, Expr]:
    """The move with its draws tilted, and the log of their plain density over the tilted one."""
    path, sites, departures = twist.row(), find_sites(move.state), twist.departures(before)
    laws = [twist.algebra.law(k) for k in range(len(sites))]
    excesses = [
        law.stiffness * site.family.rough_variance(*own)
        for law, site, *own in zip(laws, sites, path.controls, path.draws, strict=False)
    ]
    if before:
        # A narrow draw must hit its aim in the units in which the step was linearised.
        share = 1 / sqrt(loosely(1 + fold("maximum", excesses, 0)))
        felt = twist.as_felt(before, -1)
        departures = [d + share * (f - x) for d, f, x in zip(departures, felt, before, strict=True)]
    replacements: dict[Expr, Expr] = {}
    values, counts = list(before or ()), first_counts(twist) if before else {}
    groups = zip(twist.groups if before else [], twist.peaks(), strict=False)
    on_path = twist.row(shift=-1).state, path.draws
    guards = [LastSurvivor(twist.model, twist.transition, *own, *on_path) for own in groups]
    feedbacks, plain_means = twist.algebra.feedbacks(departures, True), twist.plain_means()
    log_ratios = []
    for k, (expression, family, noise, arguments) in enumerate(sites):
        # A narrow draw that misses its aim is lost, so it gets the whole correction.
        trust = 1 - (1 - twist.caution) / (1 + excesses[k])
        given, control, shift = substitute(arguments, replacements), path.controls[k], laws[k].shift
        if before and isinstance(family, Counts):
            easing = _easing(family.at(ZERO, list(map(loosely, given))).mean, plain_means[k])
            control = easing * clipped(control + shift, STRONGEST_COUNT_TILT)
            shift = total(guard.tilt(k) for guard in guards if k in guard.effects)
        acts = leverage(twist, counts[k], values, departures) if k in counts else Leverage()
        aim = Aim(control, shift, next(feedbacks) * trust, laws[k].stiffness, excesses[k], acts)
        drawn = family.draw(aim, noise, given)
        replacements[expression] = drawn.result
        values.append(drawn.value)
        departures.append(acts.offset + acts.gain * (drawn.value - path.draws[k]))
        for guard in guards:
            guard.count(k, drawn.value)
        log_ratios.append(drawn.log_ratio)
    return move.substitute(replacements), total(log_ratios)


def _easing(mean: Expr, on_path: Expr) -> Expr:
    """Sizes count in proportion, so one event matters less to a particle that expects more.

    With the path's whole tilt, a particle that grows against it would get a vast weight.
    """
    share = 2 * on_path / (on_path + mean)
    return select(share < 1, share * share, 1)


def _look_ahead(twist: Saddlepoint, state: Sequence[Expr]) -> Expr:
    value = twist.log_psi(state)
    for group, peak in zip(twist.groups, twist.peaks(1), strict=True):
        is_extinct = every(equal(state[k], 0) for k in group)
        value -= select(is_extinct, fear(peak), 0)
    # This also spares a particle with an infinite component, for which the value is NaN.
    return clipped(value, LARGEST_LOOK_AHEAD)
