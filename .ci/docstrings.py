"""Check the docstring of every public class, function and method by numpydoc's rules."""

import inspect
import sys
from collections.abc import Iterator
from importlib import import_module

from numpydoc.validate import validate

PACKAGE = "geomstats_ccm"
MODULES = ["", ".datasets", ".features", ".inference", ".metrics", ".plotting"]
OPTIONAL = {
    "GL01",  # our summary begins on the line of the quotes
    "ES01",  # an extended summary
    "SA01",  # a section "See Also"
}


def public_names() -> Iterator[tuple[str, bool]]:
    """Each name, and whether it needs an example. Methods that others wrote are left out."""
    for module in (import_module(PACKAGE + each) for each in MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", True
            value = getattr(module, name)
            methods = (
                inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else []
            )
            for member, method in methods:
                if not member.startswith("_") and method.__module__.startswith(PACKAGE):
                    yield f"{module.__name__}.{name}.{member}", False


faults = [
    f"{name}: {code} {message}"
    for name, needs_example in public_names()
    for code, message in validate(name)["errors"]
    if code not in OPTIONAL and (needs_example or code != "EX01")
]
sys.exit("\n".join(faults) or None)
