"""Files that were once misread or refused, with what each must give."""

import json
import warnings

import pytest
from cases import FAULTS

import reserving_lib as rl

CASES = json.loads((FAULTS / "tables" / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda x: x["file"])
def test_case(case):
    def read(on_warning):
        with warnings.catch_warnings():
            warnings.simplefilter(on_warning)
            return getattr(rl, case["function"])(FAULTS / "tables" / case["file"], **case["kwargs"])

    if "warning_must_name" in case:
        with pytest.warns(UserWarning) as caught:
            found = read("always")
        assert all(x in str(caught[0].message) for x in case["warning_must_name"])
    elif "check" in case:
        found = read("error")
    if "check" in case:
        assert eval(case["check"], {"r": found, "rl": rl}) == pytest.approx(case["expected"])
    if "check" in case or "warning_must_name" in case:
        return
    with pytest.raises(ValueError, match=case["file"]) as refusal:
        read("error")
    message = str(refusal.value).replace(case["file"], "")
    assert all(x in message for x in case["refusal_must_name"])
    assert not any(x in message for x in case.get("refusal_must_not_say", ()))
