"""What a page shows in the browser, for the fixture `visit` of the pictures' tests."""

import base64
import io

import numpy as np
from PIL import Image
from scipy import ndimage

DESKTOP, PHONE = {"width": 1000, "height": 700}, {"width": 360, "height": 640}
NOTE_TEXT = """
const pen = CanvasRenderingContext2D.prototype, { fillText, drawImage } = pen;
pen.drawImage = function (...given) { this.canvas.texts = []; drawImage.apply(this, given); };
pen.fillText = function (...given) {
  this.canvas.texts.push(given);
  if (this.getTransform().b) (this.canvas.rotated ??= []).push(given[0]);
  fillText.apply(this, given);
};
"""


def settle(page):
    page.wait_for_selector(".viewer:not([data-drawn])", state="detached")


def picture(page, number=0):
    settle(page)
    address = page.locator("canvas").nth(number).evaluate("canvas => canvas.toDataURL()")
    return base64.b64decode(address.partition(",")[2])


def pixels(page, number=0):
    layers = np.array(Image.open(io.BytesIO(picture(page, number)))).astype(int)
    return np.where(layers[..., 3:] > 127, layers[..., :3], 255)


def coloured_patch(page, number=0):
    """The largest patch of colour on a canvas. Thin lines do not divide it."""
    coloured = np.ptp(pixels(page, number), axis=2) > 25
    patches = ndimage.label(coloured | ndimage.binary_closing(coloured, iterations=2))[0]
    return patches == np.bincount(patches.ravel())[1:].argmax() + 1


def coloured_box(page, number=0):
    """The corners of that patch."""
    rows, columns = np.nonzero(coloured_patch(page, number))
    return np.array([[columns.min(), rows.max()], [columns.max(), rows.min()]])


def hover_text(page, place=(0.5, 0.5), number=0):
    """`place` counts from the lower left corner of the coloured part. None is deep inside it."""
    if place is None:
        depth = ndimage.distance_transform_cdt(coloured_patch(page, number))
        y, x = map(int, np.unravel_index(depth.argmax(), depth.shape))
    else:
        low, high = coloured_box(page, number)
        x, y = low + np.multiply(place, high - low)
    page.locator("canvas").nth(number).hover(position={"x": x, "y": y})
    return page.locator(".reading").nth(number).inner_text()


def reading(page, number=0):
    return float(hover_text(page, number=number).split()[-1])


def written(page):
    settle(page)
    return page.locator("canvas").first.evaluate("canvas => canvas.texts")
