import fluids
import ht
import numpy as np
import pytest
from helpers import derive

import corrfit
from corrfit import InputError
from corrfit.models import catalogue
from corrfit.models.lookup import load_form

SETS = [
    f"{name}@{chosen}"
    for name in catalogue.names()
    for chosen in catalogue.record(name).get("sets", {})
]
UNPUBLISHED = [
    n for n in catalogue.names() if "sets" not in catalogue.record(n) and n != "wilson-plot"
]
UNPUBLISHED += [f"wilson-plot:sides={option}" for option in catalogue.part("sides")]


@pytest.mark.parametrize("name", SETS)
def test_each_published_set_gives_its_check_value(name):
    published = corrfit.load(name)
    check = published.form.sets[published.form.chosen].check
    assert published.predict(check["at"])["median"][0] == pytest.approx(
        check["value"], rel=check.get("tolerance", 1e-5)
    )


@pytest.mark.parametrize("name", UNPUBLISHED)
def test_each_other_form_gives_its_check_value(name):
    form = load_form(name)
    assert form.evaluate(form.record["check"]["at"]) == pytest.approx(
        form.record["check"]["value"], rel=1e-5
    )


@pytest.mark.parametrize("name", catalogue.names())
def test_each_form_exports_to_a_file_that_is_the_same_form(name, tmp_path, command):
    assert command("forms", name, "--export", tmp_path / "own.toml").code == 0
    original, copy = load_form(name), load_form(tmp_path / "own.toml")
    assert (copy.text, copy.inputs, copy.coefficients) == (
        original.text,
        original.inputs,
        original.coefficients,
    )
    assert original.record["source"] and original.record["conventions"]


@pytest.mark.parametrize(
    "base", ["colburn-bulk@taylor", "colburn-film@hendricks", "colburn-integral@schacht-quentmeyer"]
)
def test_every_factor_combines_with_every_base(base):
    name, chosen = base.split("@")
    row = corrfit.datasets.load("niino-hydrogen").iloc[[5]]

    def median(entrance, roughness):
        return (
            corrfit.load(f"{name}:entrance={entrance},roughness={roughness}@{chosen}")
            .predict(row)["median"]
            .item()
        )

    plain, x = median("none", "none"), row.x_over_D.item()
    assert median("taylor", "none") / plain == pytest.approx(
        (row.T_w / row.T_b).item() ** (1.59 / x)
    )
    assert median("decay", "none") / plain == pytest.approx(1 + np.exp(-x / 10))
    for roughness in ("psi-power", "martinelli", "nunner", "dipprey-sabersky"):
        assert 1.1 < median("none", roughness) / plain < 2.2


def test_roughness_factors_against_ht():
    Re, Pr, eD = 1e6, 1.2, 1e-3
    rough, smooth = fluids.Colebrook(Re, eD), fluids.Colebrook(Re, 0)

    def factor(option):
        form = corrfit.load(f"colburn-bulk:roughness={option}@dittus-boelter")
        return form.predict({"Re": Re, "Pr": Pr, "eD": eD})["median"][
            0
        ] / ht.turbulent_Dittus_Boelter(Re, Pr)

    nunner = ht.turbulent_Nunner(Re, Pr, rough, smooth) / ht.turbulent_Nunner(
        Re, Pr, smooth, smooth
    )
    assert factor("nunner") == pytest.approx(nunner, rel=2e-3)
    assert factor("dipprey-sabersky") == pytest.approx(
        ht.turbulent_Dipprey_Sabersky(Re, Pr, rough, eD) / (smooth / 8 * Re * Pr**0.67), rel=2e-3
    )
    assert factor("psi-power") == pytest.approx(np.sqrt(rough / smooth), rel=1e-3)


def test_colebrook_over_its_range():
    Re, eD = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(4e3, 1e8, 9), [0, 1e-5, 1e-3, 0.05])
    )
    expected = [fluids.Clamond(*point) for point in zip(Re, eD, strict=True)]
    np.testing.assert_allclose(
        load_form("colebrook").evaluate({"Re": Re, "eD": eD, "K": 2, "a": 2.51, "b": 3.7}),
        expected,
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    ("name", "column", "allowed"),
    [
        ("colburn-bulk:entrance=none@taylor", "ratio_bulk", 0.01),
        ("colburn-film@hendricks", "ratio_film", 0.03),
        ("colburn-integral@schacht-quentmeyer", "ratio_intl", 0.05),
    ],
)
def test_the_printed_ratios_come_back(name, column, allowed):
    table, published = corrfit.datasets.load("niino-hydrogen"), corrfit.load(name)
    ratio = derive(published.response, table) / published.predict(table)["median"]
    assert np.nanmedian(abs(ratio / table[column] - 1)) < allowed


GOOD = (
    'equation = "Nu = C * Re^m"\n[inputs]\nRe = ""\n[coefficients]\nC = "LogNormal(0, 5)"\nm = {}\n'
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Re = ""', "Re = ", "not valid TOML.*line 3"),
        ("Re^m", "Ree^m", "equation: Unknown name 'Ree'. Did you mean 'Re'"),
        ("Re^m", "Re^^m", "equation: cannot read"),
        ("[inputs]", "[input]", "Unknown key 'input'"),
        ("LogNormal(0, 5)", "LogNormal(0, -5)", r"\[coefficients\] C: prior.*positive sigma"),
        ("LogNormal(0, 5)", "Lognorm(0, 5)", "Did you mean 'LogNormal'"),
        ('Re = ""', 'Re = ""\nq = "kW/m2"', r"\[inputs\] q: equations work in SI"),
        ("m = {}", "m = {}\nn = {}", "never uses n"),
        (
            "m = {}",
            "m = {}\n[sets.mine]\nvalues = { C = 1 }",
            r"\[sets.mine\] gives no value for m",
        ),
        ("m = {}", 'm = {}\n[terms]\na = "b"\nb = "a"', "circular"),
        ("m = {}", "m = 3", r"\[coefficients\] m must be a table"),
    ],
)
def test_mistakes_in_a_form_file_are_placed(tmp_path, old, new, message):
    path = tmp_path / "own.toml"
    path.write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match=f"own.toml.*{message}"):
        load_form(path)


def test_terms_cannot_multiply_out_of_bounds(tmp_path):
    terms = "".join(f't{i + 1} = "t{i} + t{i}"\n' for i in range(40))
    (tmp_path / "own.toml").write_text(
        GOOD.replace("Re^m", "t40^m") + f'[terms]\nt0 = "Re"\n{terms}'
    )
    with pytest.raises(InputError, match="over the limit"):
        load_form(tmp_path / "own.toml")
