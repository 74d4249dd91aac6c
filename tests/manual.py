"""The manual's pages and examples."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = {
    "README": ROOT / "README.md",
    "CHANGELOG": ROOT / "CHANGELOG.md",
    "deployments": ROOT / "deployments/README.md",
    **{path.stem: path for path in sorted(ROOT.glob("docs/*.md"))},
}


def page(name):
    return PAGES[name].read_text(encoding="utf-8")


def examples(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", page(name), re.S)
    assert found
    return found
