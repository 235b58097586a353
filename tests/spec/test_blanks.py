"""A key with no value is refused in a config, and removed by `null` in --set or by None."""

import pytest
import yaml

import mpo
from mpo.spec.config import Config
from tests.conftest import SMALL

FREE = SMALL.replace("constraints:\n  long_only: true\n", "")
BLANKS = [
    ("long_only: true", "long_only:{}", "line 11, constraints.long_only"),
    ("horizon: 6", "horizon: 6\nterminal:{}", "line 2, terminal"),
    ("paths: 48", "paths: 48, seed:{} ", "line 12, simulation.seed"),
    ("returns:", "returns:\n  riskless:{}", "line 4, returns.riskless"),
    ("long_only: true", "position: {{min: 0, max:{} }}", "line 11, constraints.position.max"),
    ("horizon: 6", "policies:\n- mpc:\n    lookahead:{}\nhorizon: 6", "policies[0].mpc.lookahead"),
]


@pytest.mark.parametrize("blank", ["", " null", " ~"])
@pytest.mark.parametrize(("old", "new", "place"), BLANKS)
def test_a_key_with_no_value_is_refused(folder, cli, old, new, place, blank):
    (folder / "bad.yaml").write_text(SMALL.replace(old, new.format(blank)))
    error = cli("check", "bad.yaml", status=2)
    assert place in error
    assert "has no value" in error


@pytest.mark.parametrize("setting", ["terminal=", "constraints={long_only: }"])
def test_a_setting_with_no_value_is_refused(cli, setting):
    assert "has no value" in cli("check", "small.yaml", "--set", setting, status=2)


def test_null_and_none_remove_a_key(folder):
    (folder / "free.yaml").write_text(FREE)
    free = mpo.check("free.yaml")["terms"]
    assert "long_only" not in free
    assert mpo.check("small.yaml", overrides=["constraints.long_only=null"])["terms"] == free
    assert mpo.check("small.yaml", overrides={"constraints": None})["terms"] == free
    assert mpo.check(yaml.safe_load(SMALL) | {"constraints": {"long_only": None}})["terms"] == free
    with_cash = ["returns.riskless.rate=0", "returns.riskless=null"]
    assert mpo.check("small.yaml", overrides=with_cash)["assets"] == ["A", "B", "C"]


def test_the_copy_of_a_config_lacks_the_keys_that_were_removed(folder):
    copy = Config("small.yaml", ["constraints.long_only=null"]).snapshot["config.yaml"]
    assert yaml.safe_load(copy)["constraints"] == {}


def test_a_policy_with_none_for_options_is_still_run():
    config = yaml.safe_load(SMALL) | {"policies": {"mpc": None}}
    assert mpo.check(config)["policies"] == ["mpc"]
