"""Cases in which a plausible number would be wrong."""

import numpy as np
import pytest

import mpo

ENDLESS = ["horizon=infinite", "discount=5%", "bound.chain=3"]
TIMED = """
import mpo


class Taper(mpo.CustomLimit):
    key = "taper"

    def limit(self, step):
        return (step.post_trade <= 0.5 - 0.1 * step.period,)
"""
RATE = 0.001


class GlobalFee(mpo.CustomCost):
    key = "global_fee"

    def cost(self, step):
        return RATE * sum(step.post_trade) if RATE else 0


def test_one_value_function_cannot_stand_for_data_that_vary(folder):
    varying = [*ENDLESS, "returns.mean={by_period: [0, 0.1]}"]
    with pytest.raises(mpo.InputError, match="constant data"):
        mpo.bound("small.yaml", "single", overrides=varying)


def test_a_users_term_sees_the_configs_period(folder):
    (folder / "timed.py").write_text(TIMED)
    changes = ["plugins=timed.py", "constraints.taper=true"]
    found = mpo.trade("small.yaml", {"A": 1.0}, period=3, overrides=changes)
    assert found.trades["post_trade"].max() == pytest.approx(0.2, abs=1e-6)
    with pytest.raises(mpo.InputError, match="no last period can stand"):
        mpo.check("small.yaml", overrides=changes + ENDLESS)


def test_a_changed_global_of_a_users_term_is_a_changed_problem(folder, monkeypatch):
    def bound():
        return mpo.bound("small.yaml", overrides=["horizon=2", "costs.global_fee=true"]).bound

    charged = bound()
    assert bound() == charged
    assert not (folder / "runs/small/previous").exists()
    monkeypatch.setitem(globals(), "RATE", 0)
    assert bound() < charged


@pytest.mark.parametrize("verb", [mpo.check, mpo.bound])
def test_earnings_that_outgrow_the_discount_have_no_bound(folder, verb):
    endless = {"horizon": "infinite", "discount": {"factor": 0.9}, "initial": 1}
    system = {"dynamics": {"A": 1.5, "B": 1}, "costs": {"quadratic": {"x": -1, "uu": 1}}}
    portfolio = {
        "returns": {"mean": 0.2, "covariance": 0.01},
        "constraints": {"trade_size": {"buy": 1}},
    }
    for config in (system, portfolio):
        with pytest.raises(mpo.UnboundedError):
            verb(endless | config)


def test_osc_knows_an_unbounded_problem_on_ldl_and_keeps_bounds_beside_a_prox():
    given = {"horizon": 3, "A": [[1.0]], "B": [[1.0]], "r": [1.0], "initial": [5.0]}
    assert mpo.OSC(mpo.ControlProblem(**given), backend="ldl").solve().status == "unbounded"
    boxed = mpo.ControlProblem(**given, Q=[[9.0]], u_min=-1, prox=lambda t, x, u, rho: (x, u))
    assert mpo.OSC(boxed).solve().inputs.min() == -1


def test_a_small_limit_in_a_large_book_is_not_lost(folder):
    limits = ["constraints.no_trade.assets=[B]", "constraints.position.max={B: 450}"]
    scale = ["costs.risk.aversion=1e-9", "costs.impact.coefficient=1e-11"]
    with pytest.raises(mpo.InfeasibleError):
        mpo.trade("small.yaml", {"A": 1e9, "B": 900}, policy="markowitz", overrides=limits + scale)


def test_mpc_keeps_selling_when_its_plan_cannot_meet_a_later_limit(folder):
    limits = "{trade_size: {max: 0.2}, position: {max: {by_period: [9, 9, 0.5, 9, 9, 9]}}}"
    changes = ["initial={A: 1.05}", f"constraints={limits}"]
    result = mpo.simulate("small.yaml", "mpc", paths=16, overrides=changes)
    paths = result.table("trajectories/mpc").query("asset == 'A' and period == 1")
    assert (paths["trade"] < -0.1).all()
    summary = result.json()["policies"]["mpc"]
    assert summary["infeasible_plans"] > summary["unconverged"] == 0
    assert np.isfinite(
        mpo.bound("runs/small", "pathwise", paths=16).bound_json("pathwise")["bound"]
    )


def test_a_result_that_the_config_no_longer_describes_is_set_aside(folder):
    mpo.simulate("small.yaml", overrides=["policies={adp: {}, mpc: {lookahead: 1}}"])
    later = mpo.simulate("small.yaml", "adp", overrides=["policies={adp: {}, mpc: {lookahead: 4}}"])
    assert list(later.summary.index) == ["adp"]
    mpo.simulate("small.yaml", "adp", paths=8)
    assert [len(mpo.Result.open(f"runs/small/previous/{n}").summary) for n in (1, 2)] == [2, 1]


def test_values_for_all_assets_pass_over_the_riskless_one(folder):
    changes = ["returns.riskless={rate: 0}", "constraints.position.max={default: $2k}"]
    terms = mpo.load_problem("small.yaml", overrides=changes).listed
    assert terms["spread"].rate[0].tolist() == [0.002, 0.002, 0.002, 0]
    assert terms["position"].max[0].tolist() == [2000, 2000, 2000, np.inf]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("constraints.position.max=20%", "20% of capital"),
        ("costs.risk.aversion=2.5", "2.5 / capital"),
        ("backtest.cash_rate=4%", "60% a year"),
        ("returns.window=5", "mostly noise"),
    ],
)
def test_slips_with_real_prices_are_warned_of(folder, change, warning):
    assert warning in " ".join(mpo.check(mpo.init(), overrides=[change])["warnings"])


def test_forecasts_and_benchmarks_are_never_silently_empty(folder):
    config, forecast = mpo.init(), ["returns.forecasts=f.csv"]
    (folder / "f.csv").write_text("date,aapl\n2020-01-01,0.05\n")
    assert mpo.load_problem(config, overrides=forecast).returns.mean_at(0)[1] == pytest.approx(1.05)
    (folder / "f.csv").write_text("date,APPL\n2020-01-01,0.05\n")
    with pytest.raises(mpo.InputError, match="Did you mean 'AAPL'"):
        mpo.check(config, overrides=forecast)
    with pytest.raises(mpo.InputError, match="'DELL' has no return"):
        mpo.check(config, overrides=["backtest.benchmark=DELL"])
