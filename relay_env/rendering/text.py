"""Draw a scene as plain text, always the same number of lines."""

from relay_env.frame.protocol import Gauge
from relay_env.rendering.model_scene import ModelScene
from relay_env.rendering.scene import Scene, caption, fullness

_GAUGE_WIDTH = 20


def draw_text(scene: Scene | ModelScene) -> str:
    if isinstance(scene, ModelScene):
        return "\n".join([scene.title, f"  {scene.flows}", *map(_bar, scene.gauges)]) + "\n"
    users = "U1" if scene.users == 1 else f"U1..U{scene.users}"
    lines = [scene.title, f"  nodes: users {users}, relay R, base station B"]
    for direction, uplink in (("UL", True), ("DL", False)):
        active = [
            f"{link.sender} --> {link.receiver}  {link.rate:.2f} bit/s/Hz"
            for link in scene.links
            if link.uplink == uplink
        ]
        lines.append(f"  {direction}: {', '.join(active) or 'idle'}")
    lines += map(_bar, scene.gauges)
    for user in scene.users_shown() if scene.user_gauges else []:
        levels = (f"{gauge.label} {gauge.level:5.1f}" for gauge in scene.user_gauges[user - 1])
        lines.append(f"  U{user}: {'   '.join(levels)}")
    return "\n".join(lines) + "\n"


def _bar(gauge: Gauge) -> str:
    bar = "#" * round(fullness(gauge) * _GAUGE_WIDTH)
    kind = "buffer " if gauge.low is None else ""
    return f"  {kind}{gauge.label} [{bar:.<{_GAUGE_WIDTH}}] {caption(gauge)}"
