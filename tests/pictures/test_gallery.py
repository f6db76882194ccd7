import re
import shlex
from pathlib import Path

from femchemo._cli.app import _app

DOCS = Path(__file__).parents[2] / "docs"


def test_each_picture_has_a_valid_command():
    page, made = (DOCS / "gallery.md").read_text("utf-8"), {"catalogue.png"}
    for command in re.findall(r"^femchemo (.*)$", page, re.MULTILINE):
        out = _app().parse_args(shlex.split(command))[1].arguments["out"]
        if out.suffix:
            made.add(out.name.replace(".html", ".png"))
    files = [path for path in (DOCS / "images").iterdir() if path.suffix in (".png", ".gif")]
    assert made == set(re.findall(r'src="images/(.*?)"', page))
    assert {path.name for path in files} == made | {"accuracy.png", "convergence.png"}
    assert sum(path.stat().st_size for path in files) < 2.8e6
