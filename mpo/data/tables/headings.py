"""What a column heading means, across vendors and languages."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

_WORDS = {
    "date": """date, dates, datetime, date time, timestamp, time, day, month, year, period,
        trade date, trading date, observation date, as of date, as of, price date,
        effective date, exchange date, nav date, caldt, datadate, dlycaldt, mthcaldt, yyyymm,
        yyyymmdd, dtyyyymmdd, time period, open time, ref date, fecha, data, datum, dato, dia,
        jour, mois, monat, mes, tarih, tanggal, ngay, päivämäärä, дата, ημερομηνία, 日期,
        交易日期, 日付, 날짜, 일자, תאריך, تاريخ, التاريخ""",
    "asset": """asset, assets, symbol, symbols, ticker, tickers, ticker symbol, tic, code,
        ts code, stock code, ric, instrument, financial instrument, simbolo, symbole, ativo,
        activo, actif, papel, codigo, kürzel, тикер, 代码, 股票代码, 证券代码, コード,
        銘柄コード, 종목코드""",
    "identifier": "isin, cusip, sedol, wkn, permno, gvkey, id, security id, asset id, unique id",
    "name": """name, names, stock, security, security name, company, fund, variable,
        description, security description, investment name, nombre, nome, nom, naam, nazwa,
        titre, titolo, aktie, wertpapier, bezeichnung, produkt, product, 名称, 銘柄, 종목명""",
    "adjusted": """adj close, adjusted close, adjusted, adj, close adj, adjusted price,
        adj price, price adjusted, adjusted closing price, close adjusted, total return index,
        tot return index gross dvds, cierre ajustado, cierre ajus, precio de cierre ajustado,
        fechamento ajustado, cours ajusté, clôture ajustée, cours de clôture ajusté,
        chiusura aggiustata, chiusura adj, bereinigter schlusskurs, adj schluss, 調整後終値,
        复权收盘价, 수정종가""",
    "close": """close, close last, closing price, close price, price close, closing, last,
        last price, px last, prc, prccd, dlyprc, settle, settlement, official close, último,
        ultimo precio, cierre, precio de cierre, fechamento, dernier, clôture, fermeture,
        cours de clôture, chiusura, zuletzt, schluss, schlusskurs, letzter, slot, slotkoers,
        laatste, zamknięcie, kurs zamknięcia, ostatnio, senaste, stängning, stängningskurs,
        slutkurs, sluttkurs, lukkekurs, şimdi, kapanış, son, terakhir, lần cuối, закрытие,
        цена закрытия, κλείσιμο, τελευταία, 收盘, 收盘价, 收盤, 收盤價, 收市, 終値, 종가""",
    "price": """price, prices, share price, current price, market price, mark price, unit price,
        nav, precio, preço, cotação, prix, cours, prezzo, kurs, preis, koers, cena, fiyat, цена,
        τιμή, 价格, 価格, 基準価額, 현재가, 가격""",
    "return": """return, returns, ret, dlyret, mthret, total return, daily return,
        monthly return, net return, simple return, rendite, rendement, rendimento, retorno,
        rentabilidad, доходность, 收益率""",
    "forecast": "forecast, forecasts, expected return, expected, mean, mu, alpha, prediction",
    "value": """value, values, market value, current value, position value, total value,
        mkt val, mkt value, dollars, amount, usd, balance, holding, holdings, obs value,
        index level, level, valor, valeur, valore, wert, kurswert, marktwert, waarde, wartość,
        betrag, montant, стоимость, 市值, 評価額""",
    "shares": """shares, quantity, qty, units, share quantity, number of shares, shares held,
        cantidad, quantidade, quantité, quantità, anzahl, stück, stückzahl, aantal, antal,
        ilość, количество, 数量, 수량""",
    "position": "position, positions",
    "weight": "weight, weights, allocation, percent, percent of account",
    "trading": """open, high, low, volume, vol, open price, high price, low price,
        opening price, px open, px high, px low, px volume, adj open, adj high, adj low,
        adj volume, dividends, dividend, dividend amount, stock splits, split coefficient,
        capital gains, change, chg, var, open interest, openint, vwap, turnover, market cap,
        prev close, bid, ask, apertura, máximo, mínimo, volumen, abertura, máxima, mínima,
        ouverture, ouv, plus haut, plus bas, haut, bas, variation, massimo, minimo, eröffnung,
        eröffn, erster, hoch, tief, umsatz, hoog, laag, otwarcie, najwyższy, najniższy, wolumen,
        max, min, maks, öppen, högst, lägst, açılış, yüksek, düşük, hacim, pembukaan, tertinggi,
        terendah,
        mở, cao, thấp, kl, thay đổi,
        откр, открытие, макс, мин, объём, 开盘, 开盘价, 最高, 最高价, 最低, 最低价,
        成交量, 交易量, 開盤價, 始値, 高値, 安値, 出来高, 시가, 고가, 저가, 거래량""",
    "total": """total, totals, grand total, subtotal, sum, account total, total account value,
        portfolio total, total portfolio, summe, gesamt, totale, totaal, suma, razem, итого,
        合计, 合計, 합계""",
}


def fold(text: str) -> str:
    """Text without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return "".join(char for char in plain if char.isalnum())


_ROLES = {fold(word): meaning for meaning, words in _WORDS.items() for word in words.split(",")}
_ASIDE = re.compile(
    r"\([^()]*\)|\[[^\[\]]*\]|^\d\.\s|[ _](?:in[ _])?(?:usd|eur|gbp|chf|jpy)$", re.I
)


_UNIT = re.compile(
    r"[-–%$€£¥]|\(\D{1,12}\)|\[\D{1,12}\]|(in )?(usd|eur|gbp|chf|jpy|percent|(?-i:bps?))|"
    r"[ymd]{2,4}[-./][ymd]{2}[-./][ymd]{2,4}",
    re.I,
)


_VOLUME_WORDS = """volume, vol, px volume, shares traded, total volume, dlyvol, cshtrd, volumen,
    wolumen, volym, hacim, kl, объём, 成交量, 交易量, 出来高, 거래량"""
_VOLUMES = {fold(word) for word in _VOLUME_WORDS.split(",")}
_FORECAST = re.compile(r"\b(forecast\w*|fcst|pred|predict\w*|expected|exp|y ?hat|views?|alpha)\b")
_ABOUT_A_FORECAST = re.compile(
    r"\b(lo|low|lower|hi|high|upper|min|max|std|stdev|sd|se|var|variance|vol|volatility|risk|err|"
    r"error|confidence|rank|date|horizon|price|close|volume|shortfall|cost|ratio)\b"
)


@lru_cache(maxsize=4096)
def role(heading: str) -> str | None:
    """The meaning of a heading, such as "date" or "adjusted". Units in brackets are ignored."""
    return _ROLES.get(fold(heading)) or _ROLES.get(fold(_ASIDE.sub("", heading)))


def has_role(heading: str, meaning: str) -> bool:
    """Whether a heading has a meaning. This also knows "volume", and forecasts by any one word."""
    if meaning == "volume":
        return fold(_ASIDE.sub("", heading)) in _VOLUMES
    if meaning == "forecast":
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+", heading)).lower()
        if _FORECAST.search(words) and not _ABOUT_A_FORECAST.search(words):
            return True
    return role(heading) == meaning


def is_units(row: Sequence[str]) -> bool:
    """Whether a row under a header gives only units.  Distinct currency codes could be names."""
    cells = [cell for cell in row if cell]
    codes = {cell for cell in cells if cell.isalpha() and cell.isupper()}
    return all(map(_UNIT.fullmatch, cells)) and (len(codes) < len(cells) or len(cells) == 1)


def clean_name(cell: str) -> str:
    """A name as its owner means it: composed accents, plain spaces and no spreadsheet guard."""
    name = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip("\ufeff\u200b \t\n")
    if re.match(r"'+[=+\-@]", name):
        return name[1:]
    return quoted[1] if (quoted := re.fullmatch(r'="([^"]*)"', name)) else name


def one_spelling(cells: Iterable[str]) -> dict[str, str]:
    """Each cell's name as it is first spelled. `Tech`, `TECH` and `Tech.` are one name."""
    first: dict[str, str] = {}
    spellings = {}
    for cell in dict.fromkeys(cells):
        name = clean_name(cell)
        bare = unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
        spellings[cell] = first.setdefault(bare, name)
    return spellings
