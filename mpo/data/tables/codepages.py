"""Which legacy code page makes a file's bytes read as words of some language."""

from __future__ import annotations

import re
from itertools import pairwise

from mpo.data.tables.headings import role

_SIGNS = "€£¥\xa0–—‘’“”„…•·°©®™§«»±×"
_LATIN = (
    ("cp1252", "éèêëàâçîïôûùœ"),
    ("cp1252", "äöüßé"),
    ("cp1252", "áéíóúñüºª"),
    ("cp1252", "áàâãçéêíóôõúºª"),
    ("cp1252", "àèéìòù"),
    ("cp1252", "åäöæøé"),
    ("cp1252", "áàâãäåæçéèêëíîïñóôõöøúüß"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áčďéěíňóřšťúůýžľô"),
    ("cp1250", "áéíóöőúüű"),
    ("cp1250", "čćđšž"),
    ("cp1250", "ăâîşţ"),
    ("cp1254", "çğıİöşü"),
    ("mac_roman", "áàâãäåçéèêíñóôöøúüß"),
    ("cp850", "áàâãäåçéèêíñóôöøúüß"),
)
# For other scripts: the frequent characters, and the range of all ordinary ones.
_OTHER = (
    ("cp1251", "оеаинтсрвлкмдпу", "а-яёіїє"),
    ("cp1253", "αοιετσνηυρπκμλςάέίόή", "ά-ώ"),
    ("cp1255", "יוהלארתבמשנע", "א-ת"),
    ("cp1256", "اليمونرتبةعدس", "ء-ي"),
    (
        "cp932",
        "日付株式会社終値銘柄価格東京三菱電気自動車銀行本産業ートンスルリクソニタ",
        "ぁ-ヿ一-鿿",
    ),
    ("cp949", "날짜일자종가삼성전현대차기주식한국이스하화학은행금융서울", "가-힣"),
    ("gbk", "日期中国银行股票价格收盘公司平安科技贵州茅台工商石油北京上海腾讯电", "一-鿿"),
    ("cp950", "日期中國銀行股票價格收盤公司台臺積電科技金鴻海華北", "一-鿿"),
)


def likeliest_code_page(content: bytes) -> str:
    """The code page that reads best. Western European wins a tie."""
    pieces = re.findall(rb"[^,;\t\r\n\"]+", content[: 2**18] + b"\n" + content[-(2**12) :])
    sample = b"\n".join(
        [piece[:200] for piece in dict.fromkeys(pieces) if not piece.isascii()][:200]
    )
    scores = [(_latin_score(sample, page, letters), page) for page, letters in _LATIN]
    scores += [(_script_score(sample, *script), script[0]) for script in _OTHER]
    return max(scores, key=lambda scored: scored[0])[1]


def _latin_score(sample: bytes, page: str, letters: str) -> float:
    """Accented letters belong to one language, and stand among plain ones."""
    text = sample.decode(page, "replace")
    known = letters + letters.upper() + _SIGNS
    score = sum(1.0 if char in known else -1.0 for char in text if not char.isascii())
    score -= 1.5 * sum(map(len, re.findall(r"[^\x00-\x7f\W]{4,}", text)))
    score -= 1.5 * sum(map(len, re.findall(r"\b[^\x00-\x7f\W]{2,3}\b", text)))
    score -= len(re.findall(r"[a-z][À-Þ]|[^\W\d_][£¥©°±§«„…•‘“][^\W\d_]", text))
    return _finish(score, text)


def _script_score(sample: bytes, page: str, frequent: str, ordinary: str) -> float:
    """Letters are the script's frequent ones, and do not share words with Latin letters."""
    text = sample.decode(page, "replace")
    score = 0.0
    for char in re.findall(r"[^\x00-\x7f]", text.lower()):
        if char in frequent:
            score += 1.0
        else:
            score += 0.5 if char in _SIGNS or re.match(f"[{ordinary}]", char) else -1.0
    score -= len(re.findall(f"[a-z][{ordinary}]|[{ordinary}][a-z]", text.lower()))
    score -= sum(a.islower() and b.isupper() for a, b in pairwise(text))
    return _finish(score, text)


def _finish(score: float, text: str) -> float:
    """The score per character, with a bonus for a known column heading."""
    heading = any(role(line) and len(line) > 1 for line in text.split("\n"))
    count = max(1, sum(not char.isascii() for char in text))
    return (score - 3 * text.count("\ufffd")) / count + 0.5 * heading
