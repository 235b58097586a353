import subprocess
import sys

import pytest

import mpo
from mpo.report.verdict import verdict

COST = {"name": "cost", "maximise": False, "dollars": False}


def test_the_usual_verdict(stated):
    assert verdict(stated()) == (
        "No policy can expect more than $41.31 after costs and risk charges; adp earns "
        "$41.02 ± 0.01, at most 0.69% short of the best possible. "
        "The gap is $0.29, with a 95% interval of $0.28 to $0.30."
    )


def test_profit_leaves_out_the_initial_holdings(run):
    profit = -5000 - run.manifest["bounds"]["riccati"]["bound"]
    assert 100 < profit < 1000
    assert f"more than ${profit:.2f} " in verdict(run)


@pytest.mark.parametrize(
    ("figures", "said", "unsaid"),
    [
        ({"bound": 200, "cost": 204}, "lose less than $200.00 after", "earns"),
        ({"bound": 200, "cost": 204}, "adp loses $204.00 ± 0.01, at most 2% short", "-$"),
        ({"bound": -10, "cost": 5}, "at most $15.00 short", "% short"),
        ({"bound": 1e-13, "cost": 2}, "more than $0.000 after", "% short"),
        ({"bound": 10, "cost": 11, "measure": COST}, "a cost below 10.00", "$"),
        ({"bound": 10, "cost": 11, "measure": COST}, "at most 10% above", "earns"),
        ({"bound": -10, "cost": -10.01, "stderr": 0.1}, "at most 1.9% short", "beats"),
        ({"bound": -10, "cost": -9, "stderr": 0.5}, "at most 20% short", "at most 10%"),
        ({"bound": -10, "cost": -11}, "beats the bound", "at most"),
        ({"stderr": None}, "sampling error is unknown", "at most"),
        ({"converged": False}, "did not converge", "optimal"),
        (
            {"caveat": "it covers affine policies only"},
            "It covers affine policies only.",
            "No policy",
        ),
        ({"caveat": "a reference", "cost": -50}, "adp does better by $8.69", "beats"),
        ({"policy": {"bound_applies": False}}, "not compared", "41.31"),
        ({"policy": {"infeasible_paths": 3}}, "broke a limit on 3 of 64 paths", "at most"),
        ({"exact": "it is easy", "policy": {"optimal": True}}, "is optimal", "at most"),
        ({"exact": "it is easy", "policy": {"optimal": True}}, "it is easy", "gap"),
        ({"exact": "x", "converged": False, "policy": {"optimal": True}}, "at most", "optimal"),
    ],
)
def test_it_claims_only_what_the_figures_show(stated, figures, said, unsaid):
    text = verdict(stated(**figures))
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize(
    ("policy", "said"),
    [
        ({"unconverged": 2}, "did not converge on 2 of 256 trades"),
        ({"projected": 7}, "would have broken a limit on 7 of 256 trades"),
        ({"closing_excess": 1234.0}, "exceeded them by up to $1,234"),
        ({"precision_met": False}, "did not reach the precision"),
        ({"truncation_error": 0.25, "periods": 80}, "is about $0.25"),
    ],
)
def test_it_passes_on_what_weakens_the_result(stated, policy, said):
    assert said in verdict(stated(policy=policy))


def test_a_policy_that_breaks_limits_does_not_lead(stated):
    run = stated()
    policies = run.manifest["policies"]
    policies["cheat"] = policies["adp"] | {"cost": -60.0, "infeasible_paths": 64}
    assert "adp earns" in verdict(run)


def test_without_a_bound(stated):
    run = stated(policy={"best_gap": None})
    run.manifest.update(bounds={}, best_bound=None, default_bound=None)
    assert verdict(run).startswith("adp earns $41.02 ± 0.01 after costs and risk charges. The run")


def test_a_sampled_bound_carries_its_error(config, tmp_path):
    run = mpo.bound(config, "pathwise", paths=16, out=tmp_path, jobs=1).run
    entry = run.manifest["bounds"]["pathwise"]
    assert f"${-5000 - entry['bound']:.2f} ± " in verdict(run)
    assert "a sampled estimate" in verdict(run)


def test_a_back_test_alone(history):
    entry, text = history.manifest["backtests"]["buy_and_hold"], verdict(history)
    assert f"turned $1,000,000 into ${entry['final_wealth']:,.0f}" in text
    assert f"against {history.manifest['benchmark']['annual_return']:.1%} for ^GSPC" in text
    assert "No policy" not in text


def test_the_terminal_needs_no_heavy_import():
    heavy = "{'numpy', 'pandas', 'matplotlib'}"
    code = f"import sys, mpo.report.terminal; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
