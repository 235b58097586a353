"""Skaf and Boyd (2009)."""

import numpy as np
import pytest

from mpo.experiment.reproduce import skaf2009
from mpo.experiment.reproduce.study import data_file
from tests.reproduce.faults import DO_NOTHING, Faulty, assert_reproduced, missed
from tools.draw_skaf_correlations import log_covariance

LYAPUNOV_TRADES = "control_lyapunov, largest difference from program (24), of the portfolio"
PROJECTED_TRADES = "projected_affine, largest difference from program (20), of the portfolio"


def test_the_formulas_and_the_order_hold(cli):
    rows = cli("reproduce", "skaf2009", "--json")["rows"]
    assert_reproduced(rows)
    assert {row["held_to"] for row in rows if row["published"] is not None} == {"nothing"}


def test_the_shipped_instance_is_draw_zero():
    shipped = data_file("skaf2009/fees", "log_covariance.csv").to_numpy()
    assert shipped == pytest.approx(log_covariance(0), abs=1e-12)


def test_policies_that_do_nothing_miss():
    policies = dict.fromkeys(skaf2009.NO_SHORTING.published, DO_NOTHING)
    section = skaf2009.Section(Faulty(policies=policies), skaf2009.NO_SHORTING)
    rows = [*section.beside_the_paper(), *section.buy_and_hold(), *section.suboptimal_policies()]
    assert {row.status for row in rows} == {"missed", "not comparable"}


def test_a_changed_fee_misses():
    study = Faulty(changes={"costs.commission.rate": (1.04 * skaf2009.FEE).tolist()})
    section = skaf2009.Section(study, skaf2009.FEES)
    assert missed(section.suboptimal_policies()) == {LYAPUNOV_TRADES, PROJECTED_TRADES}


def test_dividends_of_a_fixed_size_miss():
    dividends = {"yield": skaf2009.DIVIDEND_MEAN.tolist(), "account": "cash"}
    rows = skaf2009.random_dividends(Faulty(changes={"dividends": dividends}))
    assert [row.status for row in rows] == ["missed", "missed"]


def test_the_printed_no_trade_test_ignores_the_long_only_limit():
    """All in the riskiest asset and far behind: only a short sale could help."""
    holdings = np.tile(0.1 * np.eye(10)[-1], (1, skaf2009.HORIZON, 1))
    formulas = skaf2009.Formulas()
    assert formulas.in_no_trade_zone(holdings, long_only=True).all()
    assert not formulas.in_no_trade_zone(holdings, long_only=False).any()
