"""Selling a position: the schedule, the shortfall, and whether the limits leave time."""

import numpy as np
import pytest

import mpo

PLUGIN = """
import cvxpy as cp
import mpo


class Pace(mpo.CustomLimit):
    key = "pace"

    def limit(self, step):
        return cp.abs(step.trades) <= 10


class Length(mpo.CustomLimit):
    key = "length"

    def limit(self, step):
        return cp.pnorm(step.trades, 3) <= 10


class Keep(mpo.CustomLimit):
    key = "keep"

    def limit(self, step):
        return [step.trades <= 5, step.post_trade[0] >= 50]
"""


def almgren_chriss(size, trades, volatility, spread, impact, aversion):
    """The holdings after each trade, and the shortfall's mean and deviation in basis points."""
    urgency = np.arccosh(1 + aversion * volatility**2 / (2 * impact))
    held = size * np.sinh(urgency * np.arange(trades, -1, -1)) / np.sinh(urgency * trades)
    mean = spread * size + impact * (np.diff(held) ** 2).sum()
    deviation = volatility * np.linalg.norm(held[1:])
    return held[1:], 1e4 * mean / size, 1e4 * deviation / size


def position(size=100.0, **changes):
    return {
        "horizon": 4,
        "assets": ["A", "B"],
        "initial": {"A": size, "B": 0},
        "terminal": 0,
        "returns": {"mean": 0, "covariance": {"diagonal": 1e-6}},
        "costs": {"impact": {"coefficient": 0.01 / abs(size)}},
    } | changes


def test_the_example_is_almgren_and_chrisss(cli):
    assert "mpo run config.yaml\nThe run prints the schedule" in cli("init", "liquidation")
    found = cli("run", "config.yaml", "--json")["liquidation"]
    held, mean, deviation = almgren_chriss(5e7, 5, 0.019, 12.5e-4, 1e-9, 1e-6)
    # Their prices move by sums, and ours by products. That differs by the variance, 4e-4 a day.
    schedule = found["schedule"]
    assert [row["post_trade"] for row in schedule] == pytest.approx(held, abs=4e-4 * 5e7)
    trades = np.diff(held, prepend=5e7)
    assert [row["trade"] for row in schedule] == pytest.approx(trades, abs=4e-4 * 5e7)
    assert found["shortfall_bp"] == pytest.approx(mean, rel=1e-3)
    assert found["deviation_bp"] == pytest.approx(deviation, abs=3 * found["deviation_stderr_bp"])
    assert found["deviation_stderr_bp"] == pytest.approx(deviation / 8000**0.5, rel=0.1)
    printed = cli("run", "config.yaml")
    assert "Liquidation schedule" in printed
    assert f"{found['shortfall_bp']:.1f} ±" in printed
    assert f"{found['deviation_bp']:.1f} ±" in printed
    assert mpo.Result.open("config.yaml").liquidation == found


@pytest.mark.parametrize(
    ("size", "changes"),
    [(1.0, {}), (-1e9, {}), (1e6, {"account": True, "capital": 2e6})],
    ids=["long", "short", "account"],
)
def test_any_liquidation_has_the_closed_form(folder, size, changes):
    config = position(size, **changes)
    config["costs"]["risk"] = {"aversion": 2000 / abs(size)}
    found = mpo.simulate(config, "adp", paths=512).liquidation
    held, mean, deviation = almgren_chriss(1.0, 5, 1e-3, 0.0, 0.01, 2000)
    shares = [row["post_trade"] / size for row in found["schedule"] if row["asset"] == "A"]
    assert shares == pytest.approx(held, abs=2e-4)
    assert found["shortfall_bp"] == pytest.approx(mean, rel=1e-3)
    assert found["deviation_bp"] == pytest.approx(deviation, abs=3 * found["deviation_stderr_bp"])


@pytest.mark.parametrize("changes", [{"terminal": "hold"}, {"terminal": 5}, {"initial": 0}])
def test_other_runs_are_no_liquidation(folder, changes):
    assert mpo.simulate(position(**changes), "adp", paths=2).json()["liquidation"] is None


@pytest.mark.parametrize(
    ("limit", "changes", "distance", "horizon"),
    [
        ({"turnover": {"max": 10}}, {}, 50, 9),
        ({"turnover": {"max": 10}}, {"account": True, "capital": 100}, 50, 9),
        ({"turnover": {"max": 30}}, {"terminal": {"A": 0, "B": 100}}, 50, 6),
        ({"turnover": {"max": {"by_period": [10, 20, 10, 5]}}}, {}, 50, None),
        ({"trade_size": {"sell": 19}}, {}, 5, 5),
        ({"trade_size": {"buy": 0}}, {"terminal": {"A": 0, "B": 7}}, 7, None),
        ({"no_trade": {"assets": ["A"]}}, {}, 100, None),
        ({"pace": True}, {}, 50, 9),
        ({"length": True}, {}, 50, 9),
    ],
)
def test_check_finds_an_unreachable_terminal(folder, limit, changes, distance, horizon):
    (folder / "mine.py").write_text(PLUGIN)
    idle = {"idle": {"type": "trade_size", "max": 1e4}}
    config = position(constraints=limit | idle, plugins=["mine.py"], **changes)
    found = mpo.check(config)["unreachable_terminal"]
    assert found["limits"] == list(limit)
    assert found["distance"] == pytest.approx(distance, rel=1e-6)
    assert found["horizon_needed"] == horizon
    if horizon:
        assert mpo.check(config | {"horizon": horizon})["unreachable_terminal"] is None


@pytest.mark.parametrize(
    ("limits", "changes"),
    [
        ({"turnover": {"max": 20}}, {}),
        ({"turnover": {"max": 1}}, {"terminal": "hold"}),
        ({"turnover": {"max": 1}}, {"initial": 0}),
        ({"turnover": {"max": {"by_period": [97, 1, 1, 0.5]}}}, {}),
        ({"trade_size": {"buy": 0}, "position": {"min": {"A": 50, "B": 0}}}, {}),
        ({"no_trade": {"assets": ["B"]}}, {}),
        ({"keep": True}, {}),
    ],
)
def test_check_raises_no_false_alarm(folder, limits, changes):
    (folder / "mine.py").write_text(PLUGIN)
    config = position(constraints=limits, plugins=["mine.py"], **changes)
    assert mpo.check(config)["unreachable_terminal"] is None


def test_check_does_not_call_an_unreachable_terminal_feasible(cli):
    cli("init", "liquidation")
    assert "feasible" in cli("check", "config.yaml")
    slow = "constraints.turnover.max=4e6"
    printed = cli("check", "config.yaml", "--set", slow)
    assert "unreachable" in printed
    assert "feasible" not in printed
    (warning,) = cli("check", "config.yaml", "--set", slow, "--json")["warnings"]
    assert "$30,000,000" in warning
    assert "13 periods" in warning
