"""Generated models survive being typed as flags, and any other text raises only InputError."""

import dataclasses
import math
import warnings

import pytest
from hypothesis import event, given
from hypothesis import strategies as st

import xkrige as xk
from xkrige.cli.command_parser import build_parser
from xkrige.cli.flags import METHOD_NAMES
from xkrige.cli.literals import parse_literal
from xkrige.cli.method_flags import method_from_flags
from xkrige.cli.model_text import find_public_class, parse_model

PARSER = build_parser()

POSITIVE = st.floats(1e-9, 1e9) | st.integers(1, 10**6)
SILLS = POSITIVE | st.just(((2.0, -0.5), (-0.5, 1.0)))
LENGTHS = POSITIVE | st.sampled_from([math.inf, None])
RANGES = POSITIVE | st.tuples(POSITIVE, LENGTHS) | st.tuples(POSITIVE, LENGTHS, LENGTHS)
BOUNDED = {
    "sill": SILLS,
    "range": RANGES,
    "azimuth": st.integers(-3600, 3600).map(lambda tenths: tenths / 10),
    "dip": st.integers(-90, 90),
    "filtered": st.booleans(),
}
PARAMETERS = {
    xk.Nugget: {"sill": SILLS, "filtered": st.booleans()},
    xk.GroupError: {"sill": POSITIVE},
    xk.Spherical: BOUNDED,
    xk.Exponential: BOUNDED,
    xk.Gaussian: BOUNDED,
    xk.Cubic: BOUNDED,
    xk.HoleEffect: BOUNDED,
    xk.Matern: BOUNDED | {"smoothness": st.floats(0.2, 5)},
    xk.Power: {"slope": POSITIVE, "exponent": st.floats(0.1, 1.9)},
}
OTHER_SPELLINGS = {xk.HoleEffect: ["hole-effect", "Hole_Effect"], xk.GroupError: ["group_error"]}


@st.composite
def structures_with_text(draw):
    kind = draw(st.sampled_from(list(PARAMETERS)))
    parameters = draw(st.fixed_dictionaries({}, optional=PARAMETERS[kind]))
    name = kind.__name__
    names = [name, name.lower(), name.upper(), f"xk.{name}", *OTHER_SPELLINGS.get(kind, [])]
    text = draw(st.sampled_from(names))
    if parameters or draw(st.booleans()):
        listed = ", ".join(f"{key}={value!r}" for key, value in parameters.items())
        if draw(st.booleans()):
            listed = listed.replace("(", "[").replace(")", "]").replace("inf", "math.inf")
        text += f"({listed})"
    return kind(**parameters), text


@st.composite
def models_with_text(draw):
    terms = draw(st.lists(structures_with_text(), min_size=1, max_size=4))
    text = draw(st.sampled_from(["+", " + "])).join(text for _, text in terms)
    padding = draw(st.sampled_from(["", " ", "\n"]))
    return sum(structure for structure, _ in terms), padding + text + padding


@given(models_with_text())
def test_a_model_is_read_back_from_its_text(model_and_text):
    model, text = model_and_text
    assert parse_model(text) == model


@given(models_with_text())
def test_a_printed_model_can_be_typed_again(model_and_text):
    model, _ = model_and_text
    parsed = parse_model(repr(model))
    assert [type(structure) for structure in parsed] == [type(structure) for structure in model]
    assert repr(parsed) == repr(model)


SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), st.text(max_size=5)
)
LITERALS = st.recursive(SCALARS, lambda items: st.lists(items, max_size=3).map(tuple), max_leaves=6)


@given(LITERALS)
def test_a_literal_is_read_back_from_its_text(value):
    assert repr(parse_literal(repr(value))) == repr(value)


TROUBLESOME_VALUES = st.sampled_from(
    [
        *("0", "-1", "1", "0.5", "1e308", "1e999", "-1e999", "5e-324", "inf", "nan", "1j", "1e30"),
        *("9" * 30, "9" * 400, "9" * 5000, "0x" + "f" * 5000, "2**9999", "--1", "-'a'", "-None"),
        *("None", "True", "...", "''", "'a'", "'inf'", "b'1'", r"'\d'", "f'{1}'", "1if 1else 2"),
        *("()", "(1,)", "(1, 2)", "(1, 2, 3, 4)", "(None, None)", "(inf, inf)", "('a', 'b')"),
        *("((),)", "((1,),)", "((1, 2), (3,))", "((1, None), (None, 1))", "((inf, 0), (0, 1))"),
        *("((1e308, 1e308), (1e308, 1e308))", "{}", "{[]}", "{1: 2}", "lambda: 1", "nugget"),
        *("[" * 100 + "]" * 100, "(" * 5000, "-" * 5000 + "1", "a" + ".a" * 5000, "[*x]"),
    ]
)
TROUBLESOME_PIECES = st.one_of(
    TROUBLESOME_VALUES,
    st.sampled_from([*"()[],=+-*.#'\\ \n\0\ud800é", "**x", "*x", "sill=1, ", "xk.", "model"]),
    st.just("nugget + " * 5000),
)


@st.composite
def damaged_model_texts(draw):
    _, text = draw(models_with_text())
    for _ in range(draw(st.integers(1, 2))):
        start = draw(st.integers(0, len(text)))
        removed = draw(st.sampled_from([0, 1, 3, len(text)]))
        text = text[:start] + draw(st.just("") | TROUBLESOME_PIECES) + text[start + removed :]
    return text


def field_names(kind):
    return st.sampled_from([field.name for field in dataclasses.fields(kind)])


@st.composite
def troublesome_structures(draw):
    """A real structure's real parameters, with values that hold anything."""
    kind = draw(st.sampled_from([*PARAMETERS, xk.Generalized]))
    keywords = st.builds("{}={}".format, field_names(kind), TROUBLESOME_VALUES)
    arguments = draw(st.lists(TROUBLESOME_VALUES, max_size=1))
    arguments += draw(st.lists(keywords, max_size=2))
    return f"{kind.__name__}({', '.join(arguments)})"


ARBITRARY_TEXTS = st.text() | st.lists(TROUBLESOME_PIECES, max_size=5).map("".join)


def result_or_refusal(function, argument):
    """What a function returns, or None for an InputError. Any warning is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return function(argument)
        except xk.InputError:
            event("refused")
            return None


@pytest.mark.parametrize(
    "texts",
    [ARBITRARY_TEXTS, damaged_model_texts(), troublesome_structures()],
    ids=["arbitrary", "damaged", "troublesome"],
)
@given(draws=st.data())
def test_any_text_gives_a_model_or_an_input_error(texts, draws):
    model = result_or_refusal(parse_model, draws.draw(texts))
    if model is not None:
        assert isinstance(model, xk.Model)
        assert xk.from_json(model.to_json()) == model


@given(st.sampled_from(METHOD_NAMES), st.data())
def test_any_setting_gives_a_method_or_an_input_error(method_name, draws):
    kind = find_public_class(method_name, xk.Method)
    settings = st.builds(
        "--set={}={}".format, field_names(kind), TROUBLESOME_VALUES | ARBITRARY_TEXTS
    )
    flags = draws.draw(st.lists(settings, max_size=2))
    options = PARSER.parse_args(["validate", "a.csv", "--value=v", "--method", method_name, *flags])
    method = result_or_refusal(method_from_flags, options)
    if method is not None:
        assert isinstance(method, kind)
        assert xk.from_json(method.to_json()) == method
