import ast

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corrfit
from corrfit import InputError
from corrfit.models import expression as ex
from corrfit.models.rewriting import lower


def value(text, **values):
    return ex.evaluate(ex.parse(text, "test"), values)


def test_a_caret_binds_like_a_power():
    assert value("2 * 3^2 - 2^3^2 + -2^2") == 18 - 512 - 4


def test_interp_matches_numpy():
    x = np.linspace(0, 5, 21)
    np.testing.assert_allclose(
        value("interp(x, [1, 2, 4], [5, -1, 3])", x=x), np.interp(x, [1, 2, 4], [5, -1, 3])
    )


@pytest.mark.parametrize(
    "text",
    [
        "x.real",
        "__import__('os')",
        "open('f')",
        "x[0]",
        "lambda: 1",
        "'a'",
        "[1]",
        "(y := 1)",
        "_f0",
        "exp",
        "exp(x, 1)",
        "exp(x=1)",
        "x if x else 1",
        "True",
        "1j",
        "x # y",
        "",
        "fixed_point(x, x, 1)",
    ],
)
def test_nothing_but_arithmetic_is_allowed(text):
    with pytest.raises(InputError, match="test"):
        ex.parse(text, "test")


@pytest.mark.parametrize(
    "text", ["-" * 150 + "x", "(" * 500 + "x" + ")" * 500, "x+" * 3000 + "x", "x" * 20_000]
)
def test_limits_on_size_and_depth(text):
    with pytest.raises(InputError, match="limit"):
        ex.parse(text, "test")


def test_a_tower_of_powers_overflows_at_once():
    assert value("9**9**9**9") == np.inf


POSITIVE_EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner)
        | st.builds(
            "{}**{}".format,
            inner.map("({})".format),
            st.sampled_from(["a", "-b", "0.8", "2", "(a / x)"]),
        )
        | st.builds("max({}, {})".format, inner, inner)
        | inner.map("sqrt({})".format)
    ),
    max_leaves=8,
)
VALUES = {"a": 0.7, "b": 1.3, "x": 2.5, "y": 0.4}


@given(POSITIVE_EXPRESSIONS, st.booleans())
def test_parsing_and_lowering_agree_with_python(text, on_logs):
    expected = eval(text, {"sqrt": np.sqrt} | VALUES)
    tree = ex.parse(text.replace("**", "^"), "test")
    lowered = lower(tree, ["a", "b"], ["a"], on_logs)
    features = {
        name: ex.evaluate(part, {"x": 2.5, "y": 0.4}) for name, part in lowered.features.items()
    }
    located = ex.evaluate(lowered.model, features | {"a": 0.7, "b": 1.3})
    assert ex.evaluate(tree, VALUES) == pytest.approx(expected)
    assert (np.exp(located) if on_logs else located) == pytest.approx(expected)


@given(st.text("ax1.()[]+-*/^,_ '<=:expl\n\x00", max_size=25))
def test_any_text_parses_to_arithmetic_or_is_refused(text):
    try:
        tree = ex.parse(text, "test")
    except InputError as error:
        assert str(error).startswith("test")
    else:
        assert not any(
            isinstance(node, ast.Attribute | ast.Subscript | ast.Lambda) for node in ast.walk(tree)
        )


def coefficients(equation, data="niino-hydrogen", **options):
    return list(corrfit.check(equation, data, **options).form.coefficients)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("Nu = C * Re^m * Pr^n * theta^k", ["C", "m", "n", "k"]),
        ("Nu = k * Re**a * Pr**b * theta**d", ["k", "a", "b", "d"]),
        ("h = k/D * C * Re**m", ["C", "m"]),
        ("h * D / k = C * Re**e", ["C", "e"]),
        ("Nu = Nu0 + alpha * Re**beta", ["Nu0", "alpha", "beta"]),
    ],
)
def test_which_names_are_coefficients(equation, expected):
    assert coefficients(equation) == expected


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("re", None),
        ("Ree", "Re"),
        ("Rr", "Re|Pr"),
        ("x_ovr_D", "x_over_D"),
        ("g", "G"),
        ("thetta", "theta"),
    ],
)
def test_a_near_miss_is_not_taken_for_a_coefficient(name, meant):
    if meant is None:  # A spelling that a header could have is simply understood.
        assert coefficients(f"Nu = C * {name}**m") == ["C", "m"]
        return
    with pytest.raises(InputError, match=f"close to '({meant})'"):
        coefficients(f"Nu = C * {name}**m")


def test_a_known_quantity_that_is_missing_is_not_a_coefficient():
    with pytest.raises(InputError, match="no column for Pr"):
        coefficients("Nu = C * Re**m * Pr**0.4", {"Nu": [1], "Re": [2]})


@pytest.mark.parametrize("equation", ["h = C * q**0.7", "h = C * (x / D)**n", "h = C * flux**0.7"])
def test_missing_data_under_a_power_is_not_a_coefficient(equation):
    with pytest.raises(InputError, match="no (such )?column"):
        coefficients(equation, {"h": [1], "D": [0.1]})


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        ("(mu / mu_x)**0.14", "looks like data"),
        ("(1 + (D / L)**0.7)", "looks like data"),
        ("Pr**D", "as an exponent"),
    ],
)
def test_data_and_coefficients_are_not_swapped(factor, message):
    with pytest.raises(InputError, match=message):
        coefficients(f"Nu = C * Re**m * {factor}")


def test_common_coefficient_letters_are_not_taken_for_quantities():
    assert coefficients("1/U = R + A * V**-0.8", "nakaoka-evaporator") == ["R", "A"]


def test_x_may_be_anything_in_a_typed_equation():
    assert coefficients("y = a * x**b", {"x [mm]": [77.6], "y": [3]}) == ["a", "b"]


@pytest.mark.parametrize("left", ["y / z", "log(y)", "1 / y", "sqrt(y) - z", "log10(y * z)", "y^2"])
def test_the_left_side_is_solved_for_its_first_name(left):
    form = corrfit.check(f"{left} = c * z", {"y": [1.0], "z": [2.0]}).form
    y = form.evaluate({"c": 0.3, "z": 2.0})
    assert value(left, y=y, z=2.0) == pytest.approx(0.6)
