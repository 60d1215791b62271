"""Names whose home differs among the versions of the libraries that QGIS comes with."""

try:
    from scipy.spatial import QhullError
except ImportError:  # before scipy 1.8
    from scipy.spatial.qhull import QhullError

__all__ = ["QhullError"]
