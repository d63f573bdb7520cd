"""Recognise the units in a table's header, in any script."""

import re
import unicodedata
from collections.abc import Iterable

TRANSLATIONS = {
    "mmol/L": (
        "ммоль?/л",
        "毫(摩[尔爾]?|莫耳)/公?升",
        "ミリモル/(リットル|l)",
        r"(مل+ي?|ميل+ي) ?مول/(لتر|ل)",
        "מילימול/ליטר",
        "มิลลิโมล/ลิตร",
    ),
    "mg/dL": (
        "мг/дл",
        "毫克/(分升|公合)",
        "(ملغم?|مل?جم|مغ)/(ديسيلتر|دل)",
        'מ["״]?ג/ד["״]?ל',
        r"มก\.?/ดล\.?",
    ),
}
TRANSLATION_PATTERNS = {
    unit: re.compile("|".join(spellings).replace("/", r"\s*/\s*"), re.IGNORECASE)
    for unit, spellings in TRANSLATIONS.items()
}
ANY_UNIT = re.compile(
    r"\W*(mg\W*dl|mmol\W*l?|(u|iu|ie|e|units?)(/hr?)?|g|grams?|min(ute)?s?|[-%])\W*", re.IGNORECASE
)


def with_latin_units(cell: str) -> str:
    """Rewrite translated units as `mg/dL` and `mmol/L`.

    The full-width letters and one-character units of East Asian scripts become Latin letters too.
    """
    if cell.isascii():
        return cell
    cell = unicodedata.normalize("NFKC", cell)
    for unit, pattern in TRANSLATION_PATTERNS.items():
        cell = pattern.sub(f" {unit}", cell)
    return cell


def is_row_of_units(cells: Iterable[str]) -> bool:
    """Return whether a row gives the columns' units, as some tables do below their header."""
    texts = [with_latin_units(cell[:100]) for cell in cells if cell.strip()]
    # A row of data has a time, and so a digit.
    return any(map(ANY_UNIT.fullmatch, texts)) and not re.search(r"\d", "".join(texts))
