"""Which operations give a row of their result from the same row of their inputs."""

from typing import Any

from .._compat import index_tuple, join_arguments
from .tensor_ops import INDEXING, rule_name


def rowwise_inputs(node: Any) -> list[int]:
    """The inputs whose row t is all that row t of the output needs. Empty if there are none."""
    name, op = rule_name(node.op), node.op
    if name == "Blockwise" and rule_name(op.core_op) == "Dot" and node.outputs[0].ndim == 2:
        return [0]
    if name == "Elemwise":
        return [k for k, variable in enumerate(node.inputs) if not variable.type.broadcastable[0]]
    if name == "Join":
        axis, arrays = join_arguments(op, list(range(len(node.inputs))))
        axis = axis if len(arrays) == len(node.inputs) else getattr(node.inputs[0], "data", 0)
        return arrays if axis % node.outputs[0].ndim else []
    if name in INDEXING and len(node.inputs) == 2 and getattr(node.inputs[1], "ndim", 0) == 1:
        return [1] if node.inputs[1].dtype != "bool" and index_tuple(op, [1])[0] == 1 else []
    keeps_rows = (
        (name == "Dot" and node.inputs[0].ndim == 2)
        or (name == "DimShuffle" and op.new_order[0] == 0)
        or (name == "CAReduce" and op.axis is not None and 0 not in op.axis)
        or (name == "Subtensor" and op.idx_list[0] == slice(None))
        or name in ("ViewOp", "TypeCastingOp", "SpecifyShape")
    )
    return [0] if keeps_rows else []
