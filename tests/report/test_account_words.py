"""What the verdict says of accounts, benchmarks and signals."""

import pandas as pd
import pytest

import mpo
from mpo.report import sections
from mpo.report.findings import Findings
from mpo.report.verdict import verdict

ACTIVE = {
    "return": 0.001,
    "return_stderr": 0.0001,
    "tracking_error": 0.01,
    "tracking_error_stderr": 0.0002,
    "information_ratio": 0.1,
    "information_ratio_stderr": 0.01,
    "benchmark_profit": 80.0,
    "benchmark_profit_stderr": 0.0,
}


def account(stated, period=None, per_year=None, **active):
    run = stated(bound=-100, cost=-99, stderr=0.1, policy={"active": ACTIVE | active})
    run.manifest["problem"] |= {"benchmark": "X", "period": period, "per_year": per_year}
    return run


def test_active_figures_are_yearly_where_the_period_is_known(stated):
    run = account(stated, "quarter", 4)
    assert (
        "an active return of 0.40% ± 0.04 a year, a tracking error of 2.00% ± 0.04 and an "
        "information ratio of 0.20 ± 0.02"
    ) in verdict(run)
    assert "4 quarters" in sections.subtitle(Findings(run))
    assert "0.100% ± 0.010 a period" in verdict(account(stated))


def test_the_gap_is_a_share_of_active_profit_only_if_there_is_some(stated):
    assert "the gap is 5.0% ± 0.5 of that active profit" in verdict(account(stated))
    for profit, stderr in ((120, 1), (100, 0), (99, 1)):
        said = verdict(account(stated, benchmark_profit=profit, benchmark_profit_stderr=stderr))
        assert "no active profit" in said


def test_ruin_is_counted(stated):
    assert "ruined the account on 3 of 64 paths" in verdict(stated(policy={"ruined_paths": 3}))


@pytest.mark.parametrize(("amount", "is_said"), [(781_000.0, True), (900.0, False)])
def test_money_from_outside_is_named_whichever_policy_uses_it(stated, amount, is_said):
    run = stated()
    run.manifest["problem"]["capital"] = 1e6
    outside = {"cost": 0.0, "outside_cash": {"mean": amount, "stderr": 10.0}}
    run.manifest["policies"]["other"] = run.manifest["policies"]["adp"] | outside
    assert ("other puts in $781,000 ± 10" in verdict(run)) == is_said
    assert ("`account`" in verdict(run)) == is_said


def test_a_back_test_that_borrows_says_so_and_the_remedy_works(folder):
    dates = pd.date_range("2020-01-01", periods=6, freq="MS", name="date")
    prices = pd.DataFrame({"A": [100.0, 102, 101, 104, 104, 104]}, dates)
    config = {
        "horizon": 1,
        "capital": 1e6,
        "terminal": "hold",
        "returns": {"prices": prices},
        "constraints": {"position": {"min": 0, "max": "150% of capital"}},
        "backtest": {"min_history": 3},
    }
    said = mpo.backtest(config, "markowitz").verdict
    assert "markowitz borrowed up to $500,000" in said
    assert "add `account: true`" in said
    assert "borrowed" not in mpo.backtest(config | {"account": True}, "markowitz").verdict


def test_signals_have_a_sampled_bound_and_a_worth(stated):
    run = stated()
    sampled = {"bound": -41.3, "stderr": 0.02, "paths": 256, "policy": "adp"}
    run.manifest["problem"]["signals"] = {"slow": {}, "fast": {}}
    run.manifest.update(bounds={"pathwise": sampled}, best_bound="pathwise", default_bound=None)
    run.manifest["signal_values"] = {
        "paths": 64,
        "worth": {"slow": {"mean": 12.0, "stderr": 1.0}, "fast": {"mean": 0.5, "stderr": 1.0}},
        "planning": {"mean": 4.0, "stderr": 0.5},
    }
    said = verdict(run)
    assert "The bound is sampled on 256 paths, from the marginal costs of adp." in said
    assert "slow is worth $12.00 ± 1.00 and fast is worth $0.50 ± 1.00 (not clearly any)" in said
    assert "Planning ahead earns $4.00 ± 0.50 over one-period markowitz" in said
    assert mpo.Result(run).bound is None


def test_a_simulation_has_profit_and_weights_and_names_stay_text(run, names):
    result = mpo.Result(run)
    assert result.profit["adp"] == pytest.approx(-5000 - run.manifest["policies"]["adp"]["cost"])
    assert result.weights_of("_x").loc[0].to_dict() == pytest.approx(dict.fromkeys(names, 0.2))
    assert "<b>" not in result._repr_html_()


def test_a_linear_system_has_neither(system):
    for name in ("profit", "weights"):
        with pytest.raises(mpo.InputError, match="Use `"):
            getattr(mpo.Result(system), name)
