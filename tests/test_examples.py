"""The examples and the code in the manual run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.examples

ROOT = Path(__file__).parent.parent
CODE_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
SCRIPTS = [path for path in sorted(ROOT.glob("examples/**/*.py")) if "__main__" in path.read_text()]
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if CODE_BLOCK.search(path.read_text())
]


def run(folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path):
    printed = run(tmp_path, script, "--quick", "--output", tmp_path / "output")
    assert printed.strip() or any(tmp_path.glob("output/**/*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_code_in_the_manual(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join([*CODE_BLOCK.findall(page.read_text()), "print('finished')"]))
    assert run(tmp_path, script).endswith("finished\n")
