"""The manual as a site: the README, the pages, the notebooks, and a generated reference."""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import geomstats_ccm

ROOT = Path(__file__).parent.parent
MODULES = ["", ".inference", ".plotting", ".features", ".metrics", ".datasets"]
PUBLIC = {
    name: module
    for module in (import_module(f"geomstats_ccm{each}") for each in MODULES)
    for name in module.__all__
}

project = "geomstats-ccm"
release = geomstats_ccm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give types and shapes
numpydoc_show_class_members = False
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, which are stored with their outputs
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def _toctree(caption, entries):
    lines = ["```{toctree}", f":caption: {caption}", ":hidden:", *entries, "```"]
    return "\n\n" + "\n".join(lines)


def own_methods(cls):
    """The methods that this package wrote. Those of scikit-learn have its own documentation."""
    return [
        name
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if not name.startswith("_") and method.__module__.startswith("geomstats_ccm")
    ]


def _write_reference(app):
    """Write a page for each public name."""
    folder = ROOT / "docs/reference"
    folder.mkdir(exist_ok=True)
    for name, module in PUBLIC.items():
        value = getattr(module, name)
        lines = [name, "=" * len(name), "", f".. currentmodule:: {module.__name__}", ""]
        if inspect.isclass(value):
            lines += [f".. autoclass:: {name}", ""]
            lines += [f"   .. automethod:: {method}" for method in own_methods(value)]
        else:
            lines.append(f".. autofunction:: {name}")
        (folder / f"{name}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _add_navigation(app, page, source):
    """Add what only the site needs, so that the pages stay plain Markdown."""
    if page == "README":
        pages = re.findall(r"^\| \[.*?\]\(([\w/]+)\.md\)", source[0], re.MULTILINE)
        notebooks = sorted(f"notebooks/{path.stem}" for path in ROOT.glob("notebooks/*.ipynb"))
        source[0] += _toctree("Manual", pages) + _toctree("Notebooks", notebooks)
    if page == "docs/api":
        for name, module in PUBLIC.items():
            source[0] = source[0].replace(f"`{name}`", f"{{py:obj}}`~{module.__name__}.{name}`")
        source[0] += _toctree("Reference", [f"reference/{name}" for name in PUBLIC])


def _escape_shapes(app, what, name, value, options, lines):
    """Keep reStructuredText from reading ``(n_components_, *space.shape)`` as markup."""
    for index, line in enumerate(lines):
        if head := re.match(r".*? of shape ", line):
            shape = re.sub(r"\*(?=\w)|_\b", r"\\\g<0>", line[head.end() :])
            lines[index] = head[0] + shape


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _escape_shapes, priority=0)  # before numpydoc's
    app.connect("build-finished", _add_index)
