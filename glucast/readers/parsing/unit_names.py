"""How a table's header writes its units."""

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
PATTERNS = {
    unit: re.compile("|".join(spellings).replace("/", r"\s*/\s*"), re.IGNORECASE)
    for unit, spellings in TRANSLATIONS.items()
}
UNIT = re.compile(
    r"\W*(mg\W*dl|mmol\W*l?|(u|iu|ie|e|units?)(/hr?)?|g|grams?|min(ute)?s?|[-%])\W*", re.IGNORECASE
)


def with_latin_units(cell: str) -> str:
    """Also in place of the full-width letters and one-character units of East Asian scripts."""
    if cell.isascii():
        return cell
    cell = unicodedata.normalize("NFKC", cell)
    for unit, pattern in PATTERNS.items():
        cell = pattern.sub(f" {unit}", cell)
    return cell


def is_row_of_units(cells: Iterable[str]) -> bool:
    """A row of data has a time, and so a digit."""
    filled = [with_latin_units(cell[:100]) for cell in cells if cell.strip()]
    return any(map(UNIT.fullmatch, filled)) and not re.search(r"\d", "".join(filled))
