"""Files that were once misread or refused, with what each must give."""

import json
import warnings

import pytest
from cases import FAULTS

import reserving_lib as rl

CASES = json.loads((FAULTS / "tables" / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda x: x["file"])
def test_case(case):
    def read():
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return getattr(rl, case["function"])(FAULTS / "tables" / case["file"], **case["kwargs"])

    if "check" in case:
        assert eval(case["check"], {"r": read(), "rl": rl}) == pytest.approx(case["expected"])
        return
    if "warning_must_name" in case:
        with pytest.raises(UserWarning) as warning:
            read()
        assert all(x in str(warning.value) for x in case["warning_must_name"])
        return
    with pytest.raises(ValueError, match=case["file"]) as refusal:
        read()
    message = str(refusal.value).replace(case["file"], "")
    assert all(x in message for x in case["refusal_must_name"])
    assert not any(x in message for x in case.get("refusal_must_not_say", ()))
