"""python -m manual.pages gathers the site's pages in out/pages, from which Zensical builds it.

The pages link to files of the checkout, so that they also read well there. The site takes those files in.
"""

import os
import re
import shutil
from pathlib import Path

from latex2mathml.converter import convert

from manual.reference import PAGES

_FOLDER = Path("out/pages")
_ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CHANGELOG.md": "changelog.md"}
# In the checkout a link to the reference leads to what it is generated from.
_REFERENCE = {
    "mpc_service/spec": "reference/keys.md",
    "mpc_service/__init__.py": "reference/python.md",
    "mpc_service/cli": "reference/commands.md",
    "proto/mpc_service/v1": "reference/grpc.md",
}
_LINK = re.compile(r"\]\((?!https?:)([^)#\s]+)")
_MATH = re.compile(r"^```math\n(.*?)\n```", re.MULTILINE | re.DOTALL)
_LONGEST = 400  # lines of a data file that are shown


def main() -> None:
    """The manual's pages, those at the checkout's root, the reference, and one for each file that a page links to."""
    sources = {each.name: each for each in Path("docs").glob("*.md")}
    sources |= {uri: Path(name) for name, uri in _ROOT_PAGES.items()}
    listed = re.findall(r"\S+\.md$", Path("mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    if unlisted := sorted(set(sources).difference(listed)):
        raise SystemExit(f"mkdocs.yml: nav lacks {', '.join(unlisted)}")
    pages = {uri: "\n\n".join(write()) for uri, write in PAGES.items()}
    for uri, source in sources.items():
        pages[uri] = _MATH.sub(_typeset, _with_site_links(source, uri, pages))
    shutil.rmtree(_FOLDER, ignore_errors=True)
    shutil.copytree("docs", _FOLDER)
    for uri, text in pages.items():
        (_FOLDER / uri).parent.mkdir(parents=True, exist_ok=True)
        (_FOLDER / uri).write_text(text, "utf-8")


def _typeset(block: re.Match[str]) -> str:
    """As MathML, which a browser sets with no script and no internet."""
    return f'<div class="equation">{convert(block[1], display="block")}</div>'


def _with_site_links(source: Path, uri: str, pages: dict[str, str]) -> str:
    """A page's text, with each link leading to its place in the site. Linked files are added to `pages`."""

    def relinked(link: re.Match[str]) -> str:
        path = Path(os.path.normpath(source.parent / link[1]))
        if path.is_relative_to("docs"):
            place = path.relative_to("docs").as_posix()
        elif not (place := (_ROOT_PAGES | _REFERENCE).get(path.as_posix(), "")):
            pages[place := f"source/{path.as_posix()}.md"] = _listing(path)
        return "](" + Path(os.path.relpath(place, Path(uri).parent)).as_posix()

    return _LINK.sub(relinked, source.read_text("utf-8"))


def _listing(path: Path) -> str:
    """A file, or the names in a folder, as a page. A link to neither stops the build."""
    lines = sorted(os.listdir(path)) if path.is_dir() else path.read_text("utf-8").splitlines()  # noqa: PTH208
    if path.suffix == ".md":
        return "\n".join(lines)
    shown = "\n".join(lines[:_LONGEST] + ["..."] * (len(lines) > _LONGEST))
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path.as_posix()}`\n\n````{path.suffix[1:]}\n{shown}\n````\n"


if __name__ == "__main__":
    main()
