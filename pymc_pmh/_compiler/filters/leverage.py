"""How a particle's gamma draw acts, where all that it does is to set the rate of counts.

The twist takes the first count's mean as linear in the state and the draw. But that mean is about
their product, so a particle whose state is off the path needs another draw to reach the same count.
"""

from collections.abc import Sequence

from ..._symbolic.derivatives import Differentiator
from ..._symbolic.exactness import loosely
from ..._symbolic.expression import ZERO, Expr, select, total
from ..._symbolic.traversal import substitute, walk
from .saddlepoint import Saddlepoint
from .tilts import GAMMA, Counts, Leverage

# A gain beyond this factor is not believed.
MOST_GAIN = 30.0


def first_counts(twist: Saddlepoint) -> dict[int, int]:
    """For each such gamma among the transition's draws, the first count that reads it."""
    step, found = twist.transition, dict[int, int]()
    seen = set(walk(step.state))
    gammas = {z: k for k, z in enumerate(step.draws) if step.families[k] is GAMMA}
    for j, arguments in enumerate(step.arguments if gammas else []):
        read = list(walk(arguments, seen))
        seen.update(read)
        if isinstance(step.families[j], Counts):
            found |= {gammas[expr]: j for expr in read if expr in gammas}
    return found


def leverage(
    twist: Saddlepoint, count: int, values: Sequence[Expr], departures: Sequence[Expr]
) -> Leverage:
    """Of the next draw, given the state before the step and the earlier draws."""
    step, path, place = twist.transition, twist.row(), len(values)
    inputs = [*twist.model.state, *step.draws]
    mean = step.families[count].at(path.controls[count], step.arguments[count]).mean
    slope = Differentiator.along([inputs[place]]).gradient(mean).get(0, ZERO)
    known = [*map(loosely, values), *path.draws[place - len(path.state) :]]
    mean, slope = substitute([mean, slope], dict(zip(inputs, known, strict=False)))
    slopes = twist.expansion.transition.means[count]
    linear = path.draws[count] + total(slopes[i] * departures[i] for i in slopes if i < place)
    scale = 1 / slopes.get(place, ZERO)
    gain = loosely(slope * scale)
    # Earlier in a row, later draws can make up for a miss.
    is_used = twist.model.clock.is_last & (gain > 1 / MOST_GAIN) & (gain < MOST_GAIN)
    return Leverage(select(is_used, gain, 1), select(is_used, (mean - linear) * scale, 0))
