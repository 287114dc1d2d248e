"""Every call in the reference folder gives gstat's answer."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, table

import xkrige as xk

CASES = json.loads((REFERENCE / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_agrees_with_gstat(case):
    names = {"xk": xk, "ds": table(case["samples"])}
    if "targets" in case:
        names["target"] = table(case["targets"])
    out = eval(case["call"], names).compute()
    expected = pd.read_csv(REFERENCE / "expected" / f"{case['name']}.csv", skip_blank_lines=False)
    for name, column in expected.items():
        tolerance = 1e-7 * max(np.nanmax(np.abs(column)), 1e-6)
        np.testing.assert_allclose(out[name].values.ravel(), column, rtol=0, atol=tolerance)
