"""The argument `state_dims`, which names the axes of the state's parts."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from ..._compiler.lowering.trace import Trace
from .alignment import match_columns, match_init
from .labelled_array import Axis, Labelled, coordinate
from .matching import refuse_repeats
from .model_dims import length_of

# None leaves an axis its usual name.
PartDims = tuple[str | None, ...]


class StateDims:
    """`dims` and `shape` are the data's, and `entries` the axes of one row of those.

    The model does not have the dimensions that the data bring until the series is registered.
    """

    def __init__(
        self,
        model: pm.Model,
        label: str,
        given: Any,
        dims: Sequence[str],
        shape: tuple[int, ...],
        entries: Sequence[Axis],
        has_units: bool = False,
    ) -> None:
        self._model, self._label, self._entries = model, label, entries
        n_leading = 1 + has_units
        self._leading = dims[:n_leading]
        self._lengths = dict(zip(dims, shape, strict=False))
        self._labels = {
            dim: axis.labels for dim, axis in zip(dims[n_leading:], entries, strict=False)
        }
        is_by_part = isinstance(given, Mapping)
        self._common = () if is_by_part else self._read(given)
        self._by_part = {part: self._read(own) for part, own in given.items()} if is_by_part else {}

    def _read(self, given: Any) -> PartDims:
        if given is None:
            return ()
        dims = tuple(given) if isinstance(given, list | tuple) else (given,)
        names = [dim for dim in dims if dim is not None]
        if not all(isinstance(dim, str) for dim in names) or len(set(names)) < len(names):
            raise ValueError(
                f"`state_dims` of {self._label!r} has {given!r}. Give a different string for each "
                "axis, or a dict of such by part."
            )
        known = [dim for dim in self._lengths | self._model.coords if dim not in self._leading]
        for dim in names:
            if dim in self._leading:
                raise ValueError(
                    f"`state_dims` of {self._label!r} has {dim!r}, which results put before the "
                    "state's own axes. Leave it out."
                )
            if dim not in known:
                raise ValueError(
                    f"`state_dims` of {self._label!r} has the unknown dimension {dim!r}. Add it to "
                    f"the model's `coords`{f', or choose among {known}' if known else ''}."
                )
            if (labels := coordinate(self._model, dim)) is not None:
                refuse_repeats(labels, f"The coordinate {dim!r}")
        return dims

    def matched(self, init: Any) -> Any:
        """`init`, with the axes and labels of each part in the order of its dimensions."""
        if callable(init) and (self._common or self._by_part):
            return functools.wraps(init)(lambda **named: self.matched(init(**named)))
        if isinstance(init, Mapping):
            return {
                part: self._matched(own, self._by_part.get(part, self._common))
                for part, own in init.items()
            }
        return self._matched(init, self._common)

    def _matched(self, values: Any, dims: PartDims) -> Any:
        if not dims:
            return match_init(self._model, self._label, values, self._entries)
        axes = list(map(self._axis, dims))
        own = Labelled.of(values, self._model, "`init`").with_axes_of(axes)
        for position, (dim, labels, _) in enumerate(axes):
            if labels is None:
                own = match_columns(self._model, own, position, self._entries, self._label)
            else:
                own = own.with_columns(position, labels, f"the coordinate {dim!r}")
        return own.values

    def _axis(self, dim: str | None) -> Axis:
        labels = coordinate(self._model, dim)
        return Axis(dim, self._labels.get(dim) if dim and labels is None else labels)

    def by_part(self, trace: Trace) -> list[PartDims]:
        """An entry for each axis of each part, if the names fit the state."""
        parts: Sequence[Any] = trace.part_names or [None]
        if unknown := [part for part in self._by_part if part not in (trace.part_names or ())]:
            remedy = f"has the parts {parts}" if trace.part_names else "has no parts: drop the dict"
            raise ValueError(
                f"`state_dims` of {self._label!r} names {unknown}, but the state {remedy}."
            )
        shapes = [own.type.shape for own in trace.state]
        found = []
        for part, shape in zip(parts, shapes, strict=True):
            # Names for all the parts pass over those that are numbers, unless they all are.
            dims = self._by_part.get(part, self._common if shape or not any(shapes) else ())
            if dims:
                self._check(part, dims, shape)
            found.append(dims or (None,) * len(shape))
        return found

    def _check(self, part: Any, dims: PartDims, shape: tuple[int, ...]) -> None:
        which = "The state" if part is None else f"The part {part!r}"
        problem = f"{which} of {self._label!r} has shape {shape}, but"
        remedy = "Change `init` or `state_dims`"
        if part is not None and self._common:
            remedy += ", which may be a dict by part"
        if len(dims) != len(shape):
            raise ValueError(
                f"{problem} `state_dims` gives it {dims}, and it needs one name for each axis. "
                f"{remedy}."
            )
        for dim, length in zip(dims, shape, strict=True):
            if dim and (known := self._lengths.get(dim) or length_of(self._model, dim)) != length:
                raise ValueError(f"{problem} its dimension {dim!r} has length {known}. {remedy}.")
