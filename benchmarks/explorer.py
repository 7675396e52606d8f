"""The time from a slider's move to a finished picture, for each product."""

from statistics import median

from common import LAW, announce, best

from reserving_lib.notebook.explorer import Explorer
from reserving_lib.plots import use_style

if __name__ == "__main__":
    announce()
    use_style()
    model = {"a": 0.1, "b": 0.02, "sigma": 0.01, "r0": 0.03, "gamma": 0}
    terms = {"benefit": 100_000, "term": 10, "threshold": 0.04, "adjustment": 0.2, "age": 30}
    explorer = Explorer(LAW, "endowment", **terms, **model)
    controls = explorer.controls

    def move():
        controls["sigma"].value = 0.021 - controls["sigma"].value

    for product in controls["product"].options:
        controls["product"].value = product
        controls["term"].value = 40 if product in ("pension", "reinsurance") else 10
        print(f"{product}: {1e3 * median(best(move, 1)[0] for _ in range(9)):.0f} ms")
