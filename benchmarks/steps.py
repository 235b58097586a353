"""One ADP or MPC trade on the 2014 instance, half-way through the horizon, against warm OSQP."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, duration, ratio
from benchmarks.peers import TOLERANCES, Osqp
from mpo.simulation.sampling import Sampler
from tests import internals

PERIOD = 49
COMPARED = 8  # paths on which errors are measured and OSQP is timed
TARGETS = {
    "adp": {"long-only": 300, "leverage-limit": 50, "sector-neutral": 50},
    "mpc": {"long-only": 60, "leverage-limit": 25, "sector-neutral": 25},
}


def _ours(policy, repeats: int = 3):
    """The holdings before and at the period, the post-trade holdings, and seconds a path."""
    problem, best = policy.problem, np.inf
    start, returns = Sampler(problem, problem.returns, 0, PERIOD + 1).draw(0, policy.block)
    for _ in range(repeats):
        holdings = before = start
        policy.start(len(start))
        for period in range(PERIOD):
            before, trades = holdings, policy.execute(period, holdings)
            holdings = returns[period] * (holdings + trades)
        began = time.perf_counter()
        trades = policy.execute(PERIOD, holdings)
        best = min(best, time.perf_counter() - began)
    return before[:COMPARED], holdings[:COMPARED], (holdings + trades)[:COMPARED], best / len(start)


def measure(example: str, name: str) -> tuple[float, float, float, float]:
    """Our seconds and error, then OSQP's at its loosest tolerance within twice our error."""
    policy = internals.policy(*internals.load(f"boyd2014/{example}"), name)
    before, holdings, found, seconds = _ours(policy)
    earlier, peer = (Osqp(policy.stages_from(t)) for t in (PERIOD - 1, PERIOD))
    size, exact = holdings.shape[1], Osqp(policy.stages_from(PERIOD))
    exact = np.array([exact.solve(state, 1e-9)[0][0][:size] for state in holdings])

    def error(decisions) -> float:
        return float(np.sqrt(np.mean((decisions - exact) ** 2)))

    for tolerance in TOLERANCES:
        starts = [earlier.solve(state, tolerance)[0] for state in before]
        starts = list(map(earlier.tail, starts)) if name == "mpc" else starts
        passes = [
            [peer.solve(x, tolerance, start) for x, start in zip(holdings, starts, strict=True)]
            for _ in range(3)  # the first also settles its step size
        ]
        theirs = error(np.array([solution[0][:size] for solution, _ in passes[-1]]))
        if theirs <= 2 * error(found):
            break
    return seconds, error(found), min(np.mean([t for _, t in each]) for each in passes), theirs


def rows() -> Iterator[Row]:
    for name, targets in TARGETS.items():
        times = {}
        for example, target in targets.items():
            times[example], ours, seconds, theirs = measure(example, name)
            what = f"{name.upper()} step, {example} (RMS error {ours:.0e}; OSQP's {theirs:.0e})"
            yield ratio(what, times[example], "OSQP", seconds, target)
    plain = times.pop("long-only")
    worst = max(times.values())
    what = "Slowest coupled MPC step, over a long-only one"
    yield Row(what, duration(worst), "", f"{worst / plain:.1f}×", "at most 5×", worst <= 5 * plain)
