"""A wrong argument gives an InputError, and never an error from deep inside."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import InputError, mixture
from helpers.mixture import Model, Type
from tests.mixture.conftest import offers

MODEL = Model([Type("a", "b")], {"a": -1.0, "b": 0.5, "sd.b": 1.2})
MENUS = offers(30, 2, 3, ragged=False).assign(brand="x", premium=1.0, oop=1.0)
WIDE = pd.DataFrame({"choice": ["x", "y"], "cost_x": [1, 2], "cost_y": [3, 4]})
COLUMNS = ["person", "period", "option", "chosen", "available", "typo"]
WRONG = [None, -1, 2.5, True, "nonsense", [], [-1.0], ["a", "b"], [["a"]], {"a": "n"}, np.ones(3)]
WRONG += [MENUS["a"], MENUS, Type("a")]


@pytest.fixture(scope="module")
def calls():
    """Each public function, with arguments that work."""
    table = mixture.simulate(MENUS, MODEL)
    fit = mixture.estimate(table, Type(["a", "b"]))
    with_model = {"choices": table, "model": MODEL, "draws": 8}
    return {
        "Type": (Type, {"fixed": "a"}),
        "Model": (Model, {"types": MODEL.types, "params": MODEL.params}),
        "estimate": (mixture.estimate, {"choices": table, "types": Type("a"), "progress": False}),
        "simulate": (mixture.simulate, {"offers": MENUS, "model": MODEL}),
        "predict": (mixture.predict, with_model),
        "expected_errors": (mixture.expected_errors, with_model),
        "population": (mixture.population, with_model | {"price": "a", "copies": 1}),
        "gains": (mixture.population(table, MODEL, "a", copies=1).gains, {}),
        "project": (mixture.project, {"errors": table["a"], "choices": table}),
        "add_history": (mixture.add_history, {"choices": table}),
        "sample_options": (mixture.sample_options, {"choices": table, "size": 2}),
        "dominated": (mixture.dominated, {"choices": table, "bad": "a"}),
        "long_format": (
            mixture.long_format,
            {"wide": WIDE, "options": ["x", "y"], "attributes": "cost"},
        ),
        "paper_specification": (mixture.paper_specification, {}),
        "fit.summary": (fit.summary, {}),
        "fit.predict": (fit.predict, {"choices": table}),
        "fit.willingness_to_pay": (fit.willingness_to_pay, {"price": "a"}),
    }


def test_any_one_wrong_argument_is_refused_or_harmless(calls):
    crashes = []
    for title, (function, arguments) in calls.items():
        function(**arguments)
        names = list(inspect.signature(function).parameters)
        if "columns" in names:
            names = [*names[:-1], *COLUMNS]
        for name in names:
            for value in WRONG:
                try:
                    with warnings.catch_warnings(action="ignore"):
                        function(**arguments | {name: value})
                except InputError:
                    pass
                except Exception as error:
                    crashes.append(f"{title}({name}={type(value).__name__}): {error!r:.70}")
    assert not crashes, "\n".join(crashes)


def test_a_start_without_names_is_told_how_to_give_them():
    with pytest.raises(InputError, match="start must give values by name"):
        mixture.estimate(mixture.simulate(MENUS, MODEL), Type("a"), start=[-1.0])


def test_xlogits_dict_of_distributions_is_not_read_as_a_list():
    with pytest.raises(InputError, match="random must list column names"):
        Type(random={"price": "ln"})


def test_one_option_can_be_removed_without_a_list():
    people = mixture.population(mixture.simulate(MENUS, MODEL), MODEL, "a", copies=1)
    pd.testing.assert_frame_equal(people.gains(remove=2), people.gains(remove=[2]))


def test_an_unknown_keyword_is_still_a_type_error():
    with pytest.raises(TypeError, match="Unexpected keyword 'id'"):
        mixture.simulate(MENUS, MODEL, id="person")


def test_true_is_accepted_as_a_count_of_one():
    fit = mixture.estimate(mixture.simulate(MENUS, MODEL), Type("a"), starts=True)
    assert len(fit.starts) == 1


def test_text_for_a_flag_is_read_by_its_truth_with_a_warning():
    fit = mixture.estimate(mixture.simulate(MENUS, MODEL), Type("a"))
    with pytest.warns(UserWarning, match="clustered should be True or False.*read as True"):
        summary = fit.summary(clustered="no")
    pd.testing.assert_frame_equal(summary, fit.summary(clustered=True))


@pytest.mark.parametrize("name", ["person", "option", "chosen", "a"])
def test_a_column_of_lists_is_refused(name):
    table = mixture.simulate(MENUS, MODEL)
    table[name] = [[value] for value in table[name]]
    with pytest.raises(InputError, match=f"{name!r} holds several values in a cell"):
        mixture.estimate(table, Type("a"))
