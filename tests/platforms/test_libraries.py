"""What the source asks of numpy, scipy, shapely, scikit-image and GDAL must exist in the versions at hand.

Under `make test-oldest` and `make test-latest`, this finds a name that is too new or too old even in code that no test
runs there, such as the dock's.
"""

import ast
import importlib
import inspect
import re
import warnings

from terraroof.scripts.package import ROOT

LIBRARIES = ("numpy", "scipy", "shapely", "skimage", "osgeo")
SOURCES = [path for name in ("algorithms", "processing_provider", "ui") for path in (ROOT / name).rglob("*.py")]
SHIMS = ("compatibility.py",)


def resolved(dotted):
    """The object of a dotted name, importing modules on the way."""
    first, *rest = dotted.split(".")
    found = importlib.import_module(first)
    for name in rest:
        is_submodule = inspect.ismodule(found) and not hasattr(found, name)
        found = importlib.import_module(f"{found.__name__}.{name}") if is_submodule else getattr(found, name)
    return found


def imported_names(tree):
    names = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and not node.level:
            names |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.asname or alias.name: alias.name for alias in node.names}
    return {name: dotted for name, dotted in names.items() if dotted.partition(".")[0] in LIBRARIES}


def dotted_name(node, names):
    if isinstance(node, ast.Name):
        return names.get(node.id)
    owner = dotted_name(node.value, names) if isinstance(node, ast.Attribute) else None
    return owner and f"{owner}.{node.attr}"


def unknown_keywords(function, call):
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # written in C
        return []
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return []
    return [keyword.arg for keyword in call.keywords if keyword.arg and keyword.arg not in parameters]


def unknown_names(source):
    tree = ast.parse(source, feature_version=(3, 9))
    names = imported_names(tree)
    uses = [(dotted, None) for dotted in names.values()]
    for node in ast.walk(tree):
        is_call = isinstance(node, ast.Call)
        if dotted := dotted_name(node.func if is_call else node, names):
            uses.append((dotted, node if is_call else None))
    faults = set()
    for dotted, call in uses:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = resolved(dotted)
        except (ImportError, AttributeError):
            faults.add(dotted)
        else:
            faults |= {f"{dotted}({keyword}=)" for keyword in (unknown_keywords(found, call) if call else [])}
    guarded = set(re.findall(r'hasattr\([\w.]+, "(\w+)"\)', source))
    return sorted(fault for fault in faults if fault.rpartition(".")[2] not in guarded)


def test_the_check_sees_faults():
    source = "import numpy as np\nfrom scipy.spatial import Nothing\nnp.unwrap([1], axis=0, turn=1), np.linalg.guess"
    assert unknown_names(source) == ["numpy.linalg.guess", "numpy.unwrap(turn=)", "scipy.spatial.Nothing"]


def test_every_name_and_keyword_exists():
    faults = {path.relative_to(ROOT).as_posix(): unknown_names(path.read_text("utf-8")) for path in SOURCES}
    assert {name: found for name, found in faults.items() if found and not name.endswith(SHIMS)} == {}


def test_every_module_of_the_methods_imports():
    for path in (ROOT / "algorithms").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        if "compiled" not in parts and parts[-1] != "jit":  # those import numba
            assert importlib.import_module(".".join(["terraroof", *parts]).removesuffix(".__init__"))
