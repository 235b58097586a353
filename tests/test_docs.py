"""The manual's commands and examples run, in the order in which a page gives them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import mpo
from mpo.model.term import Cost, Limit

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TERM_ROWS = re.findall(
    r"^\| (costs|constraints) \| `(.*?)` ", (ROOT / "docs/reference/terms.md").read_text(), re.M
)


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_a_pages_examples_run(page, tmp_path):
    """A block whose first line is `# name.ext` is that file."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    folder, environment = tmp_path, os.environ | {"PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    for number, (language, text) in enumerate(blocks(page)):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            (folder / named[1]).write_text(text)
        elif language == "yaml":
            assert yaml.safe_load(text)
        elif not text.startswith("make "):
            if text.startswith("mpo init") and (folder / "config.yaml").exists():
                (folder := tmp_path / str(number)).mkdir()
            line = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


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
