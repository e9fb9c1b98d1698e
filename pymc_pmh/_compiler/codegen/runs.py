"""Cuts a listing into runs of instructions, so that an array's entries give the same few runs.

The cuts follow the shape of the expressions, and not their place in the listing. A value that is
read once is computed inside its reader, which makes trees, and a run is a few whole trees.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .emission import split_numbers
from .staging import Instruction

# A run ends after each of these, so that it starts at the same point for each entry of an array.
ENDINGS = frozenset(("result", "product", "store", "entry"))
# These are much code, and are compiled once by being a run of their own.
ALONE = frozenset(
    (
        *("exp", "expm1", "log", "log1p", "logaddexp", "sigmoid", "softplus", "tanh", "power"),
        *("gammaln", "psi", "trigamma", "exp2", "log2", "log10", "mod", "floor_divide", "erfcx"),
    )
)
IN_PLACE = ENDINGS | ALONE | {"call"}
# Reading these from their tables costs less than reading a copy.
TABLED = frozenset(("literal", "constant", "column"))
# A tree is cut off once it has so many operations.
LARGE_TREE = 16
# From the first of these lengths on, a run ends where it would begin to repeat itself.
SHORTEST_PERIOD, LONGEST_RUN = 12, 32
# A cheap value is computed again for up to so many readers.
MOST_REPEATS = 4


class Run(NamedTuple):
    """An argument is a position in the run, or if negative counts the values that it loads."""

    # The fields of each `Instruction`, then how many numbers it takes.
    instructions: tuple[tuple[str, tuple[int, ...], object, bool, int], ...]
    # Whether each value that it loads differs by particle, and which results it keeps.
    loads: tuple[bool, ...]
    kept: tuple[int, ...]


class Call(NamedTuple):
    """A run where it stands in a listing, with the positions of what it loads and keeps."""

    run: Run
    per_particle: bool
    numbers: list[int]
    loaded: list[int]
    kept: list[int]


def cut(listing: list[Instruction]) -> list[Call]:
    """Those of the prologue, and then those of the loop."""
    trees = _Trees(listing)
    calls: list[Call] = []
    read_later: set[int] = set()
    for roots in reversed([*trees.runs(per_particle=False), *trees.runs(per_particle=True)]):
        calls.append(trees.call(roots, read_later))
        read_later.update(calls[-1].loaded)
    return calls[::-1]


def _most_readers(listing: list[Instruction], one: Instruction, is_term: bool) -> float:
    """How many may each compute it. Only sums read a term, and they fuse with a product.

    Equal entries of a matrix make its rows share products, and pairs of them, each row in its own
    pattern. Computing those again costs about as much as reading them, and makes the rows alike.
    """
    if one.op == "mul":
        is_scaling = any(listing[arg].op == "constant" for arg in one.args)
        return math.inf if is_scaling and is_term else MOST_REPEATS if is_scaling or is_term else 1
    is_pair = one.op == "add" and is_term and all(listing[arg].op == "mul" for arg in one.args)
    return MOST_REPEATS if is_pair else 1


def _computed_by_readers(listing: list[Instruction]) -> list[bool]:
    is_inner, n_reads = [False] * len(listing), [0] * len(listing)
    pinned: set[int] = set()
    not_terms: set[int] = set()
    for position in reversed(range(len(listing))):
        op, args, _, per_particle = one = listing[position]
        if op in TABLED:
            is_inner[position] = True
        elif op not in IN_PLACE and position not in pinned:
            count, is_term = n_reads[position], position not in not_terms
            is_inner[position] = count == 1 or 1 < count <= _most_readers(listing, one, is_term)
        n_copies = n_reads[position] if is_inner[position] else 1
        for arg in args:
            n_reads[arg] += n_copies
            # Kernels work in place, so nothing may move down among the stores.
            if op == "store" or op in ALONE or listing[arg].per_particle != per_particle:
                pinned.add(arg)
        if op not in ("add", "sub"):
            not_terms.update(args)
    return is_inner


class _Trees:
    def __init__(self, listing: list[Instruction]) -> None:
        self.listing, self.is_inner = listing, _computed_by_readers(listing)
        self.parts = list(map(split_numbers, listing))
        self.results: dict[int, list[int]] = {}
        # The operations of the tree at each position.
        self.shapes: list[tuple[str, ...]] = []
        for position, (op, args, _, _) in enumerate(listing):
            shape: tuple[str, ...] = () if op in TABLED else (op,)
            for arg in args:
                if self.is_inner[arg]:
                    shape += self.shapes[arg]
            self.shapes.append(shape)
            if len(shape) >= LARGE_TREE:
                self.is_inner[position] = False
            if op == "result":
                self.results.setdefault(args[0], []).append(position)

    def runs(self, per_particle: bool) -> Iterator[list[int]]:
        """The roots of each one's trees."""
        roots: list[int] = []
        last, length = "", 0
        for position, one in enumerate(self.listing):
            if self.is_inner[position] or one.per_particle != per_particle or one.op == "result":
                continue
            shape = self.shapes[position]
            is_ended = last in ALONE or one.op in ALONE or (last in ENDINGS and one.op != last)
            repeats = length >= SHORTEST_PERIOD and shape == self.shapes[roots[0]]
            if roots and (is_ended or repeats or length + len(shape) > LONGEST_RUN):
                yield roots
                roots, length = [], 0
            roots += [position, *self.results.get(position, ())]
            last, length = self.listing[roots[-1]].op, length + len(shape)
        if roots:
            yield roots

    def call(self, roots: list[int], read_later: set[int]) -> Call:
        listing, is_inner = self.listing, self.is_inner
        local: dict[int, int] = {}
        instructions, numbers, loaded = [], list[int](), list[int]()

        def compute(position: int) -> int:
            op, args, _, per_particle = listing[position]
            places = []
            for arg in args:
                if is_inner[arg]:
                    places.append(compute(arg))
                    continue
                if arg not in local:
                    loaded.append(arg)
                    local[arg] = -len(loaded)
                places.append(local[arg])
            payload, own = self.parts[position]
            numbers.extend(own)
            instructions.append((op, tuple(places), payload, per_particle, len(own)))
            return len(instructions) - 1

        for root in roots:
            local[root] = compute(root)
        kept = [root for root in roots if root in read_later]
        loads = tuple([listing[position].per_particle for position in loaded])
        run = Run(tuple(instructions), loads, tuple([local[root] for root in kept]))
        return Call(run, listing[roots[0]].per_particle, numbers, loaded, kept)
