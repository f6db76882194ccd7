"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "meshes/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def page_name(page):
    return str(page.relative_to(ROOT))


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("femchemo")]


def check_scenario(text, name):
    if {"mesh", "model", "time"} <= tomllib.loads(text).keys():
        Path(name).write_text(text, encoding="utf-8")
        scenario = fc.Scenario.load(name)
        new_simulation(behind(scenario)).advance(behind(scenario).time.end)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_code_blocks(page, cli):
    from femchemo._cli.app import _app

    names = {}
    for mark, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if mark == "not run":
            if language == "python":
                compile(text, page.name, "exec")
            for command in commands(text):
                _app().parse_args(command, exit_on_error=False)
        elif language == "python":
            exec(text.replace("end=20)", "end=0.1)") if mark == "first example" else text, names)
        elif language == "toml":
            check_scenario(text, mark.removeprefix("file: ") or "block.toml")
        elif language == "sh":
            for command in commands(text):
                status, _, errors = cli(*command)
                assert status == 0, (command, errors)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'\]\(([^)\s]+)\)|src="([^"]+)"', BLOCK.sub("", text)):
        target, _, anchor = "".join(link).partition("#")
        if "://" not in target:
            path = page.parent / target if target else page
            assert path.exists(), link
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page_name(page) for page in PAGES[1:] if page_name(page) not in readme] == []


def test_pictures_stay_small():
    assert sum(path.stat().st_size for path in ROOT.glob("docs/images/*")) < 3e6


def test_the_architecture_names_every_package_and_only_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    packages = {path.parent.name for path in ROOT.glob("femchemo/*/__init__.py")}
    assert set(re.findall(r"^\| `(_\w+)` \|", text, re.MULTILINE)) == packages
    for name in re.findall(r"`(\w+/[\w/.]*)`", text):
        assert (ROOT / name).exists() or (ROOT / "femchemo" / name).exists(), name
