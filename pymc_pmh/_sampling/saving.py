"""A chain's state as plain data, for `sampling_state`. Users' Zarr traces hold it."""

import dataclasses
from typing import Any

from .._compiler.likelihood import Settings
from .fitted import Fitted
from .sticking import Rejections
from .tuning import Tuner, Tuning

FORMAT_VERSION = 1


def save_chain(tuner: Tuner, rejections: Rejections) -> dict[str, Any]:
    state = tuner.state
    named = {
        "settings": state.settings._asdict(),
        "fitted": state.fitted and state.fitted._asdict(),
    }
    return {
        "format_version": FORMAT_VERSION,
        "tuning": vars(state) | named,
        "point": tuner.engine.save_point(),
        "rejections": dataclasses.asdict(rejections),
    }


def restore_chain(tuner: Tuner, saved: dict[str, Any]) -> Rejections:
    if saved["format_version"] != FORMAT_VERSION:
        raise ValueError("This sampling state comes from a newer pymc_pmh. Upgrade to restore it.")
    fields = saved["tuning"]
    fitted = fields["fitted"] and Fitted(**fields["fitted"])
    tuner.state = Tuning(**fields | {"settings": Settings(**fields["settings"]), "fitted": fitted})
    tuner.install()
    tuner.engine.load_point(saved["point"])
    return Rejections(**saved["rejections"])
