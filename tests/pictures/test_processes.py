"""The picture of `femchemo run`, and machines without OpenGL."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from femchemo._pictures.background import PictureProcess

linux = pytest.mark.skipif(sys.platform != "linux", reason="hides libraries the Linux way")

WITHOUT_OPENGL = """
import sys
import femchemo as fc
from femchemo._cli import main
from femchemo._pictures.background import PictureProcess

flat, solid = sys.argv[1:]
print(type(fc.open_run(flat).plot(out="flat.png", width=300)).__name__)
print(main(["plot", solid, "--out", "solid.png"]), main(["plot", solid, "--out", "solid.html"]))
with PictureProcess() as painter:
    painter.draw(solid)
"""


def is_colourful(path):
    with Image.open(path) as image:
        return (np.ptp(np.array(image.convert("RGB")), axis=2) > 50).mean() > 0.05


@pytest.mark.parametrize("run", ["square", "cube"])
def test_the_child_draws(request, run, opengl, monkeypatch):
    monkeypatch.delattr("femchemo._pictures.charts.chart.Chart")
    with PictureProcess() as painter:
        assert is_colourful(painter.draw(request.getfixturevalue(run).path))


def test_a_picture_that_is_begun_early_is_that_of_the_finished_run(cli, small):
    assert cli("run", small, "--out", "run")[0] == 0
    early = Path("run/picture.png").read_bytes()
    with PictureProcess() as painter:
        assert painter.draw(Path("run")).read_bytes() == early


def test_a_crashed_child_is_stood_in_for(peaks):
    with PictureProcess() as painter:
        painter._child.kill()  # noqa: SLF001
        assert is_colourful(painter.draw(peaks.path))


def test_a_picture_that_fails_is_a_warning(tmp_path, caplog):
    with PictureProcess() as painter:
        assert painter.draw(tmp_path) is None
    assert "could not be drawn" in caplog.text


@linux
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_the_child_ends_in_silence_with_its_parent(ending):
    script = (
        # A shell's background jobs start with SIGINT ignored.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import sys, time; from femchemo._pictures.background import PictureProcess\n"
        "assert 'numpy' not in sys.modules\n"
        "try:\n"
        "    with PictureProcess(): print(flush=True); time.sleep(100)\n"
        "except KeyboardInterrupt: pass"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        (child,) = psutil.Process(parent.pid).children()
        parent.send_signal(getattr(signal, ending))
        assert parent.communicate(timeout=60) == (b"", b"")
    for _ in range(600):
        if not psutil.wait_procs([child], 0.1)[1] or child.status() == psutil.STATUS_ZOMBIE:
            return
    pytest.fail("the child lives on")


@linux
def test_without_opengl_nothing_crashes(square, cube, python, tmp_path):
    # The loader takes the first file of a library's name, and gives up if that is empty.
    for library in ("EGL", "GL", "GLX", "OpenGL", "OSMesa"):
        for version in ("", ".0", ".1", ".6", ".8"):
            Path(f"lib{library}.so{version}").touch()
    done = python(WITHOUT_OPENGL, square.path, cube.path, LD_LIBRARY_PATH=str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Figure\n") and done.stdout.endswith("2 0\n")
    assert "apt install libosmesa6" in done.stderr
    assert is_colourful("flat.png") and is_colourful(cube.path / "picture.png")
    assert not Path("solid.png").exists()
