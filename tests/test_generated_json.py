"""Generated values survive their JSON, and any other JSON gives a value or an InputError."""

import dataclasses
import json
import math
import warnings

import pytest
import strategies
from hypothesis import event, given
from hypothesis import strategies as st
from strategies import one_of
from support import DATA

import xkrige as xk
from xkrige.extending import BoundedStructure


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tapered(BoundedStructure):
    """A user's structure. As users' classes do, it leaves its own parameters unchecked."""

    taper: float = math.inf
    label: str = "inf"

    def shape(self, h):
        return 1 / (1 + h**2) / (1 + h / self.taper)


SETTINGS = st.builds(
    strategies.Setting,
    region=st.sampled_from(strategies.REGIONS),
    has_groups=st.booleans(),
    may_fit=st.just(True),
    may_filter=st.just(True),
    well_conditioned=st.just(False),
)

# Any float must come back to the bit, and not only those with short decimals.
POSITIVE = st.floats(min_value=0, exclude_min=True, allow_infinity=False)
RANGES = st.none() | POSITIVE | st.tuples(POSITIVE, one_of(math.inf, None) | POSITIVE)
SILLS = st.none() | POSITIVE
ANGLES = st.none() | st.floats(allow_nan=False, allow_infinity=False)
STRUCTURES = st.one_of(
    st.builds(xk.Nugget, SILLS, filtered=st.booleans()),
    st.builds(xk.Matern, sill=SILLS, range=RANGES, azimuth=ANGLES),
    st.builds(Tapered, sill=SILLS, taper=st.just(math.inf) | POSITIVE, label=st.text(max_size=3)),
)


@st.composite
def plain_methods(draw):
    abilities = draw(st.sampled_from(list(strategies.METHODS.values())))
    return draw(abilities.strategy(draw(SETTINGS)))


LABELS = st.integers() | st.text(max_size=3) | one_of("inf", "1", 1, 0.5)
BY_DOMAIN = st.dictionaries(LABELS, plain_methods(), min_size=1, max_size=2).map(xk.ByDomain)
VALUES = {
    "method": plain_methods(),
    "composite": BY_DOMAIN
    | st.lists(plain_methods() | BY_DOMAIN, min_size=1, max_size=2).map(xk.BySlice),
    "model": st.lists(STRUCTURES, min_size=1, max_size=3).map(sum)
    | SETTINGS.flatmap(lambda setting: strategies.linear_models(setting, 2)).filter(bool),
    "other": SETTINGS.flatmap(strategies.searches).filter(bool)
    | one_of(xk.Block((1, 2), 3), xk.Block(), xk.Gradient(), xk.Mean()),
}


def assert_round_trips(value):
    text = value.to_json()
    json.loads(text, parse_constant=pytest.fail)
    again = xk.from_json(text)
    assert again == value
    assert hash(again) == hash(value)
    assert repr(again) == repr(value)
    assert again.to_json() == text


@pytest.mark.parametrize("kind", VALUES)
@given(draws=st.data())
def test_a_value_is_read_back_from_its_json(kind, draws):
    assert_round_trips(draws.draw(VALUES[kind]))


# Damaged documents

# One of each built-in class, with the options that the strategies never draw.
STORED_TEXTS = (DATA / "format_1" / "values.jsonl").read_text().splitlines()
USERS_TEXT = xk.Ordinary(xk.Nugget(1) + Tapered(sill=1, range=(2, math.inf))).to_json()
TEXTS = st.sampled_from([*STORED_TEXTS, USERS_TEXT]) | st.one_of(*VALUES.values()).map(
    lambda value: value.to_json()
)

TROUBLESOME_VALUES = [
    *(None, True, False, 0, -1, 1, 0.5, 1e308, 5e-324, 10**30, 10**400),
    *(math.nan, math.inf, -math.inf, "", "a", "inf", "1", "\ud800"),
    *([], [[]], [None], [1], [1, 1], [2, "a"], ["a", "b"], [True, False], [math.nan], ["inf"] * 2),
    *([[1, 2], [3]], [[1e308] * 2] * 2, [[[0, 0, 10**400], [1, 1, 1]]], [[[0, "1", True]] * 2]),
    *([[math.nan, None]], [[math.inf, None]], [[1, None], [1, {"type": "Nearest"}]], ["ab"]),
    *({}, {"a": 1}, {"type": None}, {"type": "Nugget"}, {"type": "Search"}, {"type": "Ordinary"}),
    [{"type": "Nugget"}],
]
TYPE_NAMES = [*xk.__all__, "Nested", "Value", "os.system", f"{__name__}.Tapered", "."]
KEYS = one_of(
    *("type", "format_version", "method", "model", "search", "sill", "range", "structures"),
    *("Sill", "", "_", "cls", "self", "_fitted", "__class__"),
)
JSON_VALUES = st.recursive(
    st.sampled_from(TROUBLESOME_VALUES + TYPE_NAMES) | st.floats() | st.text(max_size=3),
    lambda items: st.lists(items, max_size=3) | st.dictionaries(KEYS, items, max_size=3),
    max_leaves=5,
)


def slots(item):
    """Every (container, key or index) within some parsed JSON."""
    if isinstance(item, dict | list):
        for key in list(item) if isinstance(item, dict) else range(len(item)):
            yield item, key
            yield from slots(item[key])


def copied(item):
    return json.loads(json.dumps(item))


@st.composite
def mutated_texts(draw):
    document = json.loads(draw(TEXTS))
    for _ in range(draw(one_of(1, 1, 2))):
        container, key = draw(st.sampled_from(list(slots(document))))
        other_container, other_key = draw(st.sampled_from(list(slots(document))))
        change = draw(one_of("replace", "drop", "rename", "add", "wrap", "transplant", "retype"))
        if change == "drop":
            del container[key]
        elif change == "wrap":
            container[key] = draw(one_of([container[key]], {"model": container[key]}))
        elif change == "transplant":
            container[key] = copied(other_container[other_key])
        elif change == "replace":
            container[key] = copied(draw(JSON_VALUES))
        elif isinstance(container, list):
            container.append(copied(container[key]))
        elif change == "rename":
            container[draw(KEYS)] = container.pop(key)
        elif change == "add":
            container[draw(KEYS)] = copied(draw(JSON_VALUES))
        else:
            container["type"] = draw(st.sampled_from(TYPE_NAMES))
        if not document:
            break
    return json.dumps(document)


@st.composite
def damaged_texts(draw):
    """Cut short, or with a piece taken out or put in."""
    text = draw(TEXTS)
    start = draw(st.integers(0, len(text)))
    removed = draw(one_of(len(text), 0, 1, 7))
    piece = draw(one_of("", *'{}[],:"-0e\\\0', "9" * 5000, "[" * 5000, '"type": "Nugget", '))
    return text[:start] + piece + text[start + removed :]


ARBITRARY_TEXTS = st.one_of(
    st.text(),
    st.binary(),
    JSON_VALUES.map(json.dumps),
    st.builds(
        lambda name, fields: json.dumps({"format_version": 1, "type": name} | fields),
        st.sampled_from(TYPE_NAMES),
        st.dictionaries(KEYS, JSON_VALUES, max_size=2),
    ),
)


def value_or_refusal(text):
    """What `from_json` returns, or None for an InputError. Any warning is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return xk.from_json(text)
        except xk.InputError:
            return None


def typed_objects(item):
    """The objects within some parsed JSON, the outermost first."""
    found = [item] + [container[key] for container, key in slots(item)]
    return [part for part in found if isinstance(part, dict)]


def dict_of_distinct_keys(pairs):
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def assert_no_key_is_ignored(text, value):
    """Each object in the text has a counterpart of its type in the value, with all its keys."""
    document = json.loads(text, object_pairs_hook=dict_of_distinct_keys)
    if "type" not in document:  # A result's record, which holds much besides its method.
        document = document["method"]
    written = typed_objects(json.loads(value.to_json()))
    for stated in typed_objects(document):
        assert repr(stated.pop("format_version", 1)) == "1"
        counterparts = [part for part in written if part["type"] == stated["type"]]
        assert any(stated.keys() <= part.keys() for part in counterparts), stated
    assert len(typed_objects(document)) <= len(written)


def check_is_read_or_refused(text):
    value = value_or_refusal(text)
    if value is not None:
        assert_round_trips(value)
        assert_no_key_is_ignored(text, value)
    return value


@pytest.mark.parametrize(
    "texts",
    [mutated_texts(), damaged_texts(), ARBITRARY_TEXTS],
    ids=["mutated", "damaged", "arbitrary"],
)
@given(draws=st.data())
def test_any_text_gives_a_value_or_an_input_error(texts, draws):
    value = check_is_read_or_refused(draws.draw(texts))
    event("refused" if value is None else "read")


def one_text_for_each_class():
    by_type = {}
    for text in [*STORED_TEXTS, USERS_TEXT]:
        for part in typed_objects(json.loads(text)):
            by_type.setdefault(part["type"], json.dumps({"format_version": 1} | part))
    return by_type


@pytest.mark.parametrize(
    "text", one_text_for_each_class().values(), ids=list(one_text_for_each_class())
)
def test_any_parameter_can_be_given_any_troublesome_value(text):
    document = json.loads(text)
    for key in document:
        for troublesome in TROUBLESOME_VALUES:
            check_is_read_or_refused(json.dumps(document | {key: troublesome}))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('{"type": "Nugget", "sill": 1, "sill": 2}', "'sill' twice"),
        ('{"type": "Nugget", "format_version": 2}', "Upgrade"),
        ('{"type": "Nugget", "format_version": true}', "never writes"),
        ('{"type": "Nugget", "format_version": 0}', "never writes"),
        ('{"type": "Nugget", "sil": 1}', "Did you mean 'sill'"),
        ('{"type": "Cubic", "range": [1e999, 2]}', 'the text "inf"'),
        ('{"sill": 1}', "keys 'sill', but with no class"),
    ],
)
def test_a_refusal_names_its_cause(model, message):
    with pytest.raises(xk.InputError, match=message):
        xk.from_json(f'{{"format_version": 1, "type": "Ordinary", "model": {model}}}')


def test_the_json_of_a_model_can_be_pasted_into_that_of_a_method():
    text = f'{{"format_version": 1, "type": "Ordinary", "model": {xk.Nugget(1).to_json()}}}'
    assert xk.from_json(text) == xk.Ordinary(xk.Nugget(1))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Decaying(BoundedStructure):
    """A user's structure that works out a field from its parameter, which can fail."""

    level: float = 0.05
    rate: float = dataclasses.field(init=False)

    def __post_init__(self):
        object.__setattr__(self, "rate", -math.log(self.level))
        super().__post_init__()

    def shape(self, h):
        return math.e ** (-self.rate * h)


def test_a_users_derived_field_is_worked_out_again_and_its_failure_is_an_input_error():
    assert_round_trips(Decaying(level=0.1))
    with pytest.raises(xk.InputError, match="does not describe a valid"):
        xk.from_json(Decaying(level=0.1).to_json().replace("0.1", "-1"))


@pytest.mark.parametrize("same_label", [1, 1.0, True])
def test_a_domain_cannot_be_given_two_methods(same_label):
    pairs = [[1, {"type": "Ordinary"}], [same_label, {"type": "Nearest"}]]
    with pytest.raises(xk.InputError, match="domain 1 has 2 methods"):
        xk.from_json(json.dumps({"format_version": 1, "type": "ByDomain", "methods": pairs}))


@pytest.mark.parametrize("label", [math.inf, -math.inf, math.nan])
def test_a_domain_label_that_json_cannot_hold_is_refused(label):
    with pytest.raises(xk.InputError, match="text or finite numbers"):
        xk.ByDomain({label: xk.Nearest()})


@pytest.mark.parametrize("entry", ["1", True, None])
def test_break_lines_hold_only_numbers(entry):
    lines = [[[0, 0, 2.5], [5, 5, entry]]]
    text = json.dumps({"format_version": 1, "type": "Triangulation", "breaklines": lines})
    with pytest.raises(xk.InputError, match="all of them numbers"):
        xk.from_json(text)
