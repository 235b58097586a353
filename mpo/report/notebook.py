"""A run as a notebook shows it: the verdict, and the page's main tables and plots."""

from __future__ import annotations

from mpo.report import canvas, cautions, sections
from mpo.report.findings import Findings
from mpo.report.page import summary, template
from mpo.store.run import Run


def notebook_html(run: Run) -> str:
    """A fragment whose style reaches nothing outside it."""
    found = Findings(run)
    with canvas.styled():
        shown = sections.filled(sections.leading(found))
    described = summary(found) | {"sections": shown}
    return template("notebook.html").render(run=described, scope=cautions.scope(found))
