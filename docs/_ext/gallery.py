"""A Sphinx extension that runs each example, and writes a page with its figure, output and code.

An example's docstring begins with its title, and its figure is a PNG file of the script's name.
"""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

from pages import GENERATED, ROOT, write_pages
from sphinx.application import Sphinx

import wfcore as wf

GALLERY = GENERATED / "examples"


def output_of(script: Path) -> str:
    """What the script prints. It runs again only once an example or the package has changed."""
    printed = GALLERY / f"{script.stem}.txt"
    package = Path(wf.__file__).parent
    inputs = (*script.parent.glob("*.*"), *package.rglob("*.py"), *package.rglob("*.so"))
    if not printed.exists() or printed.stat().st_mtime < max(p.stat().st_mtime for p in inputs):
        environment = os.environ | {"MPLBACKEND": "agg", "PYTHONIOENCODING": "utf-8"}
        command = [sys.executable, str(script)]
        printed.write_bytes(subprocess.check_output(command, cwd=GALLERY, env=environment))
    return printed.read_text("utf-8")


def write_gallery(app: Sphinx) -> None:
    GALLERY.mkdir(parents=True, exist_ok=True)
    pages, contents = {}, ""
    index = "# Examples\n\nEach is a script in `examples/`, which ran when this site was built.\n"
    for script in sorted(ROOT.glob("examples/*.py")):
        source = script.read_text("utf-8")
        module = ast.parse(source)
        title, _, about = (ast.get_docstring(module) or script.stem).partition("\n")
        title, about = title.removesuffix("."), about.strip()
        code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
        output = output_of(script).strip("\n")
        printed = f"```text\n{output}\n```\n" if output else ""
        picture = f"{script.stem}.png"
        figure = f"![{title}]({picture})\n" if (GALLERY / picture).exists() else ""
        pages[f"{script.stem}.md"] = (
            f"# {title}\n\n{about}\n\n{figure}\n{printed}\n"
            f"## The script\n\n[examples/{script.name}](../../../examples/{script.name})\n\n"
            f"```python\n{code}\n```\n"
        )
        index += f"\n## [{title}]({script.stem}.md)\n\n{figure or printed}"
        contents += f"{script.stem}\n"
    index += f"\n```{{toctree}}\n:hidden:\n\n{contents}```\n"
    write_pages(GALLERY, pages | {"index.md": index})


def link_to_gallery(app: Sphinx, page: str, source: list[str]) -> None:
    """Send a link to an example's script, as a git host needs it, to that example's page."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](generated/examples/\1.md)", source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_gallery)
    app.connect("source-read", link_to_gallery)
    return {"parallel_read_safe": True}
