"""The inner loops of linear algebra on matrices of up to some hundred rows, for compiled code.

At those sizes they beat calls to a BLAS, which would also start threads. They work on whole blocks
and tiles, so a matrix needs that much room, and each entry is summed in a fixed order.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from . import cache
from .lanes import INT64, Lanes, emit_sums

# A block of a product is so many rows by so many columns. A tile is square.
BLOCK_ROWS, BLOCK_COLUMNS, TILE = 4, 16, 8


def _compiled(emit: Callable[..., None]) -> Callable[..., None]:
    @intrinsic
    def function(typing_context: Any, *values: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            emit(builder, *(builder.extract_value(arguments[0], k) for k in range(len(values))))
            return context.get_dummy_value()

        return types.void(types.StarArgTuple.from_types(values)), lower

    return function


@_compiled
def subtract_rows(
    builder: Any,
    target: Any,
    kept: Any,
    source: Any,
    rows: Any,
    factors: Any,
    spacing: Any,
    count: Any,
    stride: Any,
    length: Any,
) -> None:
    """`target[i, :length] = kept[i, :length] - sum(factors[e * spacing + i] * source[rows[e]])`.

    That is for `BLOCK_ROWS` rows i, and `count` entries e.
    """
    # Eight sums fit in the registers, and keep two multipliers busy.
    width = BLOCK_COLUMNS if "+avx512f" in cache.processor()[1] else BLOCK_COLUMNS // 2

    def block(first: Any, _: list[Lanes]) -> list[Lanes]:
        def subtract(entry: Any, sums: list[Lanes]) -> list[Lanes]:
            start = builder.mul(builder.load(builder.gep(rows, [entry])), stride)
            row = Lanes.load(builder, source, builder.add(start, first), width)
            own = builder.gep(factors, [builder.mul(entry, spacing)])
            return [
                total - Lanes.load(builder, own, INT64(i), 1).widen(width) * row
                for i, total in enumerate(sums)
            ]

        places = [builder.add(builder.mul(stride, INT64(i)), first) for i in range(BLOCK_ROWS)]
        sums = [Lanes.load(builder, kept, place, width) for place in places]
        sums = emit_sums(builder, INT64(0), count, 1, subtract, sums)
        for total, place in zip(sums, places, strict=True):
            total.store(target, place)
        return []

    emit_sums(builder, INT64(0), length, width, block, [])


@_compiled
def add_products(
    builder: Any, target: Any, factors: Any, spacing: Any, matrix: Any, count: Any, length: Any
) -> None:
    """`target[i, :length] += factors[i, :count] @ matrix`, for two rows i that are `spacing` apart.

    The matrix has `length` columns, a multiple of two blocks'.
    """
    width = 2 * BLOCK_COLUMNS if "+avx512f" in cache.processor()[1] else BLOCK_COLUMNS

    def block(first: Any, _: list[Lanes]) -> list[Lanes]:
        def add(entry: Any, sums: list[Lanes]) -> list[Lanes]:
            row = Lanes.load(builder, matrix, builder.add(builder.mul(entry, length), first), width)
            own = (Lanes.load(builder, factors, k, 1) for k in (entry, builder.add(entry, spacing)))
            return [total + x.widen(width) * row for total, x in zip(sums, own, strict=True)]

        places = first, builder.add(first, spacing)
        sums = [Lanes.load(builder, target, place, width) for place in places]
        sums = emit_sums(builder, INT64(0), count, 1, add, sums)
        for total, place in zip(sums, places, strict=True):
            total.store(target, place)
        return []

    emit_sums(builder, INT64(0), length, width, block, [])


@_compiled
def transpose_tile(builder: Any, source: Any, stride: Any, target: Any, target_stride: Any) -> None:
    rows = [Lanes.load(builder, source, builder.mul(stride, INT64(i)), TILE) for i in range(TILE)]
    for reach in (1, 2, 4):
        lower = [TILE + j - reach if j & reach else j for j in range(TILE)]
        upper = [j + reach for j in lower]
        rows = [
            rows[i & ~reach].shuffle(upper if i & reach else lower, rows[i | reach])
            for i in range(TILE)
        ]
    for i, row in enumerate(rows):
        row.store(target, builder.mul(target_stride, INT64(i)))


@_compiled
def scale_row(builder: Any, source: Any, factor: Any, target: Any, length: Any) -> None:
    """`target[:length] = factor * source[:length]`, and zeros to the end of the tile."""

    def scale(first: Any, _: list[Lanes]) -> list[Lanes]:
        left = Lanes.of_scalar(builder, builder.sub(length, first), TILE)
        values = Lanes.of_scalar(builder, factor, TILE) * Lanes.load(builder, source, first, TILE)
        is_inside = Lanes.constant(builder, range(TILE), INT64) < left
        is_inside.select(values, 0.0).store(target, first)
        return []

    emit_sums(builder, INT64(0), length, TILE, scale, [])


@_compiled
def subtract_row(builder: Any, source: Any, factor: Any, target: Any, length: Any) -> None:
    """`target[:length] -= factor * source[:length]`"""

    def subtract(first: Any, _: list[Lanes]) -> list[Lanes]:
        values = Lanes.of_scalar(builder, factor, TILE) * Lanes.load(builder, source, first, TILE)
        (Lanes.load(builder, target, first, TILE) - values).store(target, first)
        return []

    emit_sums(builder, INT64(0), length, TILE, subtract, [])
