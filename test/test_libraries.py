"""The source asks nothing of numpy and scipy that the installed versions lack.

This matters on Humble's old versions, where `make test-humble` runs it.
"""

import ast
import inspect
from pkgutil import resolve_name

import pytest
from support.scenes import ROOT


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            for alias in node.names:
                yield alias.asname or alias.name, f"{node.module}.{alias.name}"


def misuses(source):
    """Yield each missing name, and each call that its function's signature would refuse."""
    tree = ast.parse(source)
    names = dict(imported_names(tree))
    calls = {node.func: node for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if not isinstance(node, ast.Name | ast.Attribute):
            continue
        first, *rest = ast.unparse(node).split(".")
        is_dotted_name = all(map(str.isidentifier, rest))
        if not (is_dotted_name and names.get(first, "").startswith(("numpy", "scipy"))):
            continue
        try:
            found = resolve_name(".".join([names[first], *rest]))
            if (call := calls.get(node)) and (signature := signature_of(found)):
                keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg}
                signature.bind_partial(*call.args, **keywords)
        except (AttributeError, TypeError) as error:
            yield f"line {node.lineno}: {error}"


def signature_of(function):
    try:
        return inspect.signature(function)
    except ValueError:  # many compiled functions have none
        return None


@pytest.mark.parametrize("use", ["np.unheard_of", "np.nanmax([], unheard_of=0)"])
def test_a_missing_name_or_argument_is_found(use):
    (found,) = misuses(f"import numpy as np\n{use}")
    assert "unheard_of" in found


def test_the_source_uses_only_what_is_installed():
    paths = (ROOT / "smlam_ros").rglob("*.py")
    assert [f"{path}, {one}" for path in paths for one in misuses(path.read_text())] == []
