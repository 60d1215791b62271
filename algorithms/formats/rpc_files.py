"""An image's RPC camera, from its tags or the files beside it."""

from __future__ import annotations

from ..errors import InputError
from ..geometry.rpc import Rpc
from .outputs import PathLike
from .rasters import reading


def read_rpc(path: PathLike) -> Rpc | None:
    """The image's RPC, or None if it has none."""
    with reading(path) as dataset:
        tags = dataset.GetMetadata("RPC")
    if not tags:
        return None
    try:
        return Rpc.from_tags(tags)
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"The RPC of {path} is incomplete ({error}). Get the camera file from the vendor.") from error
