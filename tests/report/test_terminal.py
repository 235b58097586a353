import re

import pytest

from mpo.report import costs, tables
from mpo.report.findings import Findings
from mpo.report.terminal import MODEL_TABLES, show
from mpo.report.verdict import verdict


def figure(cell):
    return float(re.sub(r"[$,]", "", cell.split(" ±")[0]))


@pytest.mark.parametrize("width", [40, 80])
def test_no_number_is_cut_however_many_policies(stated, capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    run = stated(bound=-4.1e9, cost=-4e9, stderr=1e6)
    policies = run.manifest["policies"]
    policies |= {f"policy_{n}": policies["adp"] | {"cost": -4e9 + n} for n in range(1, 9)}
    show([run], verbose=True)
    out = capsys.readouterr().out
    assert width < 80 or max(map(len, out.splitlines())) <= width
    for table in (describe(Findings(run)) for describe in MODEL_TABLES):
        for row in table.rows:
            assert all(cell in out for i, cell in enumerate(row) if not table.is_prose(i))


def test_the_verdict_leads_and_names_stay_text(run, capsys):
    show([run], verbose=True)
    out = capsys.readouterr().out
    assert " ".join(out.split()).startswith(verdict(run))
    assert "[red]" in out
    assert "<b>x</b>" in out


def test_one_table_is_printed_unless_all_are_asked_for(stated, capsys):
    run = stated()
    run.manifest["policies"]["other"] = run.manifest["policies"]["adp"] | {"infeasible_paths": 3}
    show([run])
    out = capsys.readouterr().out
    assert len([line for line in out.splitlines() if line.startswith("─")]) == 1
    assert "95% interval of gap" in out
    assert "other broke a limit on 3" in out
    assert "--verbose" in out
    show([run], verbose=True)
    assert "Cost breakdown" in capsys.readouterr().out


def test_warnings_go_to_stderr_without_control_characters(stated, capsys):
    run = stated(solver="a\x1b[2Jb", policy={"details": {"x\x07": "y\x9b"}})
    run.manifest.update(warnings=["look\x1b]0;out"], notes=["mind\rthis"], name="\x1b[1m")
    show([run], verbose=True)
    show([run, stated()])
    out, err = capsys.readouterr()
    assert "Warning: look?]0;out" in err
    assert "look" not in out
    assert "mind?this" in out
    assert (out + err).replace("\n", "").isprintable()


def test_the_breakdown_adds_up_to_the_profit(run):
    *parts, total = (figure(row[1]) for row in costs.breakdown(Findings(run)).rows)
    assert total == pytest.approx(-5000 - run.manifest["policies"]["adp"]["cost"], abs=0.01)
    assert sum(parts) == pytest.approx(total, abs=0.03)
    assert all(part < 0 for part in parts[1:])


def test_a_difference_names_the_better_policy_first(run):
    ((better, worse, lead, _),) = tables.differences(Findings(run)).rows
    entries = run.manifest["policies"]
    assert (better, worse) == ("adp", "_x")
    assert figure(lead) == pytest.approx(entries["_x"]["cost"] - entries["adp"]["cost"], abs=0.01)


def test_there_is_no_gap_to_a_bound_that_does_not_apply(stated):
    table = tables.policies(Findings(stated(policy={"bound_applies": False})))
    assert table.header == ["Policy", "Profit"]


def test_chances_are_shares_and_an_unseen_one_is_a_count(stated):
    statistics = {
        "chance_of_loss": {"mean": 0.25, "stderr": 0.054},
        "chance_of_ruin": {"mean": 0.0, "stderr": 0.0},
    }
    table = tables.statistics(Findings(stated(policy={"statistics": statistics})))
    assert table.rows == [["Chance of loss", "25.0% ± 5.4"], ["Chance of ruin", "0 in 64 paths"]]


def test_a_back_test_stands_beside_its_benchmark(history, capsys):
    show([history])
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "Final wealth" in line)
    entries = history.manifest["backtests"]["buy_and_hold"], history.manifest["benchmark"]
    assert line.split()[2:] == [f"${entry['final_wealth']:,.0f}" for entry in entries]
