"""Talking to the child processes in which OpenGL can crash without harm."""

import subprocess
from contextlib import suppress
from threading import Timer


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
                if line.startswith(b"reply ") and line.endswith(b"\n"):
                    return line[6:].decode().strip()
        return ""
    finally:
        timer.cancel()


def reply(text: str) -> None:
    print(f"\nreply {text}", flush=True)


def end_child(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()
