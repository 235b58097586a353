"""The manual is true: its examples run and print what it shows, and its reference is complete."""

import re

import pytest
import yaml

import mpo
import mpo.policies
from mpo.bounds.base import METHODS
from mpo.model.returns.base import ReturnModel
from mpo.model.term import Cost, Limit
from mpo.policies.base import Policy
from mpo.spec.schema import json_schema
from tools import api_reference
from tools.manual_examples import PAGES, ROOT, Excerpt, blocks, numbers, run_page

TERM_ROWS = re.findall(
    r"^\| (costs|constraints) \| `(.*?)` ", (ROOT / "docs/reference/terms.md").read_text(), re.M
)
REFRESH = "If the change is meant, run `python tools/manual_examples.py PAGE`."


def is_close(shown, printed):
    """Processors round differently, so a figure may move by 2%, or by 1 in its last place."""
    last_place = 10.0 ** -len(shown.partition(".")[2])
    return float(printed) == pytest.approx(float(shown), rel=0.02, abs=1.001 * last_place)


def is_true(excerpt):
    printed = excerpt.printed()
    return printed is not None and all(map(is_close, numbers(excerpt.shown), numbers(printed)))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_a_pages_examples_run(page, tmp_path):
    assert all(yaml.safe_load(text) for language, text in blocks(page) if language == "yaml")
    for excerpt in run_page(page, tmp_path):
        assert is_true(excerpt), f"{excerpt.shown}\nis not in\n{excerpt.output}\n{REFRESH}"


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("adp earns\n$1,000 ± 0.4", True),
        ("adp earns $1,100 ± 0.3", False),
        ("adp earns -$1,001 ± 0.3", False),
        ("adp earns $1,001 ± 0.5", False),
        ("mpc earns $1,001 ± 0.3", False),
    ],
)
def test_an_excerpt_needs_the_same_words_and_numbers(shown, expected):
    assert is_true(Excerpt(shown, "Verdict\nadp earns $1,001 ± 0.3, at most")) is expected


@pytest.mark.parametrize(("section", "example"), TERM_ROWS)
def test_each_terms_example_gives_a_bound(folder, section, example):
    config = {
        "horizon": 2,
        "capital": 1e6,
        "assets": ["IBM", "AAPL", "MSFT"],
        "returns": {"prices": "sample:stocks"},
        "costs": {"own_risk": {"type": "risk", "aversion": 1e-6}},
        "constraints": {},
    }
    free = mpo.bound(config, out="free").bound
    config[section] |= yaml.safe_load(example)
    assert mpo.bound(config).bound >= free - 1e-6 * abs(free)


def test_every_built_in_term_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    kinds = (Cost.registry | Limit.registry).values()
    assert not [kind.key for kind in kinds if not kind.custom and f"`{kind.key}" not in text]


def test_the_api_page_is_current():
    written = api_reference.PAGE.read_text(encoding="utf-8")
    assert written == api_reference.page(), "Run `python tools/api_reference.py`."


def test_the_api_page_has_every_public_name():
    members = {f"Result.{name}" for name in vars(mpo.Result) if not name.startswith("_")}
    assert {*mpo.__all__, *members} <= set(api_reference.NAMES)


@pytest.mark.parametrize("name", list(filter(api_reference.signature, api_reference.NAMES)))
def test_a_docstring_gives_every_parameter_and_the_result(name):
    sections = api_reference.sections(name)
    parameters = api_reference.signature(name).parameters
    listed = api_reference.entries(sections.get("Args", ""))
    assert {each for names in listed for each in names.split(", ")} == set(parameters)
    result = api_reference.find(name).__annotations__.get("return", "None")
    assert "Returns" in sections or not parameters or result == "None"


def test_the_config_page_has_every_key_policy_and_return_model():
    page = (ROOT / "docs/reference/config.md").read_text(encoding="utf-8")
    kinds = (Policy.registry | ReturnModel.registry).values()
    built_in = [kind.key for kind in kinds if kind.__module__.startswith("mpo.")]
    assert not [key for key in [*json_schema()["properties"], *built_in] if f"`{key}`" not in page]


def test_the_methods_page_has_every_bound():
    page = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    assert not [name for name in METHODS if f"`{name}`" not in page]


def test_no_text_installs_another_projects_package():
    """The name `mpo` on the package index is not ours."""
    files = [*PAGES, *(ROOT / "mpo").rglob("*.py")]
    command = re.compile(r"install (-\S+ )*['\"]?mpo\b")
    assert not [file for file in files if command.search(file.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
