"""The manual's examples run, and print what the manual says that they print."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, tmp_path):
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
    shutil.copytree(ROOT / "examples/data", tmp_path / "examples/data")
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert printed == re.findall(r"^print\(.*\)  # (.*)$", script, re.M)
