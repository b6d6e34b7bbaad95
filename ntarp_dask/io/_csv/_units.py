"""*Amounts*: numbers written with a currency sign, a percent sign or a unit, such as $5 or 12 mm.

Only a *known* unit may stand before its number, or touch it: "shop 3" and "3rd" are names. Any
word may follow after a space.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

_SIGNS = "$\u00a2\u00a3\u00a5\u0e3f" + "".join(map(chr, range(0x20A0, 0x20C1)))
_CURRENCIES = (
    "USD EUR GBP JPY CNY RMB CHF CAD AUD NZD INR BRL MXN SEK NOK DKK PLN CZK HUF RON RUB TRY ZAR "
    "KRW SGD HKD TWD THB IDR MYR AED SAR ILS NGN KES kr kr. Fr. Rs Rs. Rp Ft z\u0142 K\u010d \u5143"
)
# Lone capitals are left out: 12A and 12B are seats.
_MEASURES = (
    "nm um \u00b5m \u03bcm mm cm m km in ft yd mi ug \u00b5g \u03bcg mg g kg t oz lb lbs "
    "ml mL cl dl gal ha cc ns us \u00b5s ms s sec min h hr hrs yr yrs "
    "Hz kHz MHz GHz mV kV mA mAh mW kW MW Wh kWh "
    "MWh hp kJ cal kcal Pa hPa kPa MPa bar psi mmHg kB KB MB GB TB KiB MiB GiB kbps Mbps Gbps mph "
    "kph mpg rpm bpm dB ppm ppb px pt mol mmol pH sqft sqm \u00b0 \u00b0C \u00b0F % \u2030"
)
_LISTED = "|".join(map(re.escape, sorted(f"{_CURRENCIES} {_MEASURES}".split(), key=len)[::-1]))
_POWER = "[\u00b2\u00b3]?"
_KNOWN = rf"(?:[A-Z]{{0,3}}[{_SIGNS}]|(?:{_LISTED}){_POWER})(?:/[A-Za-z]{{1,6}}{_POWER})?"
# A lone letter before a number makes a name, such as s1 or m2.
_PREFIX = _KNOWN.replace(
    _LISTED, "|".join(x for x in _LISTED.split("|") if not re.fullmatch("[a-z]", x))
)
_GAP = "[ \u00a0\u202f]"
_DIGITS = "[.,]?[0-9](?:[0-9.,'\u2019 \u00a0\u202f]*[0-9])?(?:[eE][-+]?[0-9]+)?"
_WORD = r"[^\s0-9.,;:()\[\]+-][^\s,;:()\[\]]{0,14}"
# A minus sign or a bracket may stand on either side of a unit. Accountants write zero as "$ -".
_AMOUNT = (
    rf"^(?P<outer>[-+(]?){_GAP}*(?P<before>{_PREFIX})?{_GAP}*(?P<inner>[-+(]?){_GAP}*"
    rf"(?P<digits>{_DIGITS}|-)(?P<close>[-)]?)"
    rf"(?:{_GAP}*(?P<after>{_KNOWN})|{_GAP}+(?P<word>{_WORD}))?{_GAP}*(?P<last>[-)]?)$"
)
NEGATIVE = rf"^(?:\({_GAP}*{_DIGITS}{_GAP}*\)|{_DIGITS}{_GAP}*-)$"  # as accountants write one


def is_unit(text: str) -> bool:
    """Tell whether text is a known unit."""
    return bool(re.fullmatch(_KNOWN, text))


def is_amount(text: str) -> bool:
    """Tell whether text is an amount in a known unit, or an accountant's negative."""
    parts = re.match(_AMOUNT, text)
    return bool(parts and (parts["before"] or parts["after"] or re.match(NEGATIVE, text)))


def has_unit(text: str) -> bool:
    """Tell whether text is an amount, in a known unit or any word."""
    parts = re.match(_AMOUNT, text)
    return bool(parts and (parts["before"] or parts["after"] or parts["word"]))


def split_amounts(text: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    """Give each trimmed value's number, with its sign and as text, and its unit; null if none."""
    parts = pc.extract_regex(text, _AMOUNT)

    def joined(*names: str) -> pa.ChunkedArray:
        return pc.binary_join_element_wise(*(pc.struct_field(parts, name) for name in names), "")

    marks = joined("outer", "inner", "close", "last")
    sign = pc.if_else(pc.is_in(marks, pa.array(["-", "()"])), "-", "")
    sound = pc.is_in(marks, pa.array(["", "+", "-", "()"]))
    digits = pc.replace_substring_regex(pc.struct_field(parts, "digits"), "^-$", "0")
    number = pc.if_else(sound, pc.binary_join_element_wise(sign, digits, ""), None)
    return number, pc.if_else(sound, joined("before", "after", "word"), None)
