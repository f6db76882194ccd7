"""The picture that `femchemo run` leaves, drawn in a process of its own.

Matplotlib draws all that is flat: loading VTK and OpenGL would take longer than a short run.
"""

import gc
import os
import pickle
from base64 import b64decode, b64encode
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue
from subprocess import Popen
from threading import Thread
from typing import TYPE_CHECKING, Self

from femchemo._base.disk.output_files import writing
from femchemo._base.errors import log
from femchemo._base.machine.child_processes import start_child, take_input
from femchemo._pictures.scenes.child_messages import await_reply, end_child, reply

if TYPE_CHECKING:
    from femchemo._pictures.subject.subject import Subject
    from femchemo._store.stored_run import StoredRun

PICTURE = "picture.png"
_FONT = 26  # pixels; a larger picture would hold up the end of a short run
_PATIENCE = 180  # seconds, after which a graphics driver is taken to hang


class PictureProcess:
    """Enter it before the run starts, so that the child's imports overlap with the run."""

    def __enter__(self) -> Self:
        self._child: Popen[bytes] | None = None
        self._subject: Subject | None = None
        self._reply: Future[str] | None = None
        with suppress(OSError):
            # Threads that wait for linear algebra would take time from the run.
            self._child = start_child(__name__, "serve", {"OPENBLAS_NUM_THREADS": "1"})
        return self

    def __exit__(self, *_: object) -> None:
        if self._child:
            end_child(self._child)
        self._child = None

    def begin(self, run: "StoredRun") -> None:
        """Start on the picture of a run that has its last frame, and return at once."""
        # A picture in 3D waits, so that VTK's memory does not add to the simulation's.
        if run.mesh.points.shape[1] < 3:
            with suppress(Exception):  # `draw` tries again, and reports the failure.
                self._request(replace(_last_frame(run), notice=""))

    def draw(self, run_path: Path) -> Path | None:
        """Write the last frame's picture into the run folder. A failure is only a warning."""
        from femchemo._store.stored_run import StoredRun

        out = Path(run_path).absolute() / PICTURE
        try:
            subject = self._subject or self._request(_last_frame(StoredRun(out.parent)))
            with writing(out) as scratch:
                png = b64decode(self._reply.result()) if self._reply else b""
                self.__exit__()
                scratch.write_bytes(png or _draw(subject, ""))
        except Exception as error:
            log.warning(f"The run is saved, but its picture could not be drawn: {error}")
            return None
        return out

    def _request(self, subject: "Subject") -> "Subject":
        if self._child and not subject.run:
            # Wrapped, so that the child can take it in before its imports are done.
            request = pickle.dumps(pickle.dumps(subject.portable()))
            waiter = ThreadPoolExecutor(1)
            self._reply = waiter.submit(await_reply, self._child, _PATIENCE, request)
            waiter.shutdown(wait=False)
        self._subject = subject
        return subject


def _last_frame(run: "StoredRun") -> "Subject":
    from femchemo._pictures.options import Options
    from femchemo._pictures.subject.sources import of_run

    return of_run(run, Options(out=run.path / PICTURE))


def _draw(subject: "Subject", renderer: str) -> bytes:
    from femchemo._pictures.output import as_png, drawn_by

    return as_png(drawn_by(renderer, subject, _FONT))


def serve() -> None:
    """The child's work."""
    requests: SimpleQueue[bytes] = SimpleQueue()
    pipe = take_input()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(pipe))
        finally:
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    try:
        gc.disable()  # The process is short-lived, and its imports leave no garbage.
        import femchemo._pictures.charts.chart  # noqa: F401
        from femchemo._pictures.scenes.opengl import try_renderer

        subject = pickle.loads(requests.get())
        reply(b64encode(_draw(subject, try_renderer() if subject.is_3d else "")).decode())
    finally:
        os._exit(0)
