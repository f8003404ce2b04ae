"""Check the docstring of every public class, function and method by numpydoc's rules."""

import inspect
import sys
from collections.abc import Iterator

from conf import PUBLIC, own_methods
from numpydoc.validate import validate

OPTIONAL = {
    "GL01",  # our summary begins on the line of the quotes
    "ES01",  # an extended summary
    "SA01",  # a section "See Also"
}


def public_names() -> Iterator[tuple[str, bool]]:
    """Each name, and whether it needs an example. Methods that others wrote are left out."""
    for name, module in PUBLIC.items():
        yield f"{module.__name__}.{name}", True
        value = getattr(module, name)
        for method in own_methods(value) if inspect.isclass(value) else []:
            yield f"{module.__name__}.{name}.{method}", False


faults = [
    f"{name}: {code} {message}"
    for name, needs_example in public_names()
    for code, message in validate(name)["errors"]
    if code not in OPTIONAL and (needs_example or code != "EX01")
]
sys.exit("\n".join(faults) or None)
