"""Child processes, in which OpenGL can crash without harm."""

import json
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from threading import Timer

# The child imports what the parent would, and leaves no core file if it crashes.
_START = """
import importlib, json, sys
sys.path[:] = json.loads(sys.argv[1])
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
getattr(importlib.import_module(sys.argv[2]), sys.argv[3])()
"""


def start_child(
    module: str, function: str, environment: Mapping[str, str] | None = None
) -> "subprocess.Popen[bytes]":
    """Call a function in a silent process that the terminal's Ctrl-C does not reach."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, json.dumps([*map(str, sys.path)]), module, function],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
    )


def await_reply(child: "subprocess.Popen[bytes]", seconds: float, request: bytes = b"") -> str:
    """What the child passes to `reply`, or nothing if it dies or hangs."""
    assert child.stdin and child.stdout
    timer = Timer(seconds, child.kill)
    timer.daemon = True
    timer.start()
    try:
        with suppress(OSError):
            child.stdin.write(request)
            child.stdin.flush()
            for line in child.stdout:
                if line.startswith(b"reply "):
                    return line[6:].decode().strip()
        return ""
    finally:
        timer.cancel()


def reply(text: str) -> None:
    print(f"\nreply {text}", flush=True)


def end_child(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()
