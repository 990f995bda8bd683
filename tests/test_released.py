"""The two promises to users, tried against the record of each release. That is not in the repository."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "shared" / "released" / "check"


@pytest.mark.skipif(not CHECK.is_file(), reason="the record of the releases is not beside the checkout")
def test_released_programs_run_and_released_files_open(tmp_path):
    run = subprocess.run([sys.executable, CHECK], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
