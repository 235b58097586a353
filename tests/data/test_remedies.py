"""Each setting that an error or a warning about data offers does what it promises."""

import re

import numpy as np
import pandas as pd
import pytest

from mpo.errors import InputError
from mpo.experiment.session import load

DAYS = pd.bdate_range("2020-01-06", periods=60, name="date")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (60, 2)), DAYS, ["A", "B"])
PRICES = 100 * (1 + RETURNS).cumprod()
GOOD = PRICES.to_csv()
LONG = PRICES.stack().rename_axis(["date", "asset"]).to_frame("bid_px").assign(mid_px=7).to_csv()
BARS = pd.DataFrame(
    {
        "Avaus": PRICES["A"].shift(),
        "Ylin": PRICES["A"].rolling(2).max(),
        "Alin": PRICES["A"].rolling(2).min(),
        "Loppu": PRICES["A"],
    }
).to_csv()
EARLY_DAYS = "date,A\n03/04/2020,10\n04/04/2020,11\n05/04/2020,12\n06/04/2020,11\n"
VIEW = "2020-03-27"

# The files, the settings, a part of the error, and values for the capitals in its remedy.
ERRORS = {
    "order of dates": ({"p.csv": EARLY_DAYS}, {}, "is ambiguous", {}),
    "wrong order of dates": (
        {"p.csv": PRICES.to_csv(date_format="%d/%m/%Y")},
        {"date_order": "mdy"},
        "is not a date",
        {"ORDER": "dmy"},
    ),
    "decimal mark": (
        {"p.csv": PRICES.to_csv(sep=";", float_format="%.3f")},
        {},
        "is ambiguous",
        {},
    ),
    "wrong decimal mark": ({"p.csv": GOOD}, {"decimal": "comma"}, "not a number", {}),
    "size of returns": ({"p.csv": (12 * RETURNS).to_csv()}, {}, "are ambiguous", {}),
    "prices or returns": ({"p.csv": RETURNS.abs().to_csv()}, {}, "are ambiguous", {}),
    "more than a total loss": (
        {"p.csv": (100 * RETURNS).to_csv()},
        {"kind": "returns"},
        "total loss",
        {"KIND": "percent"},
    ),
    "some units": ({"p.csv": RETURNS.rename(columns={"A": "A (%)"}).to_csv()}, {}, "only some", {}),
    "table": ({"p.csv": GOOD}, {"table": 2}, "no table 2", {"N": "1"}),
    "field": ({"p.csv": LONG}, {}, "not clear which", {"NAME": "bid_px"}),
    "wrong field": ({"p.csv": LONG}, {"field": "bid"}, "no column", {"NAME": "bid_px"}),
    "field beside a wide file": (
        {"pa.csv": BARS, "pb.csv": GOOD},
        {},
        "look like",
        {"NAME": "Loppu"},
    ),
    "mixed frequencies": (
        {"pa.csv": PRICES["A"].to_csv(), "pb.csv": PRICES["B"].iloc[4::5].to_csv()},
        {},
        "B is weekly",
        {},
    ),
    "too fine": ({"p.csv": PRICES.iloc[::5].to_csv()}, {"frequency": "daily"}, "are weekly", {}),
    "no shared dates": (
        {"pa.csv": PRICES["A"].iloc[:30].to_csv(), "pb.csv": PRICES["B"].iloc[30:].to_csv()},
        {},
        "share 0 periods",
        {},
    ),
    "forecast field": (
        {"views.csv": f"date,asset,ridge,forest\n{VIEW},A,0.001,0.002\n"},
        {},
        "not clear which",
        {"NAME": "forest"},
    ),
    "rival forecasts": (
        {"views.csv": f"date,asset,forecast,alpha\n{VIEW},A,0.001,0.002\n"},
        {},
        "not clear which",
        {"NAME": "alpha"},
    ),
    "forecast dates": (
        {
            "p.csv": PRICES.to_csv(date_format="%d/%m/%Y"),
            "views.csv": "date,A\n03/02/2020,0.001\n",
        },
        {},
        "is ambiguous",
        {},
    ),
    "forecast decimals": (
        {"views.csv": f"date;A\n{VIEW};1.250%\n"},
        {},
        "is ambiguous",
        {"comma": "point"},
    ),
    "forecast units": ({"views.csv": f"date,A,B\n{VIEW},1%,0.002\n"}, {}, "only some", {}),
    "forecast in percent": ({"views.csv": f"date,A\n{VIEW},1.5\n"}, {}, "is 150%", {}),
}


def problem_of(write, files, settings, overrides=()):
    has_prices = any(name.startswith("p") for name in files)
    for name, text in (files if has_prices else files | {"p.csv": GOOD}).items():
        write(text, name)
    returns = {"prices": "p*.csv"} | settings
    if "views.csv" in files:
        returns["forecasts"] = "views.csv"
    path = write(f"horizon: 2\ncapital: 1000\nreturns: {returns}\n", "config.yaml")
    config, _ = load(path, None, overrides)
    return config.problem, config.data_warnings


def offered(text, values):
    """Each `key: value` in a message, as a setting for the command line."""
    found = re.findall(r"`(returns\.[\w.]+): ([^`]+)`", text)
    assert found, text
    return [f"{key}={values.get(value, value)}" for key, value in found]


@pytest.mark.parametrize(("files", "settings", "cause", "values"), ERRORS.values(), ids=ERRORS)
def test_each_setting_that_an_error_offers_ends_it(write, files, settings, cause, values):
    with pytest.raises(InputError, match=cause) as caught:
        problem_of(write, files, settings)
    for setting in offered(caught.value.remedy, values):
        problem, _ = problem_of(write, files, settings, [setting])
        assert np.isfinite(problem.returns.mean_at(0)).all()


@pytest.mark.parametrize(
    ("files", "doubt"),
    [
        ({"p.csv": RETURNS.to_csv()}, "by their signs"),
        ({"views.csv": "date,A\n2020-06-30,0.002\n"}, "are not used"),
        ({"views.csv": "date,A\n03.02.2020,0.002\n04.02.2020,0.003\n02.04.2020,0.001"}, "dots"),
    ],
)
def test_each_setting_that_a_warning_offers_changes_the_reading(write, files, doubt):
    before, warnings = problem_of(write, files, {})
    (warning,) = [text for text in warnings if doubt in text]
    for setting in offered(warning, {}):
        after, warnings = problem_of(write, files, {}, [setting])
        assert after.returns.mean_at(0)[0] != before.returns.mean_at(0)[0]
        assert not any(doubt in text for text in warnings)


def test_a_field_that_only_the_forecasts_have_is_theirs(write):
    files = {"views.csv": f"date,asset,ridge,forest\n{VIEW},A,0.001,0.002\n"}
    problem, _ = problem_of(write, files, {"field": "forest"})
    assert problem.returns.mean_at(0)[0] == pytest.approx(1.002)
