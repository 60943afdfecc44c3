"""Real fits, made once and shared."""

import gc
from types import SimpleNamespace

import pytest
from hypothesis import settings
from simulate import BENT, COLBURN, simulate, uneven

import corrfit
from corrfit.cli import main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
# As the command does: sweeping PyMC's million objects again and again is slow.
gc.set_threshold(200_000, 50, 100)
R22 = "fluid == 'R22'"


@pytest.fixture(scope="session")
def hydrogen():
    return corrfit.fit("colburn-bulk", "niino-hydrogen")


@pytest.fixture(scope="session")
def hydrogen_file(hydrogen, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "hydrogen.nc"
    hydrogen.save(path)
    return path


@pytest.fixture(scope="session")
def circular():
    return corrfit.fit("power-law-boiling", "nakaoka-evaporator", where=R22)


@pytest.fixture(scope="session")
def explicit():
    return corrfit.fit("boiling-flux", "nakaoka-evaporator", where=R22)


@pytest.fixture(scope="session")
def plateau():
    return corrfit.fit("lockhart-martinelli-plateau", "chiyoda-synthetic")


@pytest.fixture(scope="session")
def wilson():
    return corrfit.fit("wilson-plot", "nakaoka-evaporator", where=R22)


@pytest.fixture(scope="session")
def simulated():
    return corrfit.fit(COLBURN, simulate(COLBURN, 1), group="run")


@pytest.fixture(scope="session")
def rigs():
    """Four rigs with their own multipliers, and labels that are code or markup elsewhere."""
    table = simulate("lockhart-martinelli", 2, run_effects=False)
    factors = {"=1+1": 1.0, "<b>$x$": 1.5, 'c"""\\': 0.7, "d_&%": 1.2}
    table["rig"] = list(factors) * 50
    table["h"] *= table["rig"].map(factors)
    return corrfit.fit("lockhart-martinelli", table, vary={"A": "rig"})


@pytest.fixture(scope="session")
def corrected():
    """With both a correction and a scatter that grows with q."""
    return corrfit.fit(BENT, uneven(0, widening=0.4), group="run", correction="auto", level=0.9)


@pytest.fixture
def command(capsys):
    """Run `corrfit ARGUMENTS` in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out, err=err)

    return run
