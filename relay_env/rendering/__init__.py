"""Rendering. Drawing libraries load only when a picture is asked for."""

from relay_env.rendering.scene import scene_of
