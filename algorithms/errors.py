"""The errors a user can meet. Each message names the file, the cause and the remedy."""


class TerraRoofError(Exception):
    """A fault that the user can act on; its message is shown as it stands."""


class InputError(TerraRoofError):
    """An input or a setting cannot be used."""


class OutputError(TerraRoofError):
    """An output cannot be written."""


class MissingPackageError(TerraRoofError):
    """A Python package that the method needs is not installed."""


class ResourceError(TerraRoofError):
    """Memory, disk, a worker or a cluster let the run down."""


class Cancelled(BaseException):
    """The user stopped the run. Like KeyboardInterrupt, it passes through `except Exception`."""
