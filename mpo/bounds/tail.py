"""The last inequality of an infinite horizon, V <= T V, which stands for all later periods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import schur

from mpo.errors import UnboundedError
from mpo.model.algebra import Affine, Quadratic, Transition, Value
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.solvers.riccati import Backup, Gain, back_up, minimise, solutions

SWEEPS = 20_000


def outgrown() -> UnboundedError:
    return UnboundedError(
        "the discounted cost has no finite value: the state, or what it earns, can grow faster "
        "than the discount shrinks it",
        key="horizon",
        remedy="Raise `discount`, add a cost or limit on what grows, or use a finite horizon.",
    )


def stationary_curvature(stage: Stage, guess: Array | None) -> tuple[Gain, Array]:
    """The fixed point of the Riccati step, by value iteration."""
    allowed = None if stage.equality is None else solutions(stage.equality)
    curvature = guess
    for _ in range(SWEEPS):
        gain, following = minimise(stage.cost, allowed, stage.transition, curvature)
        size = np.abs(following).max()
        if not size < 1e100:
            break
        floor = 1e-15 * np.abs(stage.cost.xx.diag()).max()
        if curvature is not None and np.abs(following - curvature).max() <= 1e-12 * size + floor:
            return gain, following
        curvature = (following + following.T) / 2
    raise outgrown()


def closed_loop(transition: Transition, gain: Gain) -> Array:
    return (transition.mean.x + transition.mean.v @ gain.matrix()).array()


def stationary_value(
    cost: Quadratic, gain: Gain, curvature: Array, transition: Transition
) -> Backup:
    """The value function that backs up to itself. Its other terms solve linear equations."""
    size = len(curvature)
    driven = back_up(cost, gain, curvature, transition, Value(curvature, np.zeros(size), 0.0)).value
    # The slope is the sum of all later ones, so it must lie along modes that the discount shrinks.
    loop, basis, count = schur(transition.discount * closed_loop(transition, gain).T, sort="iuc")
    stable, slope = basis[:, :count], driven.linear
    if np.abs(basis[:, count:].T @ slope).max(initial=0) > 1e-9 * np.abs(slope).max():
        raise outgrown()
    linear = stable @ np.linalg.solve(np.eye(count) - loop[:count, :count], stable.T @ slope)
    backup = back_up(cost, gain, curvature, transition, Value(curvature, linear, 0.0))
    constant = backup.value.constant / (1 - transition.discount)
    return replace(backup, value=Value(curvature, linear, constant))


def average_state(transition: Transition) -> Affine:
    """The discounted mean state from x onwards, when the discounted mean decision is v."""
    mean, discount = transition.mean, transition.discount
    inverse = Matrix.of(np.linalg.inv(np.eye(len(mean)) - discount * mean.x.array()))
    return Affine(
        inverse * (1 - discount), inverse @ mean.v * discount, discount * inverse.apply(mean.offset)
    )


def with_tail(stages: list[Stage], curvature: Array) -> list[Stage]:
    """A plan whose last stage is the discounted average of all the periods from there on.

    Averaging pools the first of those states with the later ones. The spread between them is
    charged at the stationary curvature, as any other variance is.
    """
    *head, last = stages
    discount, state = last.transition.discount, average_state(last.transition)
    spread = state + last.variables.holdings.times(-np.ones(len(state)))
    pooled = last.after(state).plus(spread.square(Matrix.of((1 - discount) / discount * curvature)))
    if head:
        head[-1] = replace(
            head[-1], transition=replace(head[-1].transition, discount=discount / (1 - discount))
        )
    return [*head, pooled]
