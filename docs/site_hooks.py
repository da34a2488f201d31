"""Add to the site the pages that live outside docs/, and a reference page for each module."""

import importlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
OUTSIDE = {
    DOCS.parent / "README.md": "index.md",
    DOCS.parent / "CONTRIBUTING.md": "contributing.md",
    DOCS.parent / "data" / "SOURCES.md": "sources.md",
}
PARTS = ("models", "interventions", "plots", "traits", "solvers", "tables")
MODULES = ("seasonal", *(f"seasonal.{part}" for part in PARTS), "fitting")


class FenceExamples(griffe.Extension):
    """Show the examples in docstrings as code."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            example = r"^( *)>>> .*(?:\n *\S.*)*"
            fenced = r"\1```pycon\n\g<0>\n\1```"
            obj.docstring.value = re.sub(example, fenced, obj.docstring.value, flags=re.M)


def _reference(name: str, shown: set[object]) -> str:
    """What an earlier page has `shown` is not repeated."""
    module = importlib.import_module(name)
    blocks = [f"# {name}", inspect.getdoc(module) or ""]
    for member in sorted(module.__all__, key=str.lower):
        thing = getattr(module, member)
        if (inspect.isclass(thing) or inspect.isfunction(thing)) and thing not in shown:
            shown.add(thing)
            heading = f"    options: {{heading: {member}, toc_label: {member}}}"
            blocks.append(f"::: {thing.__module__}.{thing.__name__}\n{heading}")
    return "\n\n".join(blocks)


def on_files(files: Files, config: Any) -> Files:
    pages = {uri: path.read_text(encoding="utf-8") for path, uri in OUTSIDE.items()}
    shown: set[object] = set()
    pages |= {f"reference/{name}.md": _reference(name, shown) for name in MODULES}
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the files as they lie, so point them to where the site has those."""
    here = DOCS / page.file.src_uri
    origin = next((path for path, uri in OUTSIDE.items() if DOCS / uri == here), here)

    def moved(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(origin.parent / link[1]))
        target = DOCS / OUTSIDE[target] if target in OUTSIDE else target
        return "](" + Path(os.path.relpath(target, here.parent)).as_posix()

    return re.sub(r"\]\((?!https?:)([^)#]+)", moved, markdown)
