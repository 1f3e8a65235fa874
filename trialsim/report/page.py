"""One self-contained HTML page, from headings, sentences, tables and figures."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from trialsim.files import replacing, write_text
from trialsim.report.table import Table

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("trialsim.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class Page:
    """All text is escaped, and figures are embedded as images, in which nothing runs."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[tuple[str, Any]] = []

    def add(self, kind: str, content: Any) -> None:
        """A "heading", "subheading", "paragraph", "code", "list", "cautions" or "story". Empty ones are left out."""
        if content:
            self._blocks.append((kind, content))

    def table(self, table: Table | None) -> None:
        self.add("table", table)

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
        self.add("figure", (base64.b64encode(image.getvalue()).decode(), caption))

    def write(self, path: Path) -> None:
        template = _TEMPLATES.get_template("page.html.jinja")
        write_text(path, template.render(title=self._title, subtitle=self._subtitle, blocks=self._blocks))


def save_figures(figures: Mapping[str, Figure], folder: Path) -> None:
    for name, figure in figures.items():
        for kind in ("png", "svg"):
            with replacing(folder / f"{name}.{kind}") as file:
                figure.savefig(file, format=kind)
