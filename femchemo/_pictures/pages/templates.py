"""Self-contained HTML pages. Every value is escaped on its way in."""

from pathlib import Path
from typing import Any

import jinja2

from femchemo._base.errors import log
from femchemo._pictures.pages.packing import pack
from femchemo._pictures.subject.subject import Subject

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("assets")),
    autoescape=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def view_page(subject: Subject, share: float = 1) -> str:
    if subject.style == "volume":
        log.warning("A page cannot show a volume, so it shows isosurfaces.")
    data = pack(subject, share)
    if data["note"]:
        log.info(data["note"])
    return render("view.html", title=subject.title, notice=subject.notice, data=data)
