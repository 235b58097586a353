"""Returns compound to the ratio of prices, whatever calendars the assets keep."""

import numpy as np
import pandas as pd
import pytest

from mpo.data.estimation.estimate import sample
from mpo.data.prices.calendar import align
from mpo.errors import InputError

DAYS = pd.date_range("2021-01-01", "2022-03-31", name="date")
TRADING_WEEKS = [range(5), range(7), range(6), [6, 0, 1, 2, 3]]


def true_prices(rng, assets):
    steps = rng.normal(0, 0.01, (len(DAYS), assets))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), DAYS, list("ABCD")[:assets])


def on_own_calendars(prices, rng):
    """Each asset keeps its own trading week, stray holidays and one whole week of holiday."""
    seen = {}
    for name, column in prices.items():
        is_open = np.isin(DAYS.day_of_week, TRADING_WEEKS[rng.integers(4)])
        holidays = rng.random(len(DAYS)) < 0.03
        first = rng.integers(20, len(DAYS) - 40)
        holidays[first - 5 : first + 12] = False
        holidays[first : first + 7] = True
        seen[name] = column[is_open & ~holidays]
    return pd.concat(seen, axis=1, sort=True)


def own_returns(prices):
    return prices.apply(lambda column: column.dropna().pct_change())


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_each_daily_return_is_the_ratio_of_prices_between_shared_dates(seed, kind):
    rng = np.random.default_rng(seed)
    prices = on_own_calendars(true_prices(rng, 3), rng)
    returns, _ = align(prices if kind == "prices" else own_returns(prices), kind).joint_returns()
    expected = prices.dropna().pct_change()
    # The first and last days, before all have started or after one has stopped, are apart.
    inner = slice("2021-01-15", "2022-03-20")
    pd.testing.assert_frame_equal(
        returns.loc[inner], expected.loc[inner], check_freq=False, check_index_type=False
    )


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_compounded_returns_are_the_ratio_of_prices(seed, frequency, kind):
    rng = np.random.default_rng(seed)
    prices = on_own_calendars(true_prices(rng, 4), rng)
    calendar = align(prices if kind == "prices" else own_returns(prices), kind, frequency)
    returns = calendar.joint_returns()[0].dropna()
    known = prices.ffill()
    ratio = known.loc[returns.index[-1]] / known.loc[returns.index[1]]
    np.testing.assert_allclose((1 + returns.iloc[2:]).prod(), ratio)
    ratio = known.loc[calendar.dates[-1]] / known.loc[calendar.dates[5]]
    np.testing.assert_allclose((1 + calendar.earned[6:]).prod(axis=0), ratio)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("frequency", ["daily", "weekly"])
def test_later_prices_change_no_row(seed, frequency):
    rng = np.random.default_rng(seed)
    prices = on_own_calendars(true_prices(rng, 3), rng)
    whole = align(prices, "prices", frequency)
    for rows in range(100, 400, 23):
        part = align(prices.iloc[:rows], "prices", frequency)
        same = whole.between(None, part.dates[-1])
        assert list(part.dates) == list(same.dates)
        for name in ("returns", "earned", "priced", "listed"):
            np.testing.assert_array_equal(getattr(part, name), getattr(same, name))


def bars(prices, rule, label):
    """The close of each period, dated by `label`."""
    closes = prices.groupby(prices.index.to_period(rule)).last()
    return closes.set_axis(label(closes.index))


@pytest.mark.parametrize("days_after_monday", [-1, 0, 4, 5, 6])
@pytest.mark.parametrize("other", ["daily", "Mondays", "Fridays"])
def test_a_week_is_the_same_week_under_any_label(days_after_monday, other):
    prices = true_prices(np.random.default_rng(0), 1).loc[DAYS.day_of_week < 5, "A"]
    prices = prices["2021-01-04":"2022-03-25"]

    def weekly(days):
        return bars(prices, "W", lambda weeks: weeks.start_time + pd.Timedelta(days=days))

    first = {"daily": prices, "Mondays": weekly(0), "Fridays": weekly(4)}[other]
    frame = pd.concat({"A": first, "B": weekly(days_after_monday)}, axis=1, sort=True)
    calendar = align(frame, "prices", "weekly")
    expected = weekly(0).pct_change().iloc[1:]
    np.testing.assert_allclose(calendar.returns, np.column_stack([expected, expected]))
    alike = days_after_monday in ([0] if other == "Mondays" else [4, 5])
    assert bool(calendar.warnings) != alike


@pytest.mark.parametrize("label", ["start_time", "end_time"])
def test_monthly_bars_among_daily_prices(label):
    prices = true_prices(np.random.default_rng(0), 1).loc[DAYS.day_of_week < 5, "A"][:"2022-03-10"]
    monthly = bars(prices, "M", lambda months: getattr(months, label).normalize())
    frame = pd.concat({"A": prices, "B": monthly}, axis=1, sort=True)
    expected = monthly.pct_change().iloc[1:-1]
    returns = align(frame, "prices", "monthly").returns
    np.testing.assert_allclose(returns, np.column_stack([expected, expected]))
    with pytest.raises(InputError, match=r"A is daily, but B is monthly.*frequency: monthly"):
        align(frame, "prices")


def test_a_price_from_early_in_the_month_is_earned_but_cannot_be_traded_at():
    prices = true_prices(np.random.default_rng(0), 2)[DAYS.day_of_week < 5]
    prices.loc["2021-06-11":, "B"] = np.nan
    june = align(prices, "prices", "monthly").between("2021-06-01", "2021-06-30")
    assert june.priced.tolist() == [[True, False]]
    last = prices["B"].dropna()
    assert june.earned[0, 1] == pytest.approx(last.iloc[-1] / last["2021-05-31"] - 1)


@pytest.mark.parametrize(("share", "warning"), [(0.1, "on average"), (0.3, "are left out")])
def test_gaps_too_many_for_holidays_are_warned_of(share, warning):
    rng = np.random.default_rng(0)
    prices = true_prices(rng, 4)[DAYS.day_of_week < 5]
    prices = prices.mask(rng.random(prices.shape) < share).dropna(how="all")
    returns, warnings = sample(align(prices, "prices"), None)
    assert warning in warnings[0]
    if warning == "are left out":
        np.testing.assert_allclose(returns, prices.pct_change().loc[returns.index])
