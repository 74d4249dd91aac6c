"""What each header of a holdings file says that its column holds."""

import re
from functools import lru_cache
from typing import NamedTuple

from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.currencies import CODES, currency_within
from tailcast.tasks.reading.vocabulary import plain

# Within a role, an earlier name is preferred.
_NAMES = {
    "market": "ticker, symbol, slice, ticker symbol, stock ticker, holding ticker, "
    "issuer ticker, trading symbol, tradingsymbol, emittententicker, kortnamn, market,"
    "symbool isin, symbol isin, symbool, símbolo, symbole, ric, bloomberg ticker, bbg ticker, code,"
    "security code, stock code, instrument, instrument id, financial instrument, security id,"
    "securities id, security identifier, identifier, id, isin, security isin, isin code,"
    " cusip, security cusip, sedol, security sedol, wkn, security, asset, stock, contract, name,"
    "security name, investment name, holding name, instrument name, description,"
    "security description, company, company name, product, produkt, produit, investment,"
    "stock name, name of issuer, issuer name, proper name, title,"
    "wertpapier, bezeichnung, titre, libellé, nombre, naam, namn, navn, 代码, 銘柄, 銘柄コード",
    "date": "date, as of date, as of, asof, asof date, as at, as at date, position date,"
    "positions date, holdings date, holding date, valuation date, report date, reporting date,"
    "business date, cob, cob date, nav date, snapshot date, statement date, stichtag, datum",
    "other_date": "effective date, trade date",
    "account": "account, account number, account no, account id, client account id, account name,"
    "acct, fund,"
    "fund name, fund code, portfolio, portfolio name, konto, kontonummer, depot, compte, rekening",
    "sub_book": "sub book, subbook, book, sub portfolio, subportfolio, strategy, sleeve, desk",
    "kind": "asset type, asset class, asset category, security type, instrument type, sec type,"
    "product type, investment type, holding type, type, category, asset group, asset cat,"
    "anlageklasse, wertpapierart, gattung",
    "side": "side, long short, l s, ls, direction, buy sell, b s, position type, position side",
    "currency": "market currency, marktwährung, local currency,"
    " local ccy, trading currency, trade currency,"
    "price currency, quote currency, security currency, instrument currency, currency, ccy, curr,"
    "cur, crncy, currency code, currency primary, cur cd, währung,"
    " valuta, devise, moneda, divisa, 通貨",
    "base_currency": "base currency, base ccy, fund currency, fund ccy, portfolio currency,"
    "portfolio ccy, reporting currency, reporting ccy, valuation currency,"
    "fondswährung, basiswährung",
    "country": "exchange, listing exchange, primary exchange, mic, börse, bourse, country, ctry,"
    "country code, inv country, location, standort, land, pays",
    "coupon": "coupon, coupon rate, cpn, interest rate, annualized rt, kupon, zinssatz",
    "maturity": "maturity, maturity date, maturity dt, fälligkeit, expiry, expiry date,"
    "expiration, expiration date, exp date, exp dt, verfall",
    "strike": "strike, strike price, exercise price, basispreis",
    "right": "put call, call put, p c, c p, option type, put or call, right",
    "fx": "fx, fx rate, fx rate to base, devisenkurs, wechselkurs,"
    " exchange rate, rate, fx series, fx pair",
    "multiplier": "multiplier, mult, contract multiplier, contract size, point value, price factor",
    "quantity": "quantity, qty, trade date quantity, owned quantity, settled quantity,"
    " qty quantity, shares, shares held, number of shares, no of shares,"
    "share count, share quantity, shares quantity,"
    "shares par, shares par value, quantity held, units, units held, contracts,"
    "number of contracts, no of contracts,"
    "nominal, nominale, ssh prnamt, par, par value, par amount, face, face value, face amount,"
    "aantal, anzahl, stück, stückzahl, stück nom, stk nominale, menge, bestand,"
    "quantité, cantidad, quantità, quantidade, antal, volym, 数量, 保有数量, 株数",
    "count_or_money": "position, positions, pos, holding, holdings, size, balance",
    "amount": "amount, amt, betrag, montant, importe, bedrag",
    "value": "market value, mkt value, mkt val, market val, mkt val market value, mv, value,"
    "cur val, val, position value, fair value,"
    " valuation, marktwert, kurswert, aktueller wert, gesamtwert, wert, valeur, valorisation,"
    "valeur de marché, waarde, marktwaarde, valor, valor de mercado, controvalore, valore,"
    "marknadsvärde, 市值, 評価額, 時価",
    "notional": "exposure, notional value, notional, notional exposure, market exposure,"
    "notional amount, notional amt, nominalwert",
    "price": "price, current price, last price, close price, closing price, "
    "market price, mark price,"
    "market unit price, ltp, share price, unit price,"
    " px last, close, closing, last, mark, slotkoers, koers, kurs, aktueller kurs, akt kurs, cours,"
    "prix, precio, prezzo, 現在値",
    "weight": "weight, weights, weighting, portfolio weight, allocation, gewicht, gewichtung,"
    "anteil, poids, peso, weging",
}
SIZES = ("quantity", "count_or_money", "amount", "value", "notional", "weight")
_ROLES = {
    plain(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split(","))
}
KNOWN_HEADERS = vocabulary.DATE.union(_ROLES)
_SCALES = {
    **dict.fromkeys(("k", "000", "000s", "thousand", "thousands", "tsd"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million", "millions"), 1e6),
    **dict.fromkeys(("bn", "billion", "billions"), 1e9),
}
_LOCAL = {"local", "lokale", "lokaler", "locale", "lc", "lcl", "native"}
_BASE = {"base", "bc", "reporting", "fund", "portfolio", "account"}
_SIDES = {"long": 1, "short": -1}
_FILLERS = {
    "in",
    "en",
    "ccy",
    "currency",
    "net",
    "total",
    "current",
    "signed",
    "ending",
    "us",
    "pence",
    "euro",
    "euros",
}
# These narrow a figure without making it another. One as traded is preferred to one as settled.
_QUALIFIERS = {
    **dict.fromkeys(("td", "traded", "accounting", "position", "closing", "end", "clean"), 50),
    **dict.fromkeys(("sd", "settled", "dirty"), 100),
}
_PAR = re.compile(r"(par|face)( value| amount)?")
_TERMS = {
    "maturity": r"(final |legal |stated |effective )?(maturity|mat|expiry|expiration)( date| dt)?",
    "coupon": r"(annual |current |stated )?(coupon|cpn)( rate| rt| yield)?",
    "strike": r"(option )?(strike|strk)( price| px)?",
}
_OF_THE_WHOLE = {
    *("percent", "of", "the", "net", "assets", "nav", "portfolio", "fund", "funds", "account"),
    *(
        "acct",
        "total",
        "weight",
        "weighting",
        "market",
        "value",
        "val",
        "holdings",
        "aum",
        "allocation",
    ),
}


class Header(NamedTuple):
    """This holds what a column's header says.

    `money` is a currency's code, "$", "local", "base", or "" if the header does not say.
    """

    role: str = ""
    rank: int = 0
    scale: float = 1.0
    money: str = ""
    side: int = 0
    is_percent: bool = False


def header_words(text: str) -> list[str]:
    """Return a header's words, also those in brackets and those run together as in MarketValue."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[()\[\]]", " ", text.replace("(p)", "(pence)"))
    return plain(re.sub(r"(?i)%|\b(pct|percentage)\b", " percent ", text)).split()


def _qualified(words: list[str]) -> tuple[str, int]:
    """Return the role and rank of a header such as TD Quantity."""
    role, rank = _ROLES.get(" ".join(word for word in words if word not in _QUALIFIERS), ("", 0))
    return role, rank + max((_QUALIFIERS.get(word, 0) for word in words), default=0)


def is_face_value(header: str) -> bool:
    """Tell whether a header is one that only bonds' quantities have."""
    return bool(_PAR.fullmatch(plain(header)))


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    words = header_words(text)
    if "bps" in words and set(words) <= {*_OF_THE_WHOLE, "bps"}:
        return Header("weight", scale=0.01, is_percent=True)
    if "percent" in words and _ROLES.get(plain(text), ("",))[0] != "coupon":
        is_weight = set(words) <= _OF_THE_WHOLE or _ROLES.get(plain(text), ("",))[0] == "weight"
        return Header("weight", is_percent=True) if is_weight else Header()
    if found := _ROLES.get(" ".join(words)):
        return Header(*found, money=currency_within(text) or "$" * ("$" in text))
    for role in (role for role, term in _TERMS.items() if re.fullmatch(term, " ".join(words))):
        return Header(role, 99)
    marks = {*_SCALES, *_LOCAL, *_BASE, *_SIDES, *_FILLERS, *map(str.lower, CODES)}
    rest = " ".join(word for word in words if word not in marks)
    role, rank = _ROLES.get(rest) or _qualified(rest.split())
    if role in (*SIZES, "price") or (not rest and set(words) & set(_SIDES)):
        money = currency_within(text) or "$" * ("$" in text) or "base" * bool(_BASE & set(words))
        return Header(
            role or "count_or_money",
            rank,
            max((_SCALES.get(word, 1.0) for word in words), default=1.0),
            "local" if _LOCAL & set(words) else money,
            sum(_SIDES.get(word, 0) for word in words),
        )
    either = [_ROLES.get(plain(part), ("", 0)) for part in text.split("/")]
    if either[1:] and either[0][0] and len({role for role, _ in either}) == 1:
        return Header(*either[0])
    # A remark in brackets may change what a size means, as "(cost)" does.
    role, rank = _ROLES.get(plain(text), ("", 0))
    if role and role not in (*SIZES, "price"):
        return Header(role, rank)
    if (word := vocabulary.meaning(text)) not in vocabulary.DATE:
        return Header()
    return Header("other_date" if re.match(r"trad|effective", word) else "date", 99)
