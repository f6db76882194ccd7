"""The picture that `femchemo run` leaves, drawn in a process of its own."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Self

from femchemo._base.errors import log
from femchemo._plotting.child import await_reply, end_child, reply, start_child

PICTURE = "picture.png"
_PATIENCE = 180  # seconds, after which a graphics driver is taken to hang


class PictureProcess:
    """Enter it before the run starts, so that the child's imports overlap with the run."""

    def __enter__(self) -> Self:
        self._child = None
        with suppress(OSError):
            self._child = start_child(__name__, "serve")
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            end_child(self._child)

    def draw(self, run_path: Path) -> Path | None:
        """Write the last frame's picture into the run folder. A failure is only a warning."""
        out = Path(run_path).absolute() / PICTURE
        try:
            if not self._drawn_by_child(out):
                from femchemo._plotting.picture import draw_last_frame

                draw_last_frame(out, with_opengl=False)
        except Exception as error:
            log.warning(f"The run is saved, but its picture could not be drawn: {error}")
            return None
        return out

    def _drawn_by_child(self, out: Path) -> bool:
        if not (self._child and self._child.stdin):
            return False
        try:
            self._child.stdin.write(json.dumps(str(out)).encode() + b"\n")
        except OSError:
            return False
        return await_reply(self._child, _PATIENCE) == "drawn"


def serve() -> None:
    """The child's work."""
    requests: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(json.loads(line))
        os._exit(0)  # The pipe closes when the parent ends, however it ends.

    Thread(target=listen, daemon=True).start()
    # Threads that wait for linear algebra would take time from the run.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        from femchemo._plotting.picture import draw_last_frame, warm_up

        with_opengl = warm_up()
        draw_last_frame(Path(requests.get()), with_opengl)
        reply("drawn")
    finally:
        os._exit(0)
