import base64
import html
import re
from xml.etree import ElementTree

import pandas as pd
import pytest

import mpo
from mpo.report import bands, canvas, charts, fans
from mpo.report.findings import Findings
from mpo.report.page import write_page
from mpo.report.verdict import sentences


def written(runs, folder):
    write_page(runs, folder / "report.html")
    assert [path.name for path in folder.iterdir()] == ["report.html"]
    return (folder / "report.html").read_text(encoding="utf-8")


def plot_text(source):
    picture = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    return [each.text for each in picture.iter("{http://www.w3.org/2000/svg}text")]


def titles(page):
    return [html.unescape(each) for each in re.findall(r'alt="Plot: ([^"]*)"', page)]


@pytest.fixture(scope="module")
def page(run, tmp_path_factory):
    return written([run], tmp_path_factory.mktemp("page"))


def test_it_has_the_verdict_the_plots_and_the_config(run, page):
    assert sentences(Findings(run))[0] in html.unescape(page)
    assert "The bound holds for the model, not for the market." in page
    assert {"Profit, path by path", "Leverage", "Cumulative cash taken out"} < set(titles(page))
    assert "\nhorizon: 4\n" in page


def test_it_needs_nothing_else(run, page):
    assert all(each.startswith("data:") for each in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "<script" not in page
    assert str(run.folder) not in page


def test_names_stay_text(page, names):
    assert "<b>" not in page
    assert set(names) < set(titles(page))


def test_names_stay_text_in_a_plot(names):
    with canvas.styled():
        chart = canvas.finish(canvas.named_rows([*names, "a\x00b", "株"]), "")
    assert {*names, "a?b", "株"} < set(plot_text(chart.source))


@pytest.mark.parametrize(
    ("ticks", "labels"),
    [
        ([0, 2.5e6, 5e6], ["$0", "$2.5M", "$5.0M"]),
        ([2745.5, 2746], ["$2,745.5", "$2,746.0"]),
        ([-0.002, 0.002], ["−$0.002", "$0.002"]),
    ],
)
def test_tick_labels_are_exact(ticks, labels):
    assert canvas.Ticks("$").format_ticks(ticks) == labels


def test_a_large_percentage_is_written_out():
    assert canvas.Ticks(suffix="%").format_ticks([500, 1000]) == ["500%", "1,000%"]


def test_a_bound_that_does_not_apply_is_not_drawn(stated):
    with canvas.styled():
        (chart,) = charts.outcomes(Findings(stated(policy={"bound_applies": False})))
    assert [key.label for key in chart.legend] == ["adp"]


def test_a_linear_system_has_no_money(system, tmp_path):
    page = written([system], tmp_path)
    assert {"state_1", "input_1", "Cumulative cost"} < set(titles(page))
    assert not re.search(r"\$|Leverage|cash", page)


def test_runs_compare_side_by_side(config, history, tmp_path):
    runs = [
        mpo.bound(config | {"horizon": horizon}, out=tmp_path / name).run
        for horizon, name in ((2, "<i>short"), (3, "long"))
    ]
    page = written([*runs, history], tmp_path / "page")
    assert '<th scope="col">&lt;i&gt;short</th><th scope="col">long</th>' in page
    assert re.search(r">horizon</th><td[^>]*>2</td><td[^>]*>3</td>", page)
    assert "different problems" in page
    assert {"Wealth", "Drawdown"} < set(titles(page))


def test_many_assets_and_one_path(config, tmp_path):
    size = 60
    covariance = [[0.004 * (i == j) for j in range(size)] for i in range(size)]
    returns = {"model": "moments", "mean": 0.01, "covariance": covariance}
    many = config | {"assets": [f"A{n}" for n in range(size)], "returns": returns, "horizon": 1}
    run = mpo.simulate(many, "adp", paths=1, out=tmp_path / "run", jobs=1).run
    page = written([run], tmp_path / "page")
    assert sum(title in many["assets"] for title in titles(page)) == fans.MOST_PLOTS
    assert len(bands.no_trade(Findings(run), "adp").rows) == bands.MOST_ROWS
    assert "sampling error is unknown" in page


def test_a_failed_write_names_the_page_and_leaves_no_draft(history, tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(OSError, match=r"report\.html"):
        write_page([history], tmp_path / "report.html")
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_target_wealth_leads_with_wealth_and_its_chances(config, tmp_path):
    saving = {key: config[key] for key in ("version", "horizon", "assets", "initial", "returns")}
    saving |= {
        "objective": {"type": "target_wealth", "target": 5500, "shortfall_level": 5000},
        "costs": {"spread": {"rate": 0.001}},
    }
    run = mpo.simulate(saving, "buy_and_hold", paths=64, out=tmp_path / "run", jobs=1).run
    page, final = written([run], tmp_path / "page"), run.table("paths/buy_and_hold")["final_wealth"]
    assert {"Wealth under buy_and_hold", "Final wealth, path by path"} < set(titles(page))
    assert f"final wealth averages ${final.mean():,.0f} ± " in page
    assert f"the chance of ending below $5,000 is {(final < 5000).mean():.1%} ± " in page
    assert "Chance of negative wealth" in page
    assert "No policy" not in page


@pytest.mark.parametrize("end", ["2020-04-01", "2020-06-01"], ids=["one date", "ruin"])
def test_a_short_or_ruined_back_test_is_drawn(tmp_path, end):
    dates = pd.date_range("2019-12-01", periods=7, freq="MS", name="date")
    prices = {"A": [100.0, 102, 101, 104, 105, 60, 62], "B": [50.0, 51, 49, 50, 52, 53, 51]}
    config = {
        "horizon": 1,
        "capital": 1e6,
        "account": {"borrow_rate": 0},
        "benchmark": "equal",
        "returns": {"prices": pd.DataFrame(prices, dates)},
        "costs": {"risk": {"aversion": 1e-6}},
        "policies": {"fixed_weights": {"weights": [4, -1]}},
        "backtest": {"min_history": 3, "end": end},
    }
    run = mpo.backtest(config, out=tmp_path / "run").run
    page = written([run], tmp_path / "page")
    assert ("lost all its wealth" in page) == (end == "2020-06-01")
    assert titles(page)[0] == "Wealth"
    assert "</i>Short</li>" in page
