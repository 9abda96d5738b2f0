import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ingest.samples import LONG, ONE_ROW, contents, from_file, from_frame, from_text, sample
from trialgap.core.errors import DataError, TrialgapError

FRAME = sample()[0]
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "semicolons and decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "delimiter line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Trial 12; final, locked\n"Exported\nby arm",,,\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 ").replace("Week ", "Week  "),
    "zero bytes as padding": CLEAN.replace("Placebo", "Placebo\0", 2),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN + HEADER,
    "a label in another case": CLEAN.replace("Placebo", "PLACEBO", 2).replace("Week", "week", 1),
    "true minus sign": CLEAN.replace("-", "−"),
    "thousands": FRAME.assign(base=FRAME["base"].map("{:,}".format)).to_csv(index=False),
    "columns reordered": FRAME.iloc[:, ::-1].to_csv(index=False),
    **{
        f"missing as {token}": FRAME.to_csv(index=False, na_rep=token)
        for token in ("NA", ".", "NaN", "n/a", "#N/A", "NULL", ".M", "#NULL!")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_messy_forms_give_the_clean_result(tmp_path, form):
    data = FORMS[form]
    (tmp_path / "a.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    trial, clean = from_file(tmp_path / "a.csv", **LONG), from_frame(FRAME, **LONG)
    assert contents(trial, but=["remarks"]) == contents(clean, but=["remarks"])
    assert ("cp1252" in "".join(trial.remarks)) == (form == "Windows")


def test_headers_in_another_case(tmp_path):
    trial, clean = (
        from_text(tmp_path, f"{HEADER.upper()}|{BODY}", **LONG),
        from_frame(FRAME, **LONG),
    )
    assert contents(trial, but=["columns"]) == contents(clean, but=["columns"])
    assert trial.column("sex").values.tolist() == clean.column("sex").values.tolist()


@pytest.mark.parametrize(
    ("encoding", "control", "other"),
    [("cp1251", "Плацебо", "Препарат"), ("cp1250", "Léčba", "Žádná"), ("cp932", "対照", "実薬")],
)
def test_the_plans_own_words_reveal_the_code_page(tmp_path, encoding, control, other):
    (tmp_path / "a.csv").write_bytes(f"arm,y\n{control},1\n{other},2\n".encode(encoding))
    assert from_file(tmp_path / "a.csv", **ONE_ROW | {"control": control}).arms == (control, other)


def test_one_stray_byte_does_not_garble_a_utf8_file(tmp_path):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode().replace(b",F,", b",\xe9,", 1))
    trial = from_file(tmp_path / "a.csv", **LONG)
    assert trial.arms == ("Placebo", "Médicament")
    assert "a few of its characters are not" in trial.remarks[0]


def test_a_declared_encoding_is_obeyed(tmp_path):
    (tmp_path / "a.csv").write_bytes("arm,y\nA,1\nLéčba,2\n".encode("cp1250"))
    assert from_file(tmp_path / "a.csv", **ONE_ROW, encoding="cp1250").arms == ("A", "Léčba")
    with pytest.raises(DataError, match="line 3: this is not utf-8"):
        from_file(tmp_path / "a.csv", **ONE_ROW, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ("arm;y|A;1,234|B;2", 1234, 1.234),
        ("arm;y|A;1.234|B;2", 1.234, 1234),
        ('arm,y|A,"1,234"|B,2', 1234, 1.234),
        ("arm;x;y|A;0,5;1.234|B;1;2", 1.234, 1234),
    ],
)
def test_ambiguous_numbers_need_the_decimal_key(tmp_path, text, as_point, as_comma):
    with pytest.raises(DataError, match=r"line 2: column 'y' holds '1.234'.*`decimal`"):
        from_text(tmp_path, text, **ONE_ROW)
    assert as_point in from_text(tmp_path, text, **ONE_ROW, decimal=".").outcome
    assert as_comma in from_text(tmp_path, text, **ONE_ROW, decimal=",").outcome


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("arm;y|A;1,234|B;2,5", [1.234, 2.5]),
        ("arm;x;y|A;0,5;1,234|B;1;2", [1.234, 2]),
        ("arm;y|A;1.234|B;2.345,5", [1234, 2345.5]),
        ("arm;y|A;1 234,5|B;2'000", [1234.5, 2000]),
        ("arm,y|A,1.234|B,+2E1", [1.234, 20]),
    ],
)
def test_other_cells_settle_the_decimal_mark(tmp_path, text, values):
    assert from_text(tmp_path, text, **ONE_ROW).outcome.ravel().tolist() == values


@pytest.mark.parametrize("stray", ["<5", "inf", "1e999", "1_0", "12%", "-", '"2,5"', '"1,250"'])
def test_a_stray_outcome_names_its_line(tmp_path, stray):
    with pytest.raises(DataError, match=r"data\.csv, line 5: column 'y' holds"):
        from_text(tmp_path, f"Title||arm,y|A,1.5|B,{stray}|B,2.5", **ONE_ROW)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,y|A,1,5|B,2", "line 2: the header has 2 cells but this row has 3"),
        ("arm,x,y|A,1,2|B,2", "line 3: the header has 3 cells but this row has 2"),
        ('arm,y,note|A,1,"open|B,2,x|B,3,x', "line 2: a quotation mark"),
        ('arm,y,note|A,1,"open|B,2,shut"|B,3,x', "line 2: a quotation mark"),
        ("arm,y,y|A,1,2|B,2,3", "2 columns are named 'y'"),
    ],
)
def test_broken_tables_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        from_text(tmp_path, text, **ONE_ROW)


def test_a_cell_may_span_lines(tmp_path):
    trial = from_text(tmp_path, 'arm,y,note|A,1,"two|lines"|B,2,x', **ONE_ROW)
    assert trial.column("note").levels == ("two lines", "x")


def test_own_missing_codes_and_labels_that_look_missing(tmp_path):
    text = "arm,y,region|A,-99.0,NA|B,nd,EU|B,1,EU"
    trial = from_text(tmp_path, text, **ONE_ROW, missing_values=[-99, "ND"], verbatim="region")
    np.testing.assert_array_equal(trial.outcome.ravel(), [1, np.nan, np.nan])
    assert trial.column("region").levels == ("EU", "NA")


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 400), st.sampled_from(b'",;\n\r\0 .-1e\xe9')), max_size=4))
def test_damage_gives_a_trial_or_a_clear_error(tmp_path_factory, edits):
    data = bytearray(CLEAN.encode())
    for position, byte in edits:
        data[position] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    try:
        trial = from_file(path, **LONG)
    except TrialgapError:
        return
    assert trial.observed.sum() >= FRAME["score"].count() - len(edits)
