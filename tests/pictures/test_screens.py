"""A real window under Xvfb, and a real notebook kernel."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import ImageGrab


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb or xdotool is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "600x600x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


@contextmanager
def window_of(run, display, words):
    """Gives what moves the mouse, what awaits a condition on the picture, and the height."""
    environment = os.environ | {"DISPLAY": display, "PYVISTA_OFF_SCREEN": "false"}

    def xdotool(words):
        command = ["xdotool", *words.split()]
        return subprocess.check_output(command, env=environment, encoding="utf-8", timeout=100)

    def act(words):
        xdotool(words.replace("mousemove", f"mousemove --window {window}"))

    def await_picture(condition):
        for _ in range(600):
            seen = ImageGrab.grab((left, top, left + width, top + height), xdisplay=display)
            if condition(picture := np.array(seen.convert("RGB"), dtype=int)):
                return picture
            time.sleep(0.05)
        pytest.fail("the window does not show what it should")

    command = [sys.executable, "-m", "femchemo", "plot", run.path, "--width", "400", *words.split()]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as viewer:
        try:
            window = xdotool("search --sync --onlyvisible --name femchemo").strip()
            place = xdotool(f"getwindowgeometry --shell {window}").split()
            left, top, width, height = (int(entry.split("=")[1]) for entry in place[1:5])
            yield act, await_picture, height
            xdotool("key q")
            assert viewer.communicate(timeout=60)[1] == b"" and viewer.returncode == 0
        finally:
            viewer.kill()


def has_share(colours, share):
    return np.abs(255 * np.array(colormaps["viridis"](share)[:3]) - colours).max(axis=-1) < 6


def yellow_area(picture):
    """Left of the bar."""
    red, green, blue = picture[:, :320].T
    return ((red > 150) & (green > 150) & (blue < 80)).sum()


@pytest.mark.long
def test_the_slider_and_the_arrow_keys_go_through_time(square, display):
    with window_of(square, display, "--field t") as (act, await_picture, height):
        await_picture(lambda picture: has_share(picture[170, 170], 1.0))
        move, y = "mousemove", height - 14
        act(f"{move} 368 {y} mousedown 1 {move} 200 {y} {move} 34 {y} mouseup 1")
        await_picture(lambda picture: has_share(picture[170, 170], 0.0))
        act("key Right")
        await_picture(lambda picture: has_share(picture[170, 170], 0.5))


@pytest.mark.long
def test_a_slider_moves_the_level_of_an_isosurface(cube, display):
    words = "--field x --time 2 --style isosurface --levels 0.2"
    with window_of(cube, display, words) as (act, await_picture, height):
        assert not yellow_area(
            await_picture(lambda picture: picture[170, 170].min() in range(1, 200))
        )
        act(f"mousemove 360 {height - 13} click 1")
        await_picture(lambda picture: yellow_area(picture) > 5000)


@pytest.mark.long
@pytest.mark.parametrize("style", ["clip", "slices"])
def test_the_plane_can_be_dragged(cube, display, style):
    words = f"--field 1-y --time 2 --style {style} --through 0.5 0.5 0.5 --limits 0.5 0.6"
    with window_of(cube, display, words + " --view -55 10") as (act, await_picture, _):
        before = await_picture(lambda picture: picture[100, 140].min() in range(1, 200))
        act("mousemove 140 100 mousedown 1 mousemove 130 101 mousemove 60 108 mouseup 1")
        after = await_picture(lambda picture: yellow_area(picture) > yellow_area(before) + 8000)
        assert np.array_equal(before[:, :20], after[:, :20]), "the camera has not moved"


def test_a_notebook_gets_the_picture_inline(square, tmp_path):
    from jupyter_client.manager import KernelManager

    transport = "tcp" if sys.platform == "win32" else "ipc"
    manager = KernelManager(transport=transport)
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(100)
        code = f"import femchemo as fc; fc.open_run({str(square.path)!r}).plot('u')"
        client.execute_interactive(code, output_hook=messages.append, timeout=100)
        kept = "import pyvista; assert isinstance(_, pyvista.Plotter); _.camera.zoom(2)"
        assert client.execute_interactive(kept, timeout=100)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    (shown,) = [m["content"] for m in messages if m["msg_type"] not in ("status", "execute_input")]
    assert shown["data"]["image/png"].startswith("iVBOR")
    assert shown["data"]["text/html"].startswith("<iframe") and not list(tmp_path.glob("*.png"))
