"""Reading colours and text back from pictures."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from femchemo._base.fronts import behind
from femchemo._pictures.options import Options
from femchemo._pictures.subject.sources import of_run

VIRIDIS = colormaps["viridis"](np.linspace(0, 1, 256))[:, :3] * 255


def pixels(path):
    with Image.open(path) as image:
        return np.array(image.convert("RGB"))


def colour_at(drawn, image, point, panel=0):
    if isinstance(drawn, Figure):
        x, y = drawn.axes[panel].transData.transform(point)
    else:
        renderer = drawn.renderers[panel]
        renderer.SetWorldPoint(*np.pad(point, (0, 3 - len(point))), 1)
        renderer.WorldToDisplay()
        x, y, _ = renderer.GetDisplayPoint()
    return image[len(image) - 1 - int(y), int(x)].astype(float)


def share_at(*place):
    distances = np.linalg.norm(VIRIDIS - colour_at(*place), axis=1)
    assert distances.min() < 14, "the colour is not on the bar"
    return distances.argmin() / 255


def texts(plotter):
    renderers = plotter.render_window.GetRenderers()
    actors = [actor for renderer in renderers for actor in renderer.GetViewProps()]
    return [actor.GetInput() for actor in actors if actor.IsA("vtkTextActor")]


def subject_of(run, **options):
    return of_run(behind(run), Options.checked(out="a.png", **options))
