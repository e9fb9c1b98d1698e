"""Every kind of filter."""

from .auxiliary import CUSTOM
from .bootstrap import BOOTSTRAP
from .exact import EXACT
from .fully_adapted import FULLY_ADAPTED
from .kalman import KALMAN
from .marginalised import MARGINALISED
from .twisted import TWISTED
from .twisted_marginalised import TWISTED_MARGINALISED

# What "auto" chooses among, likeliest first. The last suits every model.
AUTOMATIC = (KALMAN, EXACT, TWISTED_MARGINALISED, TWISTED, MARGINALISED, FULLY_ADAPTED, BOOTSTRAP)
# Where the first suits a series the others cannot win, and are not derived for it.
OUTCLASSED = {
    KALMAN: (EXACT, TWISTED_MARGINALISED, TWISTED, MARGINALISED, FULLY_ADAPTED),
    TWISTED_MARGINALISED: (TWISTED,),
}
BY_NAME = {kind.name: kind for kind in (*AUTOMATIC, CUSTOM)}
BY_CODE = {kind.code: kind for kind in BY_NAME.values()}
