"""The pytest plugin of `make test-oldest`, where there is no QGIS: a test that reaches for it is skipped."""

import importlib.abc
import importlib.machinery
import sys
import types

import pytest
from osgeo import gdal, osr

# The bindings are the system's. These came after GDAL 3.3, and are taken away to imitate it.
LATER_THAN_GDAL_3_3 = {
    osr.SpatialReference: ("StripVertical", "IsDynamic", "GetCoordinateEpoch"),
    osr.CoordinateTransformation: ("TransformBounds", "GetInverse"),
    osr: ("GetPROJEnableNetwork", "SetPROJEnableNetwork"),
    gdal: ("GetConfigOptions", "config_option", "config_options", "ExceptionMgr", "quiet_errors"),
}
_OF_QGIS = ("tests/plugin/*", "tests/dock/*")
_RUNS_THE_MANUAL = "test_source.py::test_a_pages_links"  # its examples call every method, and need no QGIS


class _AbsentType(type):
    def __getattr__(cls, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return _absent(name)

    def __call__(cls, *_, **__):
        pytest.skip("it needs QGIS", allow_module_level=True)


def _absent(name):
    """A class that can be named, subclassed and asked for its members, but not called."""
    return _AbsentType(name, (), {})


class _AbsentModule(types.ModuleType):
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return _absent(name)


class _AbsentQgis(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name, *_):
        is_of_qgis = name.partition(".")[0] in ("qgis", "processing")
        return importlib.machinery.ModuleSpec(name, self, is_package=True) if is_of_qgis else None

    def create_module(self, spec):
        return _AbsentModule(spec.name)

    def exec_module(self, module):
        pass


sys.meta_path.append(_AbsentQgis())
for owner, names in LATER_THAN_GDAL_3_3.items():
    for name in names:
        if hasattr(owner, name):
            delattr(owner, name)


def pytest_ignore_collect(collection_path):
    is_of_qgis = any(map(collection_path.match, _OF_QGIS))
    return True if is_of_qgis and not _RUNS_THE_MANUAL.startswith(collection_path.name) else None


def pytest_collection_modifyitems(items):
    for item in items:
        is_of_qgis = any(map(item.path.match, _OF_QGIS)) and _RUNS_THE_MANUAL not in item.nodeid
        if is_of_qgis or any(name.startswith("qgis_") for name in item.fixturenames):
            item.add_marker(pytest.mark.skip(reason="it needs QGIS"))
