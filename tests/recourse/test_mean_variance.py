"""The mean_variance objective, through the commands."""

import numpy as np
import pytest

import mpo
from mpo.bounds.affine import best_rule
from mpo.experiment.examples import example
from mpo.model.state import State

PAPER, TRACKING = "calafiore2009/allocation", "calafiore2009/index-tracking"


@pytest.mark.parametrize("form", ["lower", "upper"])
def test_a_billion_dollars_scale_the_rule(problem_of, form):
    small = best_rule(problem_of(PAPER), 1, form)
    large = best_rule(problem_of(PAPER, "initial.cash=1e9"), 1, form)
    assert large.value == pytest.approx(1e9 * small.value, rel=1e-7)
    assert large.trades == pytest.approx(1e9 * small.trades, abs=1e3)
    assert large.reactions[2, 1] == pytest.approx(1e9 * small.reactions[2, 1], abs=1e4)


def test_a_budget_of_the_weighted_cost_gives_the_same_risk(problem_of):
    weighted = best_rule(problem_of(PAPER), 1, "upper").figures
    budgeted = problem_of(PAPER, f"objective.cost_budget={weighted['trading_cost']}")
    assert best_rule(budgeted, 1, "upper").value == pytest.approx(weighted["risk"], rel=1e-5)


def test_the_return_weight_is_the_slope_of_the_frontier(problem_of):
    low, high = (
        best_rule(problem_of(PAPER, f"objective.target_return={target}"), 1, "upper").value
        for target in (0.199, 0.201)
    )
    slope = f"objective={{type: mean_variance, return_weight: {(high - low) / 0.002}}}"
    rule = best_rule(problem_of(PAPER, slope), 1, "upper")
    assert rule.figures["final_wealth"] == pytest.approx(1.2, abs=1e-4)


def test_targets_and_limits_hold_for_the_means(problem_of):
    problem = problem_of(
        PAPER,
        "objective.intermediate_targets={by_period: [-inf, 11%, -inf, -inf]}",
        "constraints.weight={max: {bonds: 35%}}",
        "constraints.exposure={groups: [[stocks, bonds]], min: 75%, relative: true}",
        "constraints.position={max: {stocks: 0.58}}",
    )
    held = best_rule(problem, 1, "upper").post_trade
    shares = held / held.sum(axis=1, keepdims=True)
    assert held[2].sum() == pytest.approx(1.11, abs=1e-7)
    assert shares[:, 1].max() == pytest.approx(0.35, abs=1e-7)
    assert shares[:, 2].max() == pytest.approx(0.25, abs=1e-7)
    assert held[:, 0].max() <= 0.58 + 1e-7


def test_simulated_cost_weighs_its_parts_as_the_plan_does(tmp_path):
    settings = ["objective.cost_weight=2.5", "objective.return_weight=0.02"]
    result = mpo.simulate(
        example(PAPER), "open_loop", paths=4000, out=tmp_path, overrides=settings, jobs=1
    )
    entry = result.json()["policies"]["open_loop"]
    planned = entry["details"]["planned_mean_variance_cost"]
    assert abs(entry["cost"] - planned) < 3.5 * entry["stderr"]
    assert entry["components"]["cost_weight"] == pytest.approx(1.5 * entry["components"]["spread"])


def test_simulated_tracking_error_is_the_planned_one(study):
    config, bounds = study.load(TRACKING, ["horizon=4", "objective.target_return=3%"])
    policy = study.policy(config, bounds, "affine")
    paths = study.simulate(config, bounds, policy, 5000).paths
    for column, exact in ("cost_variance", policy.rule.figures["risk"]), ("excess_wealth", 3e4):
        assert abs(paths[column].mean() - exact) < 3.5 * paths[column].std() / np.sqrt(5000)


def test_the_saved_tables_give_the_simulated_trades(tmp_path):
    result = mpo.simulate(example(PAPER), "full_memory", paths=8, out=tmp_path, jobs=1)
    nominal, reactions, paths = (
        result.table(f"{kind}/full_memory") for kind in ("nominal", "reactions", "trajectories")
    )
    path = paths[paths["path"] == 0]
    held, trades, after = (
        path[column].to_numpy().reshape(5, 3) for column in ("holdings", "trade", "post_trade")
    )
    surprises = held[1:] / after[:-1] - 1 - nominal["expected_return"].to_numpy().reshape(4, 3)
    rebuilt, place = nominal["trade"].to_numpy().reshape(4, 3).copy(), list(path["asset"]).index
    for row in reactions.itertuples():
        surprise = surprises[row.return_period, place(row.source)]
        rebuilt[row.period, place(row.asset)] += row.trade * surprise
    assert rebuilt == pytest.approx(trades[:-1], abs=1e-7)


def test_a_sweep_draws_the_frontier(tmp_path):
    vary = {"objective.target_return": [0.1, 0.3, 0.5]}
    table = mpo.sweep(example("calafiore2009/frontier"), vary, paths=1000, out=tmp_path, jobs=1)
    solved = table[table["error"].isna()]
    spread = solved.pivot(index="objective.target_return", columns="policy", values="std")
    assert (spread["affine"] < 0.8 * spread["open_loop"]).all()
    missed = solved["mean"] - 1 - solved["objective.target_return"]
    assert (missed.abs() < 3.5 * solved["mean_stderr"]).all()
    assert "37.30%" in table["error"].iloc[-1]


@pytest.mark.parametrize("horizon", ["sliding", "shrinking"])
def test_a_back_test_tracks_the_index_within_the_limits(tmp_path, horizon):
    settings = ["horizon=4", "backtest.start=2021-11-01", f"backtest.horizon={horizon}"]
    result = mpo.backtest(example(TRACKING), "affine", out=tmp_path, overrides=settings)
    entry, curve = result.performance.loc["affine"], result.table("backtest/affine")
    held = result.table("backtest_positions/affine").pivot(index="date", columns="asset")
    assert (entry["periods"] == 4) == (horizon == "shrinking")
    assert entry["infeasible_dates"] == 0
    assert held["post_trade"]["^GSPC"].abs().max() < 0.01
    assert held["trade"].sum(axis=1).abs().max() < 0.01
    active = curve["wealth"].pct_change() - curve["benchmark"].pct_change()
    assert entry["tracking_error"] == pytest.approx(active.std() * 12**0.5, rel=0.03)


def test_later_in_the_horizon_a_target_keeps_its_rate_or_its_dollars(problem_of):
    holdings = np.array([0.3, 0.6, 0.15])
    paced = problem_of(PAPER).from_period(1, State.of(holdings)).from_period(1, State.of(holdings))
    assert best_rule(paced, 1, "upper").figures["final_wealth"] == pytest.approx(1.05 * 1.2**0.5)
    fixed = problem_of(PAPER, "objective={type: mean_variance, target_value: 1.2}")
    rule = best_rule(fixed.from_period(2, State.of(holdings)), 1, "upper")
    assert rule.figures["final_wealth"] == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("name", "setting", "words"),
    [
        (PAPER, "costs.impact={coefficient: 1}", "cannot take 'impact'.*spread"),
        (PAPER, "discount=1%", "no place for `discount`"),
        (PAPER, "initial=0", "positive value"),
        (PAPER, "objective.benchmark=stock", "Did you mean 'stocks'"),
        (PAPER, "objective.benchmark=cash", "cannot be held"),
        (PAPER, "objective.target_return=40%", "40.00%.*long_only.*37.30%"),
        (PAPER, "objective.cost_budget=0.1%", "most that.*cost_budget"),
        (PAPER, "constraints.position={max: 0.2}", "all of: position, self_financing"),
        (PAPER, "policies=[mpc]", "does not suit.*Choose from:.*affine"),
        (PAPER, "bound.methods=[riccati]", "Choose from: affine_lower, affine_upper, feedback"),
        ("calafiore2009/dependent", "objective.samples=100", "too few"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, name, setting, words):
    with pytest.raises(mpo.InputError, match=words):
        mpo.run(example(name), paths=4, out=tmp_path, overrides=[setting], jobs=1)


def test_one_path_gives_no_variance(tmp_path):
    with pytest.raises(mpo.InputError, match="from one path"):
        mpo.simulate(example(PAPER), "open_loop", paths=1, out=tmp_path, jobs=1)


def test_a_policy_may_not_outgrow_a_sampled_bound(study):
    config, bounds = study.load("calafiore2009/dependent", ["policies.affine={memory: 2}"])
    with pytest.raises(mpo.InputError, match=r"objective\.memory: 2"):
        study.policy(config, bounds, "affine")
