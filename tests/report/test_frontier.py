import pandas as pd

from mpo.report.canvas import styled
from mpo.report.frontier import draw_frontier, frontier_figure


def sweep(**columns):
    table = pd.DataFrame(
        {
            "aversion": [2.0, 1.0, 3.0, 4.0],
            "policy": ["_x", "_x", "_x", None],
            "mean": [20.0, 30.0, 10.0, None],
            "mean_stderr": [1.0, 1.0, 1.0, None],
            "std": [5.0, 9.0, 2.0, None],
            "outcome": ["final wealth"] * 3 + [None],
            "error": [None] * 3 + ["infeasible"],
        }
    )
    return table.assign(**columns)


def test_the_line_follows_the_key_and_failures_are_counted():
    with styled():
        figure = frontier_figure(sweep(), ["aversion"])
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[9, 30], [5, 20], [2, 10]]
    assert [each.get_text() for each in figure.legends[0].get_texts()] == ["_x"]
    assert "1 run with no solution" in figure.get_supxlabel()


def test_values_that_look_like_formulas_are_drawn():
    table = sweep(name=["$\\broken{$", "$x$", "株", "=1+1"])
    assert draw_frontier(table, ["name", "aversion"]).startswith(b"\x89PNG")


def test_a_sweep_of_single_paths_says_why_it_is_empty():
    with styled():
        figure = frontier_figure(sweep(std=float("nan")), ["aversion"])
    assert "one path" in figure.get_supxlabel()
