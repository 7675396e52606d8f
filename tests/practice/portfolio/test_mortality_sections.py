"""How the sections under [mortality] combine."""

import io

import pytest
from pytest import approx

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

START = """\
format_version = 3
[rates]
model = "constant"
r = 0.03
[mortality]
law = "gompertz-makeham"
alpha0 = 0.001
alpha1 = 3e-6
alpha2 = 0.12
"""
LAW = rl.GompertzMakeham(0.001, 3e-6, 0.12)
SMOKERS = "[mortality.by.smoker]\nN = {}\nS = { factor = 2, shift = 6 }\n"


def assert_gives(text, codes, factor, shift):
    law = rl.read_basis(io.StringIO(START + text)).mortality[codes]
    assert rl.Life(law, 50).survival(0, 10) == approx(
        rl.Life(LAW, 50 + shift).survival(0, 10) ** factor
    )


@pytest.mark.parametrize(
    ("text", "codes", "factor", "shift"),
    [
        ("[mortality.female]\nshift = -4\nfactor = 0.9\n", ("female", "S"), 1.8, 2),
        ("[mortality.by.sex]\nF = { shift = -4 }\n", ("F", "S"), 2, 2),
        ("[mortality.by.sex]\nF = { shift = -4 }\n", ("F", "N"), 1, -4),
        ("factor = 0.8\nshift = 1\n", "S", 1.6, 7),
        ("factor = 0.8\n[mortality.male]\n", ("male", "N"), 0.8, 0),
        ("factor = 0.8\n[mortality.by.sex]\nM = { factor = 1.2 }\n", ("M", "N"), 0.96, 0),
    ],
)
def test_across_columns_factors_multiply_and_shifts_add(text, codes, factor, shift):
    assert_gives(text + SMOKERS, codes, factor, shift)


@pytest.mark.parametrize(
    ("common", "own", "factor", "shift"),
    [("factor = 0.8", "factor = 1.2", 1.2, 0), ("shift = 1", "shift = 3", 1, 3)],
)
def test_a_sex_replaces_the_common_number_with_a_warning(common, own, factor, shift):
    with pytest.warns(UserWarning, match=rf"{own} in \[mortality.male\] replaces") as caught:
        assert_gives(f"{common}\n[mortality.male]\n{own}\n", "male", factor, shift)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "alpha0 = 0.002\n[mortality.by.smoker]\nS = { alpha0 = 0.004 }\n",
            "alpha0 in .* replaces",
        ),
        ("factor = 2\n[mortality.by.sex]\nM = {}\n", "which is not used"),
    ],
)
def test_sections_that_undo_each_other_are_warned_of(text, message):
    with pytest.warns(UserWarning, match=message):
        rl.read_basis(io.StringIO(f"{START}[mortality.male]\n{text}"))


@pytest.mark.parametrize("version", ["format_version = 2", ""])
def test_a_shift_that_replaced_another_in_0_2_0_is_warned_of(version):
    start = START.replace("format_version = 3", version)
    with pytest.warns(UserWarning, match=r"smoker.S\] is added to the others, to make 2") as caught:
        rl.read_basis(io.StringIO(f"{start}shift = -4\n{SMOKERS}"))
    assert len(caught) == 1
    rl.read_basis(io.StringIO(start + SMOKERS))  # One shift alone means what it did.
