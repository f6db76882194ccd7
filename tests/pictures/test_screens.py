"""A real window under Xvfb, and a real notebook kernel."""

import os
import shutil
import subprocess
import sys
import time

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


def test_the_slider_and_the_arrow_keys_go_through_time(square, display):
    environment = os.environ | {"DISPLAY": display, "PYVISTA_OFF_SCREEN": "false"}

    def xdotool(words):
        command = ["xdotool", *words.split()]
        return subprocess.check_output(command, env=environment, encoding="utf-8", timeout=100)

    def await_share(share):
        wanted = 255 * np.array(colormaps["viridis"](share)[:3])
        for _ in range(600):
            seen = ImageGrab.grab(xdisplay=display).getpixel((left + 170, top + 170))
            if np.abs(wanted - seen).max() < 6:
                return
            time.sleep(0.05)
        pytest.fail(f"the window shows {seen}, not {wanted}")

    words = ["plot", square.path, "--field", "t", "--width", "400"]
    command = [sys.executable, "-m", "femchemo", *words]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as viewer:
        try:
            window = xdotool("search --sync --onlyvisible --name femchemo").strip()
            place = xdotool(f"getwindowgeometry --shell {window}").split()
            left, top, _, height = (int(entry.split("=")[1]) for entry in place[1:5])
            await_share(1.0)
            move, y = f"mousemove --window {window}", height - 14
            xdotool(f"{move} 368 {y} mousedown 1 {move} 200 {y} {move} 34 {y} mouseup 1")
            await_share(0.0)
            xdotool("key Right")
            await_share(0.5)
            xdotool("key q")
            assert viewer.communicate(timeout=60)[1] == b"" and viewer.returncode == 0
        finally:
            viewer.kill()


def test_a_notebook_gets_the_picture_inline(square, tmp_path):
    from jupyter_client.manager import KernelManager

    transport = "tcp" if sys.platform == "win32" else "ipc"
    manager = KernelManager(transport=transport)
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(100)
        code = f"import femchemo as fc; fc.open_run({str(square.path)!r}).plot('u');"
        client.execute_interactive(code, output_hook=messages.append, timeout=100)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    (shown,) = [m["content"] for m in messages if m["msg_type"] not in ("status", "execute_input")]
    assert shown["data"]["image/png"].startswith("iVBOR")
    assert shown["data"]["text/html"].startswith("<iframe") and not list(tmp_path.glob("*.png"))
