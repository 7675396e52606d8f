"""A cell that holds an error or a formula without a value is never a blank, however it is spelt."""

import re
import struct
import zipfile

import pytest
import xlsxwriter

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADING = ["policy_id", "product", "age", "duration", "term", "benefit", "premium", "count"]
POLICY = ["A", "endowment", 40, 0, 10, 1000, 0, 1]
AT_FACE = rl.Basis(rl.ConstantRate(0), rl.GompertzMakeham(0, 0, 0))


def with_prefix(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace('xmlns="', 'xmlns:x="')


SPELLINGS = {
    "as written": lambda xml: xml,
    "attributes swapped": lambda xml: re.sub(r'<c (r="\w+") ([^>/]+)', r"<c \2 \1", xml),
    "a prefix": with_prefix,
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "indented": lambda xml: re.sub(r"(<c |<f>|<v>|</c>)", r"\n  \1", xml),
}
every_spelling = pytest.mark.parametrize("spelt", SPELLINGS.values(), ids=list(SPELLINGS))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(rows, spelt=lambda xml: xml):
    """A pair is a formula and its value. XlsxWriter stores 0 for any other formula."""
    with xlsxwriter.Workbook("plain.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(k, column, cell[0], None, cell[1])
                else:
                    sheet.write(k, column, cell)
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("book.xlsx", "w") as target:
        for name in source.namelist():
            part = source.read(name).decode()
            target.writestr(name, spelt(part) if name.endswith("sheet1.xml") else part)
    return "book.xlsx"


def total(path, **options):
    return rl.value_file(path, AT_FACE, "out.csv", **options)["reserve"].sum()


@every_spelling
@pytest.mark.parametrize(
    ("cell", "shown"),
    [(("=NA()", "#N/A"), "#N/A"), ("=1+1", "#UNCALCULATED!"), (("=1+1", ""), "#UNCALCULATED!")],
)
def test_an_error_is_a_fault_of_its_policy(cell, shown, spelt):
    with pytest.raises(rl.PolicyError, match=f"row 2, column 'count': '{shown}'"):
        total(workbook([HEADING, [*POLICY[:-1], cell]], spelt))
    assert total(workbook([HEADING, [*POLICY[:-1], ("=1+1", 2)]], spelt)) == pytest.approx(2000)


@every_spelling
def test_a_last_row_of_formulas_is_not_dropped(spelt):
    copied = [(f"={column}2", "") for column in "ABCDEFGH"]
    with pytest.raises(rl.PolicyError, match="row 3"):
        total(workbook([HEADING, POLICY, copied], spelt))


def test_sums_without_a_value_under_the_table_are_a_footer():
    sums = ["", "", "", "", "", *((f"=SUM({x}2:{x}2)", "") for x in "FGH")]
    with pytest.warns(UserWarning, match="ignored the footer"):
        assert total(workbook([HEADING, POLICY, sums])) == pytest.approx(1000)


def test_an_error_that_a_product_reads_is_warned_of():
    path = workbook([[*HEADING, "kind"], ["A", "own", *POLICY[2:], ("=1/0", "#DIV/0!")]])
    own = {"own": lambda p: rl.LumpSum(2 if p.kind == "a" else 1, p.term)}
    with pytest.warns(UserWarning, match="'kind' holds #DIV/0!"):
        assert total(path, products=own) == pytest.approx(1)


def test_errors_in_a_table_are_named():
    rows = [["age", "qx", "loaded"], [60, 0.01, ("=2*B2", "")], [61, 0.02, ("=2*B3", "")]]
    with pytest.warns(UserWarning, match="C2 = '#UNCALCULATED!'"):
        assert rl.read_mortality(workbook(rows)).q(61) == 0.02
    rows = [["tenor", "spot"], [1, 0.01], [2, 0.02], [3, ("=NA()", "#N/A")]]
    with pytest.warns(UserWarning, match="B4 = '#N/A'"):
        assert rl.read_curve(workbook(rows), compounding="annual").end == 2


@pytest.mark.parametrize("spelt", [x for name, x in SPELLINGS.items() if name != "no addresses"])
def test_a_far_cell_is_refused(spelt):
    def far(xml):
        return spelt(xml.replace('<c r="A2"', '<c r="XFD9999"'))

    with pytest.raises(ValueError, match="reaches row 9,999 and column XFD"):
        total(workbook([HEADING, POLICY], far))


def test_entities_are_refused():
    path = workbook([HEADING], lambda x: x.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', 1))
    with pytest.raises(ValueError, match="declares entities"):
        total(path)


def record(kind, content):
    return struct.pack("<HH", kind, len(content)) + content


@pytest.mark.parametrize(
    "cell",
    [
        record(0x205, struct.pack("<HHHBB", 1, 7, 0, 0x2A, 1)),
        record(0x6, struct.pack("<HHHBxB3xH", 1, 7, 0, 2, 0x07, 0xFFFF) + bytes(8)),
    ],
    ids=["a constant", "a formula"],
)
def test_an_error_in_an_xls_is_warned_of(cell, tmp_path):
    """The warning comes before Calamine reads the file, so its records are enough."""
    (tmp_path / "in.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(508) + cell)
    with pytest.raises(UserWarning, match="errors in 1 of its cells, such as H2"):
        rl.read_mortality("in.xls")


@pytest.mark.parametrize("kind", [3, 11], ids=["a constant", "a formula"])
def test_an_error_in_an_xlsb_is_warned_of(kind):
    with zipfile.ZipFile("in.xlsb", "w") as archive:
        cell = struct.pack("<BBI", 0, 4, 1) + struct.pack("<BBIIB", kind, 9, 7, 0, 0x2A)
        archive.writestr("xl/worksheets/sheet1.bin", cell)
    with pytest.raises(UserWarning, match="errors in 1 of its cells, such as H2"):
        rl.read_mortality("in.xlsb")
