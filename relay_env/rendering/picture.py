"""Draw a scene as an RGB image of a constant size."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from relay_env.frame.protocol import Gauge
from relay_env.rendering.model_scene import ModelScene
from relay_env.rendering.scene import Link, Scene, caption, fullness

WIDTH, HEIGHT = 640, 368
UL_COLOUR, DL_COLOUR = "#0072B2", "#D55E00"
_INK, _IDLE = "#222222", "#DDDDDD"
_ZOOM = 2  # drawn larger and reduced, since Pillow does not smooth lines
_NODE_RADIUS = 22
_ROW = 24  # pixels for each user's queues, below the rest
_HALF_BAR = 10.0  # bits per symbol that fill half of a user's bar
# Points are complex numbers, x + iy in pixels.
_RELAY, _BS = 330 + 85j, 580 + 200j


def draw_picture(scene: Scene | ModelScene) -> NDArray[np.uint8]:
    """The scene as pixels (height, width, 3)."""
    if isinstance(scene, ModelScene):
        return _draw_model(scene)
    rows = len(scene.users_shown()) + 1 if scene.user_gauges else 0
    image = Image.new("RGB", (WIDTH * _ZOOM, (HEIGHT + rows * _ROW) * _ZOOM), "white")
    pen = ImageDraw.Draw(image)
    users = _user_places(scene)
    places = users | {"R": _RELAY, "B": _BS}
    user_links = [(at, hub) for at in users.values() for hub in (_RELAY, _BS)]
    for start, end in [(_RELAY, _BS), *user_links]:
        pen.line(_pixels(start, end), fill=_IDLE, width=_ZOOM)
    for link in scene.links:
        _draw_link(pen, link, places[link.sender], places[link.receiver])
    for name, place in places.items():
        corner = _NODE_RADIUS * (1 + 1j)
        pen.ellipse(_pixels(place - corner, place + corner), "white", _INK, 2 * _ZOOM)
        _write(pen, place, name, size=15 if len(name) < 4 else 12)
    _write(pen, 16 + 22j, scene.title, anchor="lm", size=17)
    more = f"{len(users)} of {scene.users} users shown; " if len(users) < scene.users else ""
    _write(pen, WIDTH - 16 + 22j, f"{more}rates in bit/s/Hz", anchor="rm", size=12)
    _draw_gauge(pen, scene.gauges[0], 16 + 340j, UL_COLOUR)
    _draw_gauge(pen, scene.gauges[1], 336 + 340j, DL_COLOUR)
    if rows:
        _draw_user_queues(pen, scene)
    return np.array(image.reduce(_ZOOM))


def _draw_model(scene: ModelScene) -> NDArray[np.uint8]:
    """A model says nothing of where its nodes are, so this shows its flows and its buffers."""
    height = 4 * _ROW + 2 * _ROW * ((len(scene.gauges) + 1) // 2)
    image = Image.new("RGB", (WIDTH * _ZOOM, height * _ZOOM), "white")
    pen = ImageDraw.Draw(image)
    _write(pen, 16 + 22j, scene.title, anchor="lm", size=17)
    _write(pen, 16 + 54j, scene.flows, UL_COLOUR, anchor="lm", size=13)
    for place, gauge in enumerate(scene.gauges):
        row, column = divmod(place, 2)
        _draw_gauge(pen, gauge, complex(16 + 320 * column, (4.5 + 2 * row) * _ROW), UL_COLOUR)
    return np.array(image.reduce(_ZOOM))


def _user_places(scene: Scene) -> dict[str, complex]:
    shown = scene.users_shown()
    gap = min(120, 208 / max(len(shown) - 1, 1))
    return {
        f"U{user}": complex(60, 180 + gap * (row - (len(shown) - 1) / 2))
        for row, user in enumerate(shown)
    }


def _draw_link(pen: ImageDraw.ImageDraw, link: Link, start: complex, end: complex) -> None:
    colour = UL_COLOUR if link.uplink else DL_COLOUR
    along = (end - start) / abs(end - start)
    aside = along * -1j  # each direction keeps to its own side of a shared link
    start += along * (_NODE_RADIUS + 4) + aside * 6
    end += -along * (_NODE_RADIUS + 4) + aside * 6
    neck = end - along * 14
    pen.line(_pixels(start, neck), fill=colour, width=round(_ZOOM * (2 + min(link.rate, 8) / 2)))
    pen.polygon(_pixels(end, neck + aside * 7, neck - aside * 7), fill=colour)
    label = f"{'UL' if link.uplink else 'DL'} {link.rate:.2f}"
    # The label goes right of the middle, since the links cross each other on the left.
    left, right = sorted((start, end), key=lambda point: point.real)
    _write(pen, 0.35 * left + 0.65 * right + aside * 26, label, colour)


def _draw_gauge(pen: ImageDraw.ImageDraw, gauge: Gauge, corner: complex, colour: str) -> None:
    width, height = 288, 14j
    if fullness(gauge):
        pen.rectangle(_pixels(corner, corner + width * fullness(gauge) + height), fill=colour)
    pen.rectangle(_pixels(corner, corner + width + height), outline=_INK, width=_ZOOM)
    label = f"Relay buffer, {gauge.label}" if gauge.low is None else gauge.label
    _write(pen, corner - 11j, label, anchor="lm", size=13)
    _write(pen, corner + width - 11j, caption(gauge), anchor="rm", size=13)


def _draw_user_queues(pen: ImageDraw.ImageDraw, scene: Scene) -> None:
    width, height, first = 96, 12j, 56 + (HEIGHT + 8) * 1j
    for column, gauge in enumerate(scene.user_gauges[0]):
        _write(pen, first + 144 * column, gauge.label, anchor="lm", size=13)
    for row, user in enumerate(scene.users_shown()):
        corner = first + (row * _ROW + 14) * 1j
        _write(pen, corner - 40 + height / 2, f"U{user}", anchor="lm", size=13)
        for column, gauge in enumerate(scene.user_gauges[user - 1]):
            left, share = corner + 144 * column, gauge.level / (gauge.level + _HALF_BAR)
            if share:
                colour = UL_COLOUR if column < 2 else DL_COLOUR
                pen.rectangle(_pixels(left, left + width * share + height), fill=colour)
            pen.rectangle(_pixels(left, left + width + height), outline=_INK, width=_ZOOM)
            _write(pen, left + width + 5 + height / 2, f"{gauge.level:.1f}", anchor="lm", size=13)


def _write(
    pen: ImageDraw.ImageDraw,
    place: complex,
    text: str,
    colour: str = _INK,
    anchor: str = "mm",
    size: int = 15,
) -> None:
    pen.text(_pixels(place)[0], text, fill=colour, font=_font(size), anchor=anchor)


def _pixels(*points: complex) -> list[tuple[float, float]]:
    return [(point.real * _ZOOM, point.imag * _ZOOM) for point in points]


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size * _ZOOM)
