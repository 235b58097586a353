"""The report as one HTML file that needs no network and no script."""

from __future__ import annotations

import uuid
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from mpo.report import canvas, cautions, comparison, sections, text
from mpo.report.findings import Findings
from mpo.report.verdict import paragraphs, remarks
from mpo.store.journal import write_durably
from mpo.store.run import Run

LONGEST_CONFIG = 20_000  # characters


def write_page(runs: list[Run], path: Path) -> None:
    """A reader finds the earlier page or the whole new one, never a part."""
    content = _render([Findings(run) for run in runs]).encode()
    draft = path.with_name(f".{uuid.uuid4().hex}.html")
    try:
        write_durably(draft, content)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _plain(value: object) -> object:
    return value if isinstance(value, Markup) else text.printable(value)


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpo.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_plain,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def _render(runs: list[Findings]) -> str:
    with canvas.styled():
        described = list(map(_describe, runs, comparison.labels(runs)))
    compared = [comparison.results(runs), comparison.settings(runs)] if len(runs) > 1 else []
    return template("page.html").render(
        runs=described,
        compared=[table for table in compared if table.rows],
        scopes=list(dict.fromkeys(filter(None, map(cautions.scope, runs)))),
    )


def summary(found: Findings) -> dict[str, Any]:
    """The verdict and what qualifies it, as the templates take them."""
    (headline, *rest), *others = paragraphs(found)
    return {
        "headline": headline,
        "rest": [" ".join(part) for part in (rest, *others) if part],
        "warnings": found.run.manifest.get("warnings", []),
        "remarks": remarks(found),
    }


def _describe(found: Findings, label: str) -> dict[str, Any]:
    manifest, config = found.run.manifest, found.run.config_text
    if len(config) > LONGEST_CONFIG:
        config = f"{config[:LONGEST_CONFIG]}\n# The rest is in the run's config.yaml."
    return {
        "label": label,
        "subtitle": sections.subtitle(found),
        **summary(found),
        "tiles": list(sections.tiles(found)),
        "sections": sections.sections(found),
        "config": config.splitlines(),
        "seed": manifest["seed"],
        "problem": manifest["problem_hash"][:12],
        "versions": ", ".join(map(" ".join, manifest["versions"].items())),
    }
