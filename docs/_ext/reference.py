"""A Sphinx extension that writes the reference, from the public objects and the command's help.

It also links each public name that a Markdown page has as code, so those pages need no roles.
"""

import inspect
import os
import re
import subprocess
import sys
from typing import Any

from docutils import nodes
from pages import GENERATED, write_pages
from public_api import PROPERTIES, is_only_returned, public_members, public_objects
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

import wfcore as wf

GROUPS = ("Functions", "Models", "Schemes", "Data, results and other classes", "Presets")


def group_of(obj: Any) -> str:
    if inspect.ismodule(obj):
        return "Presets"
    if not inspect.isclass(obj):
        return "Functions"
    if issubclass(obj, wf.Scheme):
        return "Schemes"
    return "Models" if obj.__module__.startswith("wfcore.models") else GROUPS[3]


def heading(title: str, mark: str = "=") -> str:
    return f"{title}\n{mark * len(title)}\n\n"


def class_entry(name: str, cls: type, public: dict[str, Any]) -> str:
    """A class with its members, constructors first, less those on a public base class's page."""
    names = {obj: dotted for dotted, obj in public.items() if inspect.isclass(obj)}
    bases = [base for base in cls.__mro__[1:] if base in names]
    inherited = {owner for base in bases for owner in base.__mro__}
    text = f".. autoclass:: {name}\n\n"
    if bases:
        links = ", ".join(f":class:`~{names[base]}`" for base in bases)
        text += f"   It also has the members of {links}.\n\n"
    members = public_members(cls)
    for attribute in sorted(members, key=lambda name: not name.startswith(("from_", "read"))):
        owner, member = members[attribute]
        if owner not in inherited:
            kind = "property" if isinstance(member, PROPERTIES) else "method"
            text += f"   .. auto{kind}:: {attribute}\n"
    return text


def presets_entry() -> str:
    text = ".. automodule:: wfcore.presets\n\n" + heading("Definitions", "-")
    for name in wf.presets.__all__:
        preset = getattr(wf.presets, name)
        if inspect.isroutine(preset):
            text += f".. autofunction:: {name}\n\n"
        else:
            text += f".. data:: {name}\n\n   ``{preset!r}``\n\n"
    return text


def reference_pages() -> dict[str, str]:
    """A page for each public object, and an index with the first line of each docstring."""
    public, pages = public_objects(), {}
    groups: dict[str, list[tuple[str, str]]] = {group: [] for group in GROUPS}
    for name, obj in sorted(public.items(), key=lambda item: item[0].split(".")[-1].lower()):
        if name.startswith("wfcore.presets."):
            continue
        if inspect.isclass(obj):
            entry = class_entry(name, obj, public)
        else:
            entry = presets_entry() if obj is wf.presets else f".. autofunction:: {name}\n"
        short = name.split(".")[-1]
        # `fit` and `Fit` would be one file where the file system ignores case.
        page = f"{'class' if inspect.isclass(obj) else 'wfcore'}-{short}"
        pages[f"{page}.rst"] = f"{heading(short)}.. currentmodule:: wfcore\n\n{entry}"
        groups[group_of(obj)].append((page, (inspect.getdoc(obj) or "").partition("\n")[0]))

    index = heading("Functions and classes") + ".. currentmodule:: wfcore\n\n"
    for group, entries in groups.items():
        index += heading(group, "-") + ".. list-table::\n   :widths: 1 3\n\n"
        index += "".join(f"   * - :doc:`{page}`\n     - {line}\n" for page, line in entries)
        index += "\n.. toctree::\n   :hidden:\n\n"
        index += "".join(f"   {page}\n" for page, _ in entries) + "\n"
    return pages | {"index.rst": index}


def command_help(*words: str) -> str:
    command = [sys.executable, "-m", "wfcore", *words, "--help"]
    environment = os.environ | {"COLUMNS": "92", "PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"}
    return subprocess.check_output(command, env=environment, encoding="utf-8")


def flags_page() -> str:
    """The help that argparse writes for the command and for each subcommand that it lists."""
    overview = command_help()
    text = f"# The command's flags\n\n```text\n{overview}```\n"
    for name in re.findall(r"\{(.*?)\}", overview)[0].split(","):
        text += f"\n## wfcore {name}\n\n```text\n{command_help(name)}```\n"
    return text


def write_reference(app: Sphinx) -> None:
    write_pages(GENERATED / "reference", reference_pages() | {"flags.md": flags_page()})


def hide_constructor(app: Sphinx, what: str, name: str, obj: Any, *_: Any) -> Any:
    return ("", None) if is_only_returned(obj) else None


def link_public_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    if page.startswith("generated/reference"):
        return
    objects = app.env.domains["py"].objects
    for code in list(tree.findall(nodes.literal)):
        name = "wfcore." + code.astext().removeprefix("wf.")
        if name in objects and not isinstance(code.parent, nodes.reference | nodes.title):
            target = objects[name]
            link = make_refnode(app.builder, page, target.docname, target.node_id, code.deepcopy())
            code.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_reference)
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
    app.connect("doctree-resolved", link_public_names)
    return {"parallel_read_safe": True}
