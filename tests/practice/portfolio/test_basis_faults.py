"""A fault in a basis file shows its line."""

import io

import pytest
from cases import assert_fault_on_its_line

import reserving_lib as rl

BASIS = """\
format_version = 2
[rates]
model = "vasicek"
a = 0.1
b = 0.02
sigma = 0.01
r0 = 0.03
[mortality]
law = "gompertz-makeham"
alpha0 = 0.001
alpha1 = 3e-6
alpha2 = 0.12
[mortality.male]
factor = 1.2
[mortality.female]
factor = 0.9
[lapse]
yearly = [0.1, 0.05]
pays = "nothing"
[expenses]
per_policy = 60
[shocks.up]
rates = 0.01
[shocks.down]
rates = -0.01
"""


@pytest.mark.parametrize(
    ("number", "line", "cause"),
    [
        (1, "format_version = 9", "upgrade"),
        (3, 'model = "vasichek"', "Did you mean 'vasicek'"),
        (3, "model = “vasicek”", "straight"),
        (4, "a = -0.1", "at least 0"),
        (5, "b = 0,02", "decimal comma"),
        (5, 'b = "0,02"', "decimal comma"),
        (5, "b = 2%", "write 3% as 0.03"),
        (5, "b = 2", "write 3% as 0.03"),
        (6, "sigam = 0.01", "Did you mean 'sigma'"),
        (6, "a = 0.2", "overwrite"),
        (9, r'file = "C:\Users\me\q.csv"', "backslash"),
        (9, r'file = "data\table.csv"', "backslash"),
        (12, "alpha2 = 1.12", "exponent"),
        (16, 'factor = "low"', "must be a number"),
        (16, "factor = -1", "at least 0"),
        (17, "[lapses]", "Did you mean 'lapse'"),
        (18, "yearly = [0,1, 0,05]", "decimal comma"),
        (18, "yearly = [0,1, 0,2]", "decimal comma"),
        (18, "yearly = [10, 5]", "below 1"),
        (19, 'pays = "all"', "unknown"),
        (21, "per_policy = -60", "at least 0"),
        (25, "rates = -2", "write 3% as 0.03"),
        (25, "rate = -0.01", "Did you mean 'rates'"),
    ],
)
def test_a_fault_shows_its_line(number, line, cause):
    assert_fault_on_its_line(BASIS, number, line, cause)


def test_a_missing_key_shows_its_section():
    with pytest.raises(ValueError, match=r"lacks the key 'sigma'. See line 2: \[rates\]"):
        rl.read_basis(io.StringIO(BASIS.replace("sigma = 0.01\n", "")))


def test_a_fault_in_a_table_shows_the_line_that_names_it(tmp_path):
    (tmp_path / "q.csv").write_text("age,qx\n60,0.01\n62,0.02\n")
    text = BASIS[: BASIS.index("law =")] + 'close = "death"\nfile = "q.csv"\n'
    (tmp_path / "basis.toml").write_text(text)
    with pytest.raises(ValueError, match=r'gap in ages.*See line 10: file = "q.csv"'):
        rl.read_basis(tmp_path / "basis.toml")


@pytest.mark.parametrize("yearly", ["[0,0.05]", "[0,5e-2]", "[0,50E-3]"])
def test_a_list_without_spaces_is_not_taken_for_decimal_commas(yearly):
    tight = rl.read_basis(io.StringIO(BASIS.replace("[0.1, 0.05]", yearly)))
    spaced = rl.read_basis(io.StringIO(BASIS.replace("[0.1, 0.05]", "[0, 0.05]")))
    book = rl.examples.synthetic_policies(5)
    found, expected = (rl.value_policies(book, x)["reserve"].to_list() for x in (tight, spaced))
    assert found == expected


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("c.csv", "does not exist"),
        (r"data\2024\c.csv", "backslash"),
        (r"data\rates.csv", "backslash"),
    ],
)
def test_a_missing_curve_shows_its_own_line_and_not_that_of_the_table(tmp_path, path, cause):
    (tmp_path / "q.csv").write_text("age,qx\n60,0.01\n61,1\n")
    text = f'[mortality]\nfile = "q.csv"\n[rates]\nmodel = "curve"\ncurve = "{path}"\n'
    (tmp_path / "basis.toml").write_text(text)
    with pytest.raises(ValueError, match=cause) as error:
        rl.read_basis(tmp_path / "basis.toml")
    assert str(error.value).endswith(f'See line 5: curve = "{path}"')


EVERY_SECTION = """\
format_version = 3
valuation_date = 2026-12-31
[rates]
model = "hull-white"
curve = "c.csv"
quote = "spot"
compounding = "annual"
unit = "decimal"
a = 0.1
sigma = 0.01
ufr = 0.0345
alpha = 0.12
to = 130
[mortality]
file = "q.csv"
close = "death"
shift = 1
[mortality.male]
factor = 1.2
improvement = 0.01
base_year = 2020
[mortality.female]
fractional = "uniform"
[mortality.by.smoker]
N = { factor = 0.9 }
[mortality.by.smoker."S+"]
factor = 2
shift = 1
[lapse]
yearly = [0.1, 0.05]
by_rate = [[0.02, 0], [0.06, 0.1]]
spot = 5
pays = "technical reserve"
technical_rate = 0.02
charge = 0.05
[expenses]
per_policy = 60
inflation = 0.02
[shocks]
up.rates = 0.01
[shocks."mass lapse"]
rates = 0.01
lapse = 2
mortality = 1.1
[columns]
age = { column = "entry", unit = "years" }
[columns.duration]
unit = "months"
[policies]
decimal = ","
day_first = true
"""
LINES_WITH_VALUES = [(n, x) for n, x in enumerate(EVERY_SECTION.splitlines(), 1) if " = " in x]


@pytest.mark.parametrize("bad", ["-99999", "nan"])
@pytest.mark.parametrize(("number", "line"), LINES_WITH_VALUES)
def test_a_bad_value_of_any_key_shows_its_line(number, line, bad, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text("age,qx\n60,0.01\n61,0.02\n62,0.03\n")
    (tmp_path / "c.csv").write_text("maturity,spot\n1,0.02\n10,0.025\n20,0.03\n")
    key = line.partition(" = ")[0]
    assert_fault_on_its_line(EVERY_SECTION, number, f"{key} = {bad}", cause=None)
