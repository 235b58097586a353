"""A mangled config gives a result or a clear error, and never another exception."""

import contextlib
import copy

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mpo
from mpo.experiment.examples import example
from mpo.spec.config import KEYS, Config
from tests.conftest import SMALL
from tests.problems import TERMS, random_config

BASES = [
    yaml.safe_load(example(name).read_text()) for name in ("execution", "scalar", "retirement")
]
BASES += [
    random_config(1, TERMS),
    yaml.safe_load(SMALL) | {"policies": [{"mpc": {"lookahead": 2}}]},
]
WORDS = st.sampled_from(
    [*KEYS, "by_period", "file", "type", "A", "hold", "infinite", "diagonal", "model"]
)
SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 9), st.floats(), st.text(max_size=4), WORDS
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)
seeded = settings(
    max_examples=400,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def places(node):
    keys = (
        list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    )
    for key in keys:
        yield node, key
        yield from places(node[key])


def read(path):
    with contextlib.suppress(mpo.InputError):
        config = Config(path)
        assert len(config.problem.stages()) == config.problem.horizon + 1
        assert config.snapshot["config.yaml"]


@seeded
@given(st.sampled_from(range(len(BASES))), st.integers(0, 10**6), VALUES, st.none() | WORDS)
@pytest.mark.filterwarnings("error")
def test_any_value_anywhere(tmp_path, base, place, value, key):
    config = copy.deepcopy(BASES[base])
    found = list(places(config))
    node, name = found[place % len(found)]
    node[key if key and isinstance(node, dict) else name] = value
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    read(tmp_path / "c.yaml")


@seeded
@given(
    st.integers(0, len(SMALL)),
    st.integers(0, 6),
    st.binary(max_size=4) | st.text("&*:-[]{}!|?%\t\n '", max_size=3).map(str.encode),
)
def test_any_bytes_anywhere(tmp_path, start, length, patch):
    content = SMALL.encode()
    (tmp_path / "c.yaml").write_bytes(content[:start] + patch + content[start + length :])
    read(tmp_path / "c.yaml")
