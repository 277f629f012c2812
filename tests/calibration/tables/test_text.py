import gzip
import io
import zipfile

import openpyxl
import pytest

from calibration import ReadOptions, read_series
from calibration.tables import rows, text
from calibration.tables.text import read_text
from planner import InputError

SCENARIO = 'model = "lockdown"\nname = "Kärnten"\n'
TABLE = "date,cases\n2020-03-01,5\n2020-03-02,8\n"


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_survives_encodings_and_line_ends(save, encoding, end):
    assert read_text(save(SCENARIO.replace("\n", end).encode(encoding))) == SCENARIO


def test_other_scripts_are_refused_until_their_encoding_is_named(save):
    path = save("date,region,cases\n2020-03-01,Москва,5\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read_series(path)
    assert read_series(path, options=ReadOptions(encoding="cp1251")).region == "Москва"


def test_a_comment_may_be_in_any_code_page(save):
    assert read_text(save("a = 1 # Москва".encode("cp1251"))).startswith("a = 1 #")


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="there is no file"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TABLE.encode())[:-12], "damaged"),
        (zipped(a=TABLE)[:-12], "damaged"),
        (zipped(a=TABLE, b=TABLE), "2 data files"),
        (zipped(a=zipped(b=TABLE)), "another archive"),
        (zipped(**{"[Content_Types].xml": "<"}), "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or encrypted"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b" \n\n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_name_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_series(save(content))


def test_the_limit_is_well_above_the_largest_public_file():
    assert text.MAX_BYTES >= 2 * 100e6


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a=data)])
def test_the_size_limit_applies_after_unpacking(save, monkeypatch, pack):
    data = TABLE.encode() + b"\n" * 20_000
    path = save(pack(data))
    monkeypatch.setattr(text, "MAX_BYTES", len(data))
    assert read_series(path).values.tolist() == [5, 8]
    monkeypatch.setattr(text, "MAX_BYTES", len(data) - 1)
    with pytest.raises(InputError, match="more than the limit"):
        read_series(path)


def test_a_large_workbook_is_refused_before_it_is_opened(save, monkeypatch):
    content = workbook(data=[["date", "cases"]] * 1000)
    monkeypatch.setattr(text, "MAX_BYTES", 2 * len(content))
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="more than the limit"):
        read_series(save(content))


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_LINE_CHARACTERS"])
def test_limits_on_lines(save, monkeypatch, limit):
    monkeypatch.setattr(rows, limit, 2)
    with pytest.raises(InputError, match="the limit of 2"):
        read_series(save(TABLE))


def test_a_cover_sheet_is_passed_over_and_another_can_be_chosen(save):
    def table(scale):
        return [["date", "cases"], ["2020-03-01", scale], ["2020-03-02", 2 * scale]]

    path = save(workbook(About=[["Our data"]], North=table(1), South=table(10)))
    first = read_series(path)
    assert first.values.tolist() == [1, 2]
    assert any("--sheet" in note for note in first.notes)
    assert read_series(path, options=ReadOptions(sheet="south")).values.tolist() == [10, 20]
