"""`mpo reproduce skaf2009`, and the draws that set its ranges."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.experiment.examples import example
from mpo.experiment.reproduce import target_tables as tables
from mpo.experiment.reproduce.study import Study
from mpo.simulation.workers import Workers
from tests.target.cases import bind, minimise


def test_the_paper_is_reproduced_in_size_and_order():
    rows = mpo.reproduce("skaf2009", jobs=1)
    assert rows["ok"].all(), rows[~rows["ok"]]
    idle = rows["label"].str.contains(tables.IDLE)
    assert rows["note"][~idle].str.contains("new draw").all()
    assert list(rows["note"][idle].str.contains("not reproduced")) == [True, True]


def test_the_shipped_instance_is_draw_zero():
    shipped = pd.read_csv(example("skaf2009/fees").with_name("log_covariance.csv"), index_col=0)
    assert shipped.to_numpy() == pytest.approx(tables.log_covariance(0), abs=1e-12)


def test_a_draw_at_the_edge_gives_the_stored_limit():
    found = tables.ranges(Study(False, Workers(1), False), "5.4", "fees", [6])
    for (key, label), (low, high) in found.items():
        least, most = tables.PUBLISHED["5.4", "fees"][key][label][1]
        assert least <= low <= high <= most
    assert found[tables.LYAPUNOV, tables.IDLE] == (0.1, 0.11)


@pytest.mark.parametrize(("ours", "paper", "ok"), [(2, 3, True), (5, 3, False), (2, 0.5, False)])
def test_a_row_needs_both_figures_in_its_range(ours, paper, ok):
    assert tables.sized("5.3", tables.HOLD, tables.RMS, ours, paper, (1, 4)).ok is ok


@pytest.mark.parametrize("name", ["fees", "no-shorting"])
def test_clarabel_leaves_the_same_periods_without_a_trade(name):
    policy = bind(example(f"skaf2009/{name}"), "control_lyapunov")
    returns, holdings = policy.problem.returns, policy.problem.initial
    mean, trade, idle = returns.mean_at(0), cp.Variable(10), []
    second = returns.covariance_at(0).array() + np.outer(mean, mean)
    for t, gains in enumerate(returns.draw(np.random.default_rng(0), np.arange(30))):
        slope = 2.5937 / mean[0] ** (119 - t) * mean - second @ holdings
        limits = [cp.sum(trade) + 0.0025 * cp.norm1(trade[1:]) <= 0]
        limits += [holdings + trade >= 0] * (name == "no-shorting")
        minimise(1e3 * (cp.quad_form(trade, second) - 2 * slope @ trade), limits)
        ours = policy.execute(t, holdings[None])[0]
        idle.append(not ours.any())
        assert idle[-1] == (np.abs(trade.value).max() < 1e-6)
        holdings = gains * (holdings + ours)
    assert 0 < sum(idle) < len(idle)
