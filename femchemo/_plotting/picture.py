"""The last frame's main picture."""

from pathlib import Path

from matplotlib.figure import Figure

from femchemo._results.run import Run


def warm_up() -> bool:
    return False


def draw_last_frame(out: Path, with_opengl: bool) -> None:
    run = Run(out.parent)
    points, values = run.frame_mesh.points, run.field(run.fields[0])
    figure = Figure()
    y = points[:, 1] if points.shape[1] > 1 else values
    figure.subplots().scatter(points[:, 0], y, c=values)
    figure.savefig(out)
