"""The splitting loop (OSC): a quadratic control step, then each stage's proximal step.

With s the rows of the pieces, an iteration is

    w = argmin quadratic(w) + sum of rho (s(w) - (2 y - q))^2 / 2, subject to the dynamics
    q = q + alpha (s(w) - y)
    y = prox(q)

which is relaxed ADMM with multipliers rho (q - y). A path that has converged gets alpha = 0, so its
result does not depend on the other paths of its block.

An iteration may sweep the near stages several times. The far ones are swept backwards before the
first sweep and forwards after the last, and meanwhile one costate stands for them.
"""

from __future__ import annotations

from typing import NamedTuple

from mpo.model.matrix import Array
from mpo.model.pieces import TAIL
from mpo.solvers.kernels.jit import inner, kernel, spliced
from mpo.solvers.kernels.lanes import any_positive, call, get, if_above, larger, like, put, root
from mpo.solvers.kernels.ldl import Ldl, solve_ldl
from mpo.solvers.kernels.products import (
    Operators,
    add_product,
    add_vector,
    load_block,
    set_product,
    store_block,
)
from mpo.solvers.kernels.proximal import project_tail, prox_budget, prox_piece

# The columns of the tables. A and B come with their transposes, which carry the discount.
ROW, PIECE, BUDGET, A, B, A_BACK, B_BACK, SHIFT = range(8)
KIND, START, COUNT, DATA, LEVELS, ON_X, ON_V, X_BACK, V_BACK, OFFSET = range(10)
DIRECT, FIRST, SECOND = range(10, 13)  # offsets and diagonals, and where they read in (x, v)
INVERSE, COUPLING, FEEDBACK, FEEDBACK_BACK, IMPLICIT = range(5)


class Program(NamedTuple):
    n: int
    m: int
    stages: Array  # one more row than there are stages, which closes the ranges
    pieces: Array
    budgets: Array  # start of its data, start of its rows, number of rows, whether curved
    operators: Operators


class Riccati(NamedTuple):
    """v = (inverse) g + offsets + K x, with K = -(inverse)(coupling) where that is diagonal."""

    stages: Array
    operators: Operators
    offsets: Array


class Settings(NamedTuple):
    first: int
    pulled: int  # how many stages have a linear term for each path
    alpha: float
    iterations: int
    primal_absolute: float
    primal_relative: float
    dual_absolute: float
    dual_relative: float
    callback: int  # the address of a proximal operator written in Python, or 0
    far: int  # the first of the far stages
    sweeps: int  # of the near stages, in each iteration


class Work(NamedTuple):
    w: Array  # (x, v) of every stage
    s: Array
    before: Array
    gradient: Array
    costate: Array
    far_costate: Array
    unknowns: Array  # of the KKT system
    pull: Array  # minus an extra gradient in the first few decisions, path by path
    result: Array  # the first decision; then iterations, still running, and four norms


@inner
def _pull(program: Program, rho: Array, t: int, q: Array, y: Array, work: Work) -> None:
    """Add the pull of stage t's targets to minus the gradient in (x, v)."""
    ops, pieces, s, g = program.operators, program.pieces, work.s, work.gradient
    for k in range(program.stages[t, PIECE], program.stages[t + 1, PIECE]):
        row, count, at = pieces[k, START], pieces[k, COUNT], pieces[k, DIRECT]
        one, other = pieces[k, FIRST], pieces[k, SECOND]
        for i in range(count):
            pull = get(rho, row + i) * (2.0 * get(y, row + i) - get(q, row + i))
            if at < 0:
                put(s, i, pull)
            else:
                put(g, one + i, get(g, one + i) + get(ops.numbers, at + count + i) * pull)
                if other != one:
                    pull *= get(ops.numbers, at + 2 * count + i)
                    put(g, other + i, get(g, other + i) + pull)
        if at < 0:
            add_product(ops, pieces[k, X_BACK], s, 0, g, 0)
            add_product(ops, pieces[k, V_BACK], s, 0, g, program.n)


@inner
def _backward(program: Program, factor: Riccati, t: int, work: Work) -> None:
    n, g, at = program.n, work.gradient, t * (program.n + program.m)
    ops, stage = factor.operators, factor.stages[t]
    set_product(ops, stage[INVERSE], g, n, work.w, at + n)
    if stage[IMPLICIT]:
        set_product(ops, stage[COUPLING], work.w, at + n, work.costate, 0)
    else:
        set_product(ops, stage[FEEDBACK_BACK], g, n, work.costate, 0)
    for i in range(n):
        put(work.costate, i, get(work.costate, i) + get(g, i))


@inner
def _forward(program: Program, factor: Riccati, t: int, work: Work) -> None:
    n, m, w = program.n, program.m, work.w
    ops, stage, at = factor.operators, factor.stages[t], t * (n + m)
    add_vector(factor.offsets, t * m, m, w, at + n)
    if stage[IMPLICIT]:
        set_product(ops, stage[COUPLING], w, at, work.gradient, 0)
        add_product(ops, stage[INVERSE], work.gradient, 0, w, at + n)
    else:
        add_product(ops, stage[FEEDBACK], w, at, w, at + n)
    if t + 2 < len(program.stages):
        transition = program.stages[t]
        set_product(program.operators, transition[B], w, at + n, w, at + n + m)
        add_product(program.operators, transition[A], w, at, w, at + n + m)
        add_vector(program.operators.numbers, transition[SHIFT], n, w, at + n + m)


@spliced
def _targets(
    program: Program,
    riccati: Riccati,
    ldl: Ldl | None,
    rho: Array,
    settings: Settings,
    is_whole: bool,
    q: Array,
    y: Array,
    work: Work,
) -> None:
    """The quadratic step: all of it by LDL', or the backward half of the Riccati recursion."""
    n, size, g = program.n, program.n + program.m, work.gradient
    first = settings.first
    if ldl is not None:
        for i in range(len(ldl.constant)):
            put(work.unknowns, i, get(ldl.constant, i))
    for i in range(n):
        put(work.costate, i, like(q, 0.0) if is_whole else get(work.far_costate, i))
    stop = len(program.stages) - 1 if is_whole else settings.far
    for t in range(stop - 1, first - 1, -1):
        if t == settings.far - 1:
            for i in range(n):
                put(work.far_costate, i, get(work.costate, i))
        if ldl is not None:
            for i in range(size):
                put(g, i, 0.0)
        else:
            set_product(program.operators, program.stages[t, A_BACK], work.costate, 0, g, 0)
            set_product(program.operators, program.stages[t, B_BACK], work.costate, 0, g, n)
        _pull(program, rho, t, q, y, work)
        if t - first < settings.pulled:
            for i in range(program.m):
                put(g, n + i, get(g, n + i) + get(work.pull, (t - first) * program.m + i))
        if ldl is not None:
            for i in range(size):
                at = get(ldl.position, t * size + i)
                put(work.unknowns, at, get(work.unknowns, at) + get(ldl.weights, t) * get(g, i))
        else:
            _backward(program, riccati, t, work)
    if ldl is not None:
        solve_ldl(ldl, n, work.w, work.unknowns)


@inner
def _proximal(
    program: Program,
    step: Array,
    t: int,
    state: tuple[Array, Array, Array],
    work: Work,
    alpha: Array,
) -> None:
    """Move q towards stage t's rows and take the proximal step.

    For the residuals, the rows are left in work.s and the old y in work.before.
    """
    (q, y, prices), ops, pieces, s = state, program.operators, program.pieces, work.s
    at, base = t * (program.n + program.m), program.stages[t, ROW]
    for k in range(program.stages[t, PIECE], program.stages[t + 1, PIECE]):
        row, count = pieces[k, START], pieces[k, COUNT]
        direct, one, other = pieces[k, DIRECT], at + pieces[k, FIRST], at + pieces[k, SECOND]
        if direct < 0:
            set_product(ops, pieces[k, ON_V], work.w, at + program.n, s, row - base)
            add_product(ops, pieces[k, ON_X], work.w, at, s, row - base)
            add_vector(ops.numbers, pieces[k, OFFSET], count, s, row - base)
        for i in range(count):
            if direct < 0:
                value = get(s, row - base + i)
            else:
                value = get(ops.numbers, direct + count + i) * get(work.w, one + i)
                value += get(ops.numbers, direct + i)
                if other != one:
                    value += get(ops.numbers, direct + 2 * count + i) * get(work.w, other + i)
            copy = get(y, row + i)
            put(q, row + i, get(q, row + i) + alpha * (value - copy))
            put(s, row - base + i, value)
            put(work.before, row - base + i, copy)
        kind, data, levels = pieces[k, KIND], pieces[k, DATA], pieces[k, LEVELS]
        prox_piece(kind, ops.numbers, data, levels, step, row, count, q, y)
    for k in range(program.stages[t, BUDGET], program.stages[t + 1, BUDGET]):
        data, rows, count = program.budgets[k, 0], program.budgets[k, 1], program.budgets[k, 2]
        curved = program.budgets[k, 3]
        price = prox_budget(
            ops.numbers, data, ops.integers, rows, count, curved, step, q, y, get(prices, k)
        )
        put(prices, k, price)


@spliced
def _iterate(
    program: Program,
    riccati: Riccati,
    ldl: Ldl | None,
    rho: Array,
    step: Array,
    settings: Settings,
    state: tuple[Array, Array, Array],
    work: Work,
) -> None:
    (q, y, _), n, m, result = state, program.n, program.m, work.result
    pieces = program.pieces
    numbers = program.operators.numbers
    running, count = like(q, 1.0), like(q, 0.0)
    for sweep in range(settings.iterations * settings.sweeps):
        is_first = sweep % settings.sweeps == 0
        is_last = (sweep + 1) % settings.sweeps == 0
        _targets(program, riccati, ldl, rho, settings, is_first, q, y, work)
        primal = dual = rows_size = copy_size = price_size = like(q, 0.0)
        for t in range(settings.first, len(program.stages) - 1 if is_last else settings.far):
            if ldl is None:
                _forward(program, riccati, t, work)
            _proximal(program, step, t, state, work, settings.alpha * running)
            # Each level of calls optimises its callees again, so this rare step is called here.
            for k in range(program.stages[t, PIECE], program.stages[t + 1, PIECE]):
                if pieces[k, KIND] == TAIL:
                    project_tail(numbers, pieces[k, DATA], pieces[k, START], pieces[k, COUNT], q, y)
            if settings.callback != 0 and call(settings.callback, t) != 0:
                return
            if not is_last:
                continue
            base = program.stages[t, ROW]
            for i in range(base, program.stages[t + 1, ROW]):
                row, copy = get(work.s, i - base), get(y, i)
                moved = get(rho, i) * (copy - get(work.before, i - base))
                price = get(rho, i) * (get(q, i) - copy)
                primal += (row - copy) * (row - copy)
                dual += moved * moved
                rows_size += row * row
                copy_size += copy * copy
                price_size += price * price
        if not is_last:
            continue
        for i in range(m):
            decision = get(work.w, settings.first * (n + m) + n + i)
            put(result, i, if_above(running, 0.0, decision, get(result, i)))
        count += running
        primal, size, dual = root(primal), root(larger(rows_size, copy_size)), root(dual)
        price_size = root(price_size)
        # Written so that a NaN never passes.
        close = if_above(
            settings.primal_absolute + settings.primal_relative * size, primal, 0.0, 1.0
        )
        done = if_above(
            settings.dual_absolute + settings.dual_relative * price_size, dual, close, 1.0
        )
        running = running * done
        put(result, m, count)
        put(result, m + 1, running)
        put(result, m + 2, primal)
        put(result, m + 3, size)
        put(result, m + 4, dual)
        put(result, m + 5, price_size)
        if not any_positive(running):
            return


@kernel
def solve_blocks(
    program: Program,
    riccati: Riccati,
    ldl: Ldl | None,
    rho: Array,
    step: Array,
    settings: Settings,
    state: tuple[Array, Array, Array],
    work: Work,
    initial: Array,
    pull: Array,
    results: Array,
    first_rows: Array,
) -> None:
    """Solve from each row of `initial`. The arrays of `state` have a block on their first axis."""
    q, y, prices = state
    for group in range(len(q)):
        load_block(initial, group, work.w, settings.first * (program.n + program.m))
        load_block(pull, group, work.pull, 0)
        _iterate(
            program, riccati, ldl, rho, step, settings, (q[group], y[group], prices[group]), work
        )
        store_block(work.result, 0, results, group)
        store_block(y[group], program.stages[settings.first, ROW], first_rows, group)
