"""The country of a listing, from an exchange, a country's name, a ticker's suffix or an ISIN."""

import re
from functools import lru_cache

from tailcast.tasks.reading.vocabulary import plain

# Each country's currency; its names and its exchanges'; and the suffixes of Yahoo and Bloomberg.
_COUNTRIES = {
    "US": (
        "USD",
        "united states, usa, vereinigte staaten, new york, nyse, nasdaq, amex, arca, cboe, bats, "
        "cme, xnys, xnas, arcx, xase, cmes",
        "US UN UW UQ",
    ),
    "CA": ("CAD", "canada, kanada, toronto, tsx, xtse", ".TO .V CN CT"),
    "GB": (
        "GBP",
        "united kingdom, uk, great britain, vereinigtes königreich, london, lse, xlon",
        ".L LN",
    ),
    "DE": (
        "EUR",
        "germany, deutschland, xetra, frankfurt, eurex, ibis, xetr, xfra, xeur",
        ".DE GY GR",
    ),
    "FR": ("EUR", "france, frankreich, paris, xpar", ".PA FP"),
    "NL": ("EUR", "netherlands, niederlande, amsterdam, xams", ".AS NA"),
    "BE": ("EUR", "belgium, belgien, brussels, xbru", ".BR BB"),
    "IT": ("EUR", "italy, italien, milan, milano, borsa italiana, xmil", ".MI IM"),
    "ES": ("EUR", "spain, spanien, madrid, xmad", ".MC SM"),
    "PT": ("EUR", "portugal, lisbon, xlis", ".LS PL"),
    "IE": ("EUR", "ireland, irland, irish, dublin, xdub", ".IR ID"),
    "AT": ("EUR", "austria, österreich, vienna, wiener, xwbo", ".VI AV"),
    "FI": ("EUR", "finland, finnland, helsinki, xhel", ".HE FH"),
    "CH": ("CHF", "switzerland, schweiz, swiss, zurich, six, xswx", ".SW SW"),
    "SE": ("SEK", "sweden, schweden, stockholm, nasdaq omx nordic, xsto", ".ST SS"),
    "NO": ("NOK", "norway, norwegen, oslo, xosl", ".OL NO"),
    "DK": ("DKK", "denmark, dänemark, copenhagen, xcse", ".CO DC"),
    "PL": ("PLN", "poland, polen, warsaw, xwar", ".WA PW"),
    "TR": ("TRY", "turkey, türkiye, istanbul, xist", ".IS TI"),
    "IL": ("ILS", "israel, tel aviv, xtae", ".TA IT"),
    "SA": ("SAR", "saudi, xsau", ".SR AB"),
    "ZA": ("ZAR", "south africa, südafrika, johannesburg, jse, xjse", ".JO SJ"),
    "JP": ("JPY", "japan, jpn, tokyo, tokio, osaka, tse, tsej, tyo, jpx, xtks, 東証", ".T JP JT"),
    "HK": ("HKD", "hong kong, hongkong, hkex, sehk, xhkg", ".HK HK"),
    "CN": ("CNY", "china, shanghai, shenzhen, xshg, xshe", ".SS .SZ CH C1 C2"),
    "TW": ("TWD", "taiwan, taipei, twse, xtai", ".TW TT"),
    "KR": ("KRW", "korea, südkorea, seoul, krx, kosdaq, xkrx", ".KS .KQ KS"),
    "IN": ("INR", "india, indien, bombay, mumbai, nse, bse, xbom, xnse", ".NS .BO IN IS"),
    "SG": ("SGD", "singapore, singapur, sgx, xses", ".SI SP"),
    "ID": ("IDR", "indonesia, jakarta, xidx", ".JK IJ"),
    "MY": ("MYR", "malaysia, xkls", ".KL MK"),
    "TH": ("THB", "thailand, bangkok, xbkk", ".BK TB"),
    "AU": ("AUD", "australia, australien, australian, sydney, asx, xasx", ".AX AU"),
    "NZ": ("NZD", "new zealand, neuseeland, nzx, xnze", ".NZ NZ"),
    "BR": ("BRL", "brazil, brasil, sao paulo, bovespa, bvmf, xbsp", ".SA BZ"),
    "MX": ("MXN", "mexico, mexicana, xmex", ".MX MM"),
}
# A letter after a dot may be a class of shares, unless a number or a long ticker comes before it.
_SUFFIX = re.compile(r"(?:\d{4}|[A-Z]{2,5})(\.[A-Z]{1,2})|\w{1,6} ([A-Z][A-Z12])(?: Equity)?")
_BY_SUFFIX = {each: code for code, (*_, texts) in _COUNTRIES.items() for each in texts.split()}
_BY_NAME = {
    plain(name): code for code, (_, names, _) in _COUNTRIES.items() for name in names.split(",")
}
_NAME = re.compile(rf"\b({'|'.join(sorted(_BY_NAME, key=len, reverse=True))})\b")
# Many securities of these countries are listed elsewhere, so their ISINs say nothing.
_LISTED_ABROAD = ("IE", "NL", "CH", "GB", "CA", "IL")
ISIN = re.compile(r"([A-Z]{2})[A-Z0-9]{9}\d")


def currency_of(country: str | None) -> str | None:
    return _COUNTRIES[country][0] if country else None


@lru_cache(maxsize=4096)
def country_in(text: str) -> str | None:
    """Return the country that an exchange or a country names. NYSE Euronext Paris is in France."""
    if text in _COUNTRIES:
        return text
    found = [_BY_NAME[name] for name in _NAME.findall(plain(text))]
    return min(found, key=lambda code: code == "US", default=None)


def country_of_identifier(name: str) -> str | None:
    """Return the country that a ticker such as 7203.T or SU FP, or an ISIN, points to."""
    if found := ISIN.fullmatch(name):
        return found[1] if found[1] in _COUNTRIES and found[1] not in _LISTED_ABROAD else None
    found = _SUFFIX.fullmatch(name)
    return _BY_SUFFIX.get(found[1] or found[2]) if found else None
