"""Choose a program's back end from counts of its operations, so that the same program always gets the same
one.

The costs are in microseconds for values, gradient and Hessian, as measured on one machine. Only their ratios
matter.
"""

from __future__ import annotations

import contextlib
import math

from .automatic.replay import Replay
from .back_end import BackEnd
from .program import Cells, Program

_STEP, _SCALAR, _ELEMENT, _DENSE_ELEMENT = 30.0, 12.0, 0.012, 0.005  # in NumPy; the last is for each variable
_OF_TABLES = 3  # times as much for an element of a table, once one was rearranged and so lost its structure
_ELEMENT_BY_VARIABLE, _MOST_INDICES = 0.003, 10
_TAPE_CALL, _OPERATION, _STRIP_OF_OPERATION = 20.0, 0.008, 0.011
_CACHED, _PAST_THE_CACHE = 250_000, 3.0  # operations of a tape, and how much more each costs in a longer one
_UNROLLING, _UNROLLING_OPERATION = 600.0, 0.08
_DEAR = 100  # microseconds
_POINTS = 8  # at which a fit wants derivatives, as a rule
# With less than this to save, a process that makes one small fit would lose by loading a compiler.
_WORTH_NATIVE = 3000.0
_DESIGN_ELEMENT, _DESIGN_PRODUCT = 0.002, 0.00008  # of the data in a matrix product; the last for each column
_PLANNING, _PLANNING_NODE = 400.0, 150.0  # of a kernel for rows, whose passes then cost little
_WITH_LEAVES = 2  # nodes for each that has derivatives to plan
_BESIDE_NUMPY = 500.0  # a pass, if NumPy must work out what the rows share
_MOST_NODES = 2500  # their columns would leave the cache
_MIXING = ("sum", "extreme", "groups", "recursion", "solve", "cholesky", "det", "slogdet")


def back_end_for(program: Program, fits: int = 1, summed: bool = False) -> BackEnd:
    """`fits` is the number of searches that it is to serve, or 0 for one point of many chunks. If the values
    are `summed`, their Jacobian is seldom wanted."""
    points = _POINTS * fits or 1
    in_numpy = points * _cost_in_numpy(program)
    if in_numpy <= _WORTH_NATIVE:
        return Replay(program)
    from .native import machine, sweeps, tape, templates

    operations, strips = templates.count_operations(program), math.ceil(program.count / sweeps.STRIP)
    each = _TAPE_CALL * (1 + strips) + operations * (_OPERATION + _STRIP_OF_OPERATION * strips)
    each *= _PAST_THE_CACHE if operations > _CACHED else 1
    on_tape = _UNROLLING + _UNROLLING_OPERATION * operations + points * each
    on_tape = on_tape if operations <= tape.MOST_OPERATIONS else math.inf
    nodes = min((min(in_numpy, on_tape) - _PLANNING) / _PLANNING_NODE, _MOST_NODES)
    with contextlib.suppress(machine.Unavailable):
        if summed and len(program.steps) + len(program.scalars) / 2 <= nodes:
            from .rows.back_end import with_kernels

            if (
                found := with_kernels(
                    program, int(_WITH_LEAVES * nodes), nested=on_tape > points * _BESIDE_NUMPY
                )
            ) is not None:
                return found
        if on_tape < in_numpy:
            return tape.Tape(program)
    return Replay(program)


def is_dear(program: Program) -> bool:
    """Whether a plain call of its function takes more than a small fit's iteration."""
    return len(program.scalars) / 8 + sum(1 + step.size / 300 for step in program.steps[:_DEAR]) > _DEAR


def _cost_in_numpy(program: Program) -> float:
    """Elements that are mixed or moved may need a derivative in every variable."""
    elements = dense = 0
    products, of_tables = 0.0, 1
    for step in program.steps:
        moved = [operand for operand in step.operands if type(operand) is Cells]
        if any(operand.ids.ndim > 1 and operand.size > program.count for operand in moved):
            of_tables = _OF_TABLES
        elements += step.size * (of_tables if len(step.shape) > 1 else 1)
        if step.kind in _MIXING:
            dense += step.operands[0].size
        elif step.kind == "matmul":
            terms = step.operands[0].shape[-1]
            products += step.size * terms * (_DESIGN_ELEMENT + _DESIGN_PRODUCT * min(terms, program.count))
        dense += sum(operand.size for operand in moved)
    fixed = _STEP * len(program.steps) + _SCALAR * len(program.scalars)
    return (
        fixed
        + products
        + (_ELEMENT + _ELEMENT_BY_VARIABLE * min(program.count, _MOST_INDICES)) * elements
        + _DENSE_ELEMENT * dense * program.count
    )
