"""Show in 3D: one click from a result to a 3D view with its terrain, its image and the camera on it."""

from .layer_menu import LayerMenu
from .opening import show_in_3d

__all__ = ["LayerMenu", "show_in_3d"]
