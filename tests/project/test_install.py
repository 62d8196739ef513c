"""The package as users get it, run outside the checkout."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="POSIX paths")]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_first_run(source):
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", ROOT], check=True)
        (target,) = Path.cwd().glob("rdforest-*.whl")
    elif (ROOT / ".git").exists():
        target = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    venv.create("env", with_pip=True)
    subprocess.run(["env/bin/pip", "install", "-q", target], check=True)
    subprocess.run(["env/bin/rdforest", "run", "pest-invasion", "--plot"], check=True)
    subprocess.run(["env/bin/rdforest", "new", "mine", "--from", "pest-fit"], check=True)
    fit = ["env/bin/rdforest", "fit", "mine.toml", "data/synthetic-counts.csv", "--no-profiles"]
    subprocess.run(fit, check=True)
    assert list(Path("env").rglob("explorer/page/page.html"))
    assert sorted(path.suffix for path in Path().glob("pest-invasion.*")) == [".gif", ".nc", ".png"]
