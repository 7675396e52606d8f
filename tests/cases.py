"""The paper's basis, and the contracts behind reference_values.json."""

import io
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import reserving_lib as rl
from reserving_lib import products

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests" / "faults"
REFERENCE = json.loads((ROOT / "tests" / "reference_values.json").read_text())
CASES = {case["name"]: case for case in REFERENCE["cases"]}

LAW = rl.GompertzMakeham(0.00127529, 2.51137e-6, 0.1271853)
LIFE = rl.Life(LAW, age=30)
IMMORTAL = rl.Life(0.0, age=30)
RATES = rl.Vasicek(a=0.1, b=0.02, sigma=0.01, r0=0.03)
CURVE = rl.Curve.from_spot_rates(
    [1, 2, 3, 5, 10, 20, 30, 60, 120],
    [0.035, 0.033, 0.0312, 0.029, 0.0285, 0.0267, 0.027, 0.030, 0.032],
    compounding="annual",
)

LIFE_AT_45 = rl.Life(LAW, 45)
NO_INTEREST = rl.ConstantRate(0)
SURVIVOR = ["both", "first", "second"]
FIVE_PERCENT, SIX_PERCENT = (rl.ConstantRate(x, compounding="annual") for x in (0.05, 0.06))
COUPLE = rl.JointLife(rl.Life(LAW, 67), rl.Life(LAW.shifted(-3), 63))
THREE_MODELS = [RATES, rl.CIR(0.2, 0.04, 0.06, 0.03), rl.HullWhite(0.1, 0.01, CURVE)]
METHODS = ["formula", "pde", "monte-carlo"]
every_method = pytest.mark.parametrize("method", METHODS)


LIFELIB_COLUMNS = {
    "product": {"value": "term"},
    "age": "age_at_entry",
    "term": "policy_term",
    "duration": {"column": "duration_mth", "unit": "months"},
    "benefit": "sum_assured",
    "premium": {"value": 0},
    "count": "policy_count",
}


def slow(*values, id=None):
    """One case of a parametrized test that is left to `make test-slow`."""
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


def net(benefits, premiums, life=LIFE, rates=RATES):
    return benefits - rl.premium(benefits, premiums, life, rates) * premiums


def assert_fault_on_its_line(basis, number, line, cause):
    """With `line` in place of its line of that `number`, the text of a `basis` is refused."""
    lines = basis.splitlines()
    lines[number - 1] = line
    with pytest.raises(ValueError, match=cause) as error:
        rl.read_basis(io.StringIO("\n".join(lines)))
    assert str(error.value).endswith(f"See line {number}: {line}"), error.value


def disability_life(age=40):
    def onset(x):
        return 4e-4 + 3.4674e-6 * np.exp(0.138155 * x)

    death = rl.GompertzMakeham(5e-4, 7.5858e-5, 0.087498)
    return rl.MultiState(
        {
            ("active", "disabled"): onset,
            ("disabled", "active"): lambda x: onset(x) / 10,
            ("active", "dead"): death,
            ("disabled", "dead"): death,
        },
        age,
    )


def endowment(reduction=0.2):
    return net(products.endowment(100_000, 10), products.premiums(10, 0.04, reduction))


def pension(bonus=0.2):
    return net(products.pension(20_000, 40, 90, 0.04, bonus), products.premiums(40))


@cache
def setup(name):
    """The contract, life and rates of a reference case."""
    if name == "disability":
        linked = 100_000 * (1 + 0.2 * (rl.short_rate >= 0.04))
        contract = rl.Annuity(linked, end=20, state="disabled") + rl.OnTransition(500_000, end=20)
        return contract, disability_life(), RATES
    if name.startswith("cir"):
        b, sigma = (0.05, 0.2) if "feller" in name else (0.04, 0.06)
        return products.cap(100_000, 10, 0.04), LIFE, rl.CIR(0.2, b, sigma, 0.03)
    if name == "reinsurance":
        ceded = rl.reserve(products.pension(20_000, 40, 90), LIFE, RATES)
        return products.reinsurance(ceded, 40, 0.02, 0.5), LIFE, RATES
    if name == "binary":
        return products.binary_endowment(150_000, 100_000, 10, 0.04), LIFE, RATES
    if name in ("endowment", "pension"):
        return {"endowment": endowment, "pension": pension}[name](), LIFE, RATES
    return getattr(products, name)(100_000, 10, 0.04), LIFE, RATES


def agrees(V, expected, *point, within=0.0):
    value, error = V.estimate(*(point or (0,)))
    return abs(value - expected) <= within + error * (4 if V.method == "monte-carlo" else 1)


RESERVE_CASES = [name for name, case in CASES.items() if "r" in case["points"][0]]

SAMPLES = Path(os.environ.get("RESERVING_SAMPLES", ROOT.parent / "shared" / "data"))
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="no publishers' files to try")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="uses signals, links or a POSIX shell")


def public_names():
    """In full, such as "reserving_lib.plots.surface". Modules and the version are left out."""
    modules = [rl, rl.products, rl.examples, rl.plots, rl.notebook]
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    return names - {module.__name__ for module in modules} - {"reserving_lib.__version__"}
