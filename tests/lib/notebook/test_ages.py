"""A time that was meant as an age is pointed out."""

import warnings

import pytest

from reserving_lib.notebook import show_ages


def test_a_retirement_age_given_as_a_time(capsys):
    with pytest.warns(UserWarning, match=r"after 67 years is at age 97, .* For age 67, give 37$"):
        show_ages(30, retirement=67, pension_end=90)
    assert "97 at retirement and 120 at the end of the pension" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("event", "oldest"), [("maturity", 90), ("retirement", 80), ("pension_end", 130)]
)
def test_each_event_has_its_limit(event, oldest):
    with warnings.catch_warnings(action="error"):
        show_ages(30.5, **{event: oldest - 30.5})
    with pytest.warns(UserWarning, match=f"at age {oldest + 0.5},"):
        show_ages(30.5, **{event: oldest - 30})


@pytest.mark.parametrize(("age", "retirement"), [(60, 40), (30, 85)])
def test_no_time_is_offered_if_the_number_would_be_no_sensible_age_either(age, retirement):
    with pytest.warns(UserWarning, match="not ages$"):
        show_ages(age, retirement=retirement)


def test_a_time_that_is_no_number_is_refused():
    with pytest.raises(ValueError, match=r"^retirement must"):
        show_ages(30, retirement="67y")
