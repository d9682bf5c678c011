"""The code on the manual's pages."""

import re

from tests.support.specs import ROOT


def blocks(page):
    """Each block's language and code, in order."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def code_in(language, *pages):
    """The blocks in one language, on these pages of docs/."""
    return [code for page in pages for own, code in blocks(f"docs/{page}.md") if own == language]
