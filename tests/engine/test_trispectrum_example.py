import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "trispectrum.py")


@pytest.mark.slow
def test_the_example_agrees_with_quadrature(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [EXAMPLE])
    runpy.run_path(EXAMPLE, run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[-3:]
    engine, fitted, true = (float(line.split(":")[1].split()[0]) for line in lines)
    assert engine == pytest.approx(fitted, rel=1e-6)
    # The quick basis misses P by 3% rms, and the loop holds four of them.
    assert engine == pytest.approx(true, rel=0.05)


def test_a_spectrum_from_a_file(tmp_path):
    read = runpy.run_path(EXAMPLE)["linear_spectrum"]
    k = np.geomspace(1e-4, 1, 20)
    np.savetxt(tmp_path / "plin.txt", np.c_[k, 160 * k**-1.5])
    np.testing.assert_allclose(read(tmp_path / "plin.txt")(np.array([0.04, 2.0])), [20000, 0])
    np.savetxt(tmp_path / "short.txt", np.c_[k, 160 * k**-1.5][:17])
    with pytest.raises(SystemExit, match="at least"):
        read(tmp_path / "short.txt")
