"""Whether a strong enough signal would make profit unbounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpo.bounds.diagnosis import runaway
from mpo.model.matrix import padded
from mpo.model.problem import Problem
from mpo.solvers.plan import interior_solver
from mpo.solvers.scales import Scales

STRONG = 1000  # standard deviations; a signal has no largest value


def require_bounded(problem: Problem, scales: Scales) -> None:
    """Raise if one period's trade on such a signal gains without limit."""
    assert problem.signals is not None
    stage = problem.stage(0)
    size = len(problem.assets)
    curvatures = np.linalg.eigvalsh(stage.cost.vv.array()[:size, :size])
    if curvatures[0] > 1e-10 * curvatures[-1]:
        return
    strength = np.sum([signal.deviation for signal in problem.signals.items], axis=0)
    signs = np.resize([1.0, -1.0], size)
    for side in (signs, -signs):
        pull = padded(np.minimum(STRONG * strength, 0.9) * side, len(stage.cost.v))
        earning = stage.plus(stage.transition.mean.dot(-problem.discount * (1 + pull)))
        stages = [replace(earning, transition=stage.transition.certain())]
        if interior_solver(stages, scales).solve(problem.start) == "unbounded":
            error = runaway("on a strong signal, the problem", problem, scales, stages)
            if error is not None:
                raise error
