"""What to say of a line that is not TOML."""

import re
from decimal import Decimal

_SCALES = {
    "k": 3,
    "thousand": 3,
    "m": 6,
    "mm": 6,
    "mn": 6,
    "mio": 6,
    "million": 6,
    "b": 9,
    "bn": 9,
    "billion": 9,
    "tn": 12,
}
_VALUE, _END = r"[=\[,]\s*", r"\s*(?=$|[,\]}])"


def _plain(number: Decimal) -> str:
    return f"{number.normalize():,f}".replace(",", "_")


def _of_numbers(line: str) -> str | None:
    if found := re.search(rf"=\s*[$€£]?([1-9]\d{{0,2}}(?:[,' ]\d{{3}})+(?:\.\d+)?)(?![\d%]){_END}", line):
        other = f", or {found[1].replace(',', '.')} if the comma is a decimal sign" * bool(
            re.fullmatch(r"\d+,\d+", found[1])
        )
        return f"Write {found[1]} as {_plain(Decimal(re.sub(r'[^0-9.]', '', found[1])))}{other}."
    if found := re.search(rf"{_VALUE}(\d{{1,3}}(?:\.\d{{3}}){{2,}}){_END}", line):
        return f"Write {found[1]} as {found[1].replace('.', '_')}."
    if found := re.search(rf"{_VALUE}([$€£]?(\d{{1,18}}(?:\.\d{{1,9}})?) ?({'|'.join(_SCALES)})s?){_END}", line, re.I):
        whole = _plain(Decimal(found[2]).scaleb(_SCALES[found[3].lower()]))
        return (
            f"Write {found[1]} in full, as {whole}. Amounts are in the unit of the losses, so divide it if those "
            f"are in thousands or millions."
        )
    if found := re.search(rf"{_VALUE}((-?\d{{1,9}}(?:[.,]\d{{1,9}})?) ?(%|bps?)){_END}", line):
        share = Decimal(found[2].replace(",", ".")).scaleb(-2 if found[3] == "%" else -4)
        return f"Write {found[1]} as a fraction, {_plain(share)}."
    if found := re.search(rf"=\s*(-?\d+,\d+){_END}", line):
        return f"Write {found[1]} with a decimal point, as {found[1].replace(',', '.')}. A list needs brackets."
    if found := re.search(rf"{_VALUE}(-?)(\.\d+){_END}", line):
        return f"Write {found[1]}{found[2]} as {found[1]}0{found[2]}."
    if found := re.search(rf"{_VALUE}([$€£] ?([\d_.]+)){_END}", line):
        return f"Write {found[1]} as {found[2]}, and state currency at the top of the study."
    if found := re.search(rf"{_VALUE}(?!\d{{4}}-\d\d-\d\d)(\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}){_END}", line):
        return f"Write the date {found[1]} as year, month and day, as in 2027-06-01."
    if found := re.search(rf"=\s*\[?(\d{{4}}) ?(?:-|–|to|:) ?(\d{{4}})\]?{_END}", line):
        return f"Write these years as [{found[1]}, {found[2]}]."
    return None


def _of_words(line: str) -> str | None:
    if found := re.search(rf"{_VALUE}(True|False|TRUE|FALSE|yes|no){_END}", line):
        return f"Write {found[1]} as {'true' if found[1][0] in 'Ty' else 'false'}."
    if re.search(rf"=\s*(None|null|unlimited)?{_END}", line):
        return "A key needs a value. Leave the key out for its default, such as no limit."
    for found in re.finditer(rf"[=\[]\s*([^\W\d][^=,\[\]{{}}\"]*?){_END}", line):
        if found[1] not in ("true", "false", "inf", "nan") and not line.startswith("["):
            return f'Text needs quotes: write "{found[1]}".'
    if re.match(r"[\w.]+\s*:", line) or re.search(r'[{,]\s*(""|\w+)\s*:', line):
        return "Write = between a key and its value, not a colon."
    if found := re.fullmatch(r"\[(\w+)\.([\w-]+(?: [\w-]+)+)\]", line):
        return f'A name with spaces needs quotes: write [{found[1]}."{found[2]}"].'
    if line.count("{") > line.count("}"):
        return "A table in braces must end on the line where it begins."
    return None


def cure_for(line: str, problem: str) -> str | None:
    if "\\" in line:
        return "Write a Windows path with / or in 'single quotes'."
    if re.search("[“”‘’\xa0]", line):
        return 'The line has curly quotes or a no-break space; use plain " and spaces.'
    if re.search("overwrite|twice", problem):
        return "This is stated twice. Remove one, or give it another name."
    bare = re.sub(r'"[^"]*"', '""', line[:2000]).partition("#")[0].strip()
    if bare.count('"') % 2:
        return "A quote is not closed."
    return _of_numbers(bare) or _of_words(bare)


def cure_for_text(text: str) -> str | None:
    """Of a number that was written in quotes."""
    return _of_numbers(f"= {text[:100]}")
