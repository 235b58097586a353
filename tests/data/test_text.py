import pytest

from mpo.data.tables.text import read_text
from mpo.errors import InputError


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_every_way_of_saving_gives_the_same_text(write, encoding, newline):
    text = "asset,rate\nNestlé,1\nMünchener Rück,€2\n"
    assert read_text(write(text.replace("\n", newline), encoding=encoding)) == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Data;Zamknięcie;Najwyższy", "cp1250"),
        ("ČEZ,Komerční banka,Průmysl", "cp1250"),
        ("Дата;Газпром;Сбербанк", "cp1251"),
        ("Ημερομηνία,Τράπεζα", "cp1253"),
        ("Tarih,Şimdi,Açılış", "cp1254"),
        ("日付,トヨタ自動車", "cp932"),
        ("日期,贵州茅台", "gbk"),
        ("날짜,삼성전자", "cp949"),
        ("Société Générale,£5,Telefónica", "cp1252"),
    ],
)
def test_legacy_code_pages(write, text, encoding):
    assert read_text(write(text, encoding=encoding)) == text


def test_a_named_encoding_is_obeyed(write):
    assert read_text(write("é", encoding="cp1252"), encoding="cp1251") == "й"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (bytes(range(256)), {}, "not a text file"),
        (b"x" * 11, {"max_bytes": 10}, "larger than the limit"),
        (b"a\n\xe9", {"encoding": "utf-8"}, "line 2: the bytes are not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "not a known encoding"),
    ],
)
def test_refusals(write, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read_text(write(content), **options)


def test_a_missing_file_and_a_folder(write, tmp_path):
    write("", "prices.csv")
    with pytest.raises(InputError, match=r"Did you mean 'prices\.csv'"):
        read_text(tmp_path / "price.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
