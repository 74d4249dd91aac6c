"""What headers and month names mean, in the languages that price files come in."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=65_536)
def plain(text: str) -> str:
    """Return the text in lower case, without accents, units in brackets or punctuation."""
    text = unicodedata.normalize("NFKD", text).casefold().replace("ı", "i").replace("ł", "l")
    text = "".join(sign for sign in text if not unicodedata.combining(sign))
    text = re.sub(r"(?<=\w)\s*[(\[].{0,200}?[)\]]", "", unicodedata.normalize("NFC", text))
    return re.sub(r"[\W_]+", " ", text).strip()


def ticker_key(name: str) -> str:
    """Return the form in which BRK.B, brk-b and BRK/B are one ticker."""
    return re.sub(r"[-./ _]+", ".", unicodedata.normalize("NFKC", name).strip().casefold())


def _words(text: str) -> frozenset[str]:
    return frozenset(plain(word) for word in text.split(","))


DATE = _words(
    "date, dates, day, datetime, timestamp, observation date, trade date, trading "
    "date, trading day,"
    "tradedate, business date, as of date, asof, cob, cob date, effective date, exchange date,"
    "dtyyyymmdd, datum, handelstag, tag, data, fecha, dato, jour, séance, päivä, päivämäärä, dátum,"
    "tarih, дата, ημερομηνία, 日期, 交易日期, 交易日, 时间, 日付, 日付け, 年月日, "
    "データ日付, 날짜, 일자,"
    "time period, tanggal, ngày, วันที่, วันเดือนปี, تاريخ"
)
# In order of preference. An adjusted close is rewritten by every dividend, so it comes last.
CLOSE = (
    _words(
        "close, closing price, close price, closing, close last, px last, closing "
        "value, close value, obs value,"
        "schluss, schlusskurs, schlußkurs, clôture, cours de clôture, fermeture, cierre,"
        "precio de cierre, fechamento, fecho, chiusura, slot, slotkoers, zamknięcie, "
        "kurs zamknięcia,"
        "stängning, stängningskurs, slutkurs, lukkekurs, sluttkurs, päätöskurssi, závěr, záróár,"
        "kapanış, закрытие, цена закрытия, κλείσιμο, 收盘, 收盘价, 收盘点位, 收盤, "
        "收盤價, 收盤指數, 收市,"
        "收市價, 終値, 종가, penutupan, đóng cửa, ปิด, ราคาปิด, إغلاق"
    ),
    _words(
        "last, last price, price, settle, value, level, index value, index level, nav, "
        "net asset value,"
        "zuletzt, kurs, kurz,"
        "letzter, preis, wert, dernier, cours, prix, valeur, último, precio, preço, valor, ultimo,"
        "prezzo, laatste, koers, ostatnio, cena, senaste, viimeisin, şimdi, son, "
        "fiyat, цена, значение,"
        "τελευταία, 价格, 最新价, 價格, 価格, 現在値, 현재가, terakhir, lần cuối, ล่าสุด"
    ),
    _words(
        "adj close, adjusted close, adjclose, adjustedclose, adjusted, adj close price, close adj,"
        "closeadj, close adjusted, adjusted closing price, adjusted price, adj price, 調整後終値"
    ),
)
SPLIT = _words(
    "split, splits, split ratio, splitratio, stock split, stock splits, split factor, splitfactor,"
    "split coefficient, adjustment factor, adjustmentfactor, adj factor"
)
DIVIDEND = _words(
    "dividend, dividends, div, divcash, div cash, cash dividend, dividend amount, ex dividend,"
    "ex dividends, dividend per share, distribution, distributions, dividende, dividendo"
)
CAPITAL_GAIN = _words("capital gain, capital gains")
HIGH = _words(
    "high, high price, px high, day high, daily high, highest, max, maximum, hoch, tageshoch,"
    "höchstkurs, plus haut, haut, máximo, máxima, massimo, hoog, hoogste, najwyższy, högsta,"
    "yüksek, макс, максимум, 最高, 最高价, 最高價, 最高指數, 高, 高値, 고가"
)
LOW = _words(
    "low, low price, px low, day low, daily low, lowest, min, minimum, tief, tagestief,"
    "tiefstkurs, plus bas, bas, mínimo, mínima, laag, laagste, najniższy, lägsta,"
    "düşük, мин, минимум, 最低, 最低价, 最低價, 最低指數, 低, 安値, 저가"
)
# Columns that sit beside a close and must never stand in for it.
NOT_CLOSE = _words(
    "open, high, low, volume, vol, change, chg, change pct, return, returns, return pct, time, per,"
    "openint, dividends, stock splits, turnover, bid, ask, px open, px high, px low, "
    "px volume, year,"
    "month, id, no, row, eröffnung, hoch, tief, volumen, ouverture, plus haut, plus bas, apertura,"
    "máximo, mínimo, abertura, máxima, mínima, massimo, minimo, otwarcie, najwyższy, najniższy,"
    "wolumen, 开盘, 开盘价, 最高, 最低, 成交量, 開盤, 始値, 高値, 安値, 出来高, "
    "시가, 고가, 저가, 거래량"
)
SERIES = _words(
    "ticker, symbol, name, market, index, series, security, instrument, ric, code, isin, asset,"
    "key, series id, series code, secid, permno, currency, country,"
    "markt, indice, kód, símbolo, nombre, nom, 代码, 名称, 銘柄, 종목"
)
# Above a column, the first of these that the file has names its series.
SERIES_PREFERRED = ("ticker", "symbol", "ric", "code", "name")
# These say where a series trades, and name it only in a table that has several of them.
PLACES = _words("currency, country")
# Under these, every other value is another series. Other names may number the rows too.
IDENTIFIERS = SERIES - PLACES - _words("key, index, name, nombre, nom, 名称")
# The number of units that a rate is quoted for.
UNITS = _words("unit, units, nominal, amount, quantity, množství, počet, einheit, номинал")
HEADERS = DATE.union(NOT_CLOSE, HIGH, LOW, DIVIDEND, SERIES, *CLOSE)
# These may be a close, but as well turnover or one series among several.
LOOSE = _words("value, level, wert, valeur, valor, значение")
_TIME = _words("time, t, ts, unix, unix time, unixtime, epoch, open time, begin, start, period")

_MONTHS = (
    "january januar janvier enero janeiro gennaio januari styczen stycznia jänner ocak "
    "январь января",
    "february februar février febrero fevereiro febbraio februari luty lutego şubat "
    "февраль февраля",
    "march märz maerz mrz mars marzo março maart mrt marzec marca mart март марта",
    "april avril abril aprile kwiecień kwietnia nisan апрель апреля",
    "may mai mayo maio maggio mei maj maja mayıs май мая",
    "june juni juin junio junho giugno czerwiec czerwca haziran июнь июня",
    "july juli juillet julio julho luglio lipiec lipca temmuz июль июля",
    "august août agosto augustus augusti sierpień sierpnia ağustos август августа",
    "september septembre septiembre setembro settembre wrzesień września eylül сентябрь сентября",
    "october oktober octobre octubre outubro ottobre październik października ekim октябрь октября",
    "november novembre noviembre novembro listopad listopada kasım ноябрь ноября",
    "december dezember décembre diciembre dezembro dicembre grudzień grudnia aralık "
    "декабрь декабря",
)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """Return the month that `word` names, or is the start of in one month only."""
    word = plain(word)
    found = {
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in plain(names).split())
    }
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=65_536)
def meaning(header: str) -> str:
    """Return the header in plain form or, if it is in two languages, the word that we know."""
    # Alpha Vantage numbers its headers.
    header = re.sub(r"^\d[a-z]?\. ", "", header)
    kinds = (DATE, HIGH, LOW, CLOSE[0] | CLOSE[1], CLOSE[2], NOT_CLOSE, SERIES)
    if any(plain(header) in kind for kind in kinds):
        return plain(header)
    # Two languages are set apart by a mark, or by their scripts.
    scripts = r"(?<=[\u0370-\ud7ff]) *(?=[A-Za-z])|(?<=[A-Za-z]) *(?=[\u0370-\ud7ff])"
    text = unicodedata.normalize("NFKC", header)
    parts = [*filter(None, map(plain, re.split(rf"[/|\n()]| - |{scripts}", text)))]
    found = [(place, part) for part in parts for place, kind in enumerate(kinds) if part in kind]
    first = {part: place for place, part in reversed(found)}
    # Price/Earnings is no price, so a weak word needs its translation to be known too.
    is_sure = len(first) == 2 or all(word not in CLOSE[1] for word in first)
    if len(parts) == 2 and len(set(first.values())) == 1 and is_sure:
        return min(first, key=lambda word: word not in CLOSE[0])
    return plain(header)


def names_time(header: str) -> bool:
    return meaning(header) in DATE or plain(header) in _TIME or "timestamp" in header.casefold()


def is_companion(header: str) -> bool:
    """Tell whether the column goes with a close, as a volume or a high does."""
    word = meaning(header)
    return word in NOT_CLOSE | HIGH | LOW | SPLIT | DIVIDEND | CAPITAL_GAIN or word.split(" ")[
        -1
    ] in ("open", "volume", "change")


def close_rank(header: str) -> int | None:
    """Return 0 for a close, higher for weaker names, None for anything else."""
    word = meaning(header)
    exact = next((rank for rank, words in enumerate(CLOSE) if word in words), None)
    if exact is None and re.fullmatch(r"(?!.*\b(prev|previous|adj|adjusted)\b).+ close", word):
        return 1
    return exact


def is_known_header(text: str) -> bool:
    return meaning(text) in HEADERS
