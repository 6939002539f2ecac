"""What the heading of a column of concentrations says: C, C/C0, or a function of either.

A heading may hold any label beside its formula. One with a function or an operator that is left over is
not understood, and is never taken for the plain quantity.
"""

import math
import re
from typing import NamedTuple

from porex_fipy.files.tables.cells import tidy
from porex_fipy.files.tables.headings import LONGEST_HEADING, make_column
from porex_fipy.files.tables.transforms import PLAIN, Form

# Each stands for a part of the heading that has been understood.
_SOLUTE, _RATIO, _INVERSE, _COMPLEMENT, _LOGARITHM = "ⓢⓡⓘⓒⓛ"
_FORMULA = f"[{_RATIO}{_INVERSE}{_COMPLEMENT}{_LOGARITHM}]"

_SYMBOL = rf"(?:concentration|conc\.?|[cn]|abs|a|{_SOLUTE}|\[(?:\w+|{_SOLUTE})\])"
_OUT = r"t|e|eff|effl|effluent|out|outlet|exit|p|final|[xzl], ?t"
_IN = r"in|inf|infl|influent|inlet|input|feed|inj|init|initial"
_OVER = r"(?: ?/ ?|[ _]over[ _])"
_WORD_END = r"(?:(?![^\W_])|(?=x ?100))"
_LOG = r"(?:log[ _]?10|log\(10\)|log_?[2e]|log|lg|ln)(?!\d)"
_UNITLESS = (None, "", "-", "1", "%")


def _term(subscripts: str) -> str:
    return rf"{_SYMBOL}(?:[ _]?(?:{subscripts})|_?[({{](?:{subscripts})[)}}])"


_OUTLET, _INLET = rf"(?:{_term(_OUT)}|{_SYMBOL})", _term(f"{_IN}|[0oif]")
_TERM = rf"(?<![^\W_])(?:{_INLET}|{_OUTLET})(?![^\W_])"
# Ci/Co and Co/Ci are in neither: o may be "out" or a zero, and i "in" or an index.
_QUOTIENTS = {
    f"({_COMPLEMENT})": rf"\( ?{_INLET} ?- ?{_OUTLET} ?\){_OVER}{_INLET}",
    _RATIO: rf"{_OUTLET}{_OVER}{_INLET}|{_term('i')}{_OVER}{_term('0')}|{_term('o')}{_OVER}{_term(_IN)}"
    rf"|{_term('f')}{_OVER}{_term(f'{_IN}|[0oi]')}|(?:effluent|outlet|out){_OVER}(?:influent|inlet|feed|in)",
    _INVERSE: rf"{_INLET}{_OVER}{_OUTLET}|{_term('0')}{_OVER}{_term('f')}",
}
_LOG_REMOVAL = (
    rf"(?<![a-z])(?:{_LOG}[ _-]?(?:removal|reduction|inactivation|kill)(?:[ _]values?)?|lrv(?![a-z])"
    rf"|(?:removal|reduction|inactivation) ?[\[(]{_LOG}(?: units?)?[\])])"
)
_REMOVAL = r"(?<![a-z])(?:removal|removed|rejection|reduction|elimination)(?:[ _]efficiency)?(?![a-z])"
_RELATIVE = (
    r"(?<![a-z])(?:(?:relative|rel\.?|normali[sz]ed|norm\.?|dimensionless)[ _]?"
    rf"(?:{_SOLUTE} )?(?:concentration|conc\.?|c)|breakthrough|c_?rel)(?![a-z])"
)
_FUNCTION = (
    rf"(?<![a-z])(?:(?:{_LOG}|logarithm\w*|sqrt|squared|square.?root|logit|probit|erfc?|inverse|reciprocal"
    r"|delta(?!-?\d)|cumulative|cum|integral|derivative|minus(?! (?:blank|background|baseline))"
    r"|(?-i:pC))(?![a-z])|exp ?\()|[√∫∂‰]|[Δ∆](?!-?\d)"
)
_OF_RATIO_ONLY = (
    r"(?<![a-z])(?:neg|negative(?! control)|inv|cumsum|diff|gradient|slope|(?:arc|a)?(?:sin|cos|tan)h?"
    r"|norms?inv|times|plus|transformed)(?![a-z])"
    rf"|(?:(?<![a-z])sum(?![a-z])|[Σ∑])(?! ?(?:of )?(?:\w{{3}}|{_SOLUTE}))"  # "Sum PFAS" is a solute
)
# What may touch a formula and only names it, as in Bromide(C/C0) or Pb2+(C/C0), but not f(C/C0) or 2(C/C0).
_NAME = rf"(?!(?:exp|abs|{_LOG}|log\d+)$)(?:\d*[^\W\d_]{{2}}|\d*(?-i:[A-Z])|[cy]$)[^\W_]*(?:-\d+)?"
# A logger's record, as in "Q (pump log)" or "Log 1".
_RECORD = rf"[\w{_SOLUTE}][ _]log(?: [\[(]|[)\],]|$)|(?<![a-z])log (?!10)\d"
_FACTOR = (
    r"(?<![a-z])x ?(?:10+(?! ?[a-z\d.])|1e)|\* ?\(?\d|\d ?\*|(?<![\d.])10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]"
    r"|\^(?!\{?\d?[+-](?!\d))"  # but not the charge of Ca^2+
)
# A basis, a port's number, or a signal over its inlet's, such as EC/EC0.
_NO_QUOTIENT = r"[wvm]/[wvm]|(?<=[a-z] )\d+/\d+|(?<![a-z])([a-z]+\d*)/\1_?(?:0|o|in)(?![a-z])"
_NOT_THE_OUTLET = r"(?<![a-z])(?:recover(?:y|ed)|yield|retained|retention|(?:ad)?sorbed|efficiency)(?![a-z])"


class Formula(NamedTuple):
    """What a heading says that its column holds."""

    form: Form
    relative: bool
    """Whether the form is one of C/C0."""
    unit: str | None
    """Of the concentration. For C/C0 it is "" or "%"."""
    label: str
    """The heading's other words, without the solute's name."""
    names_solute: bool

    @property
    def derived(self) -> bool:
        """Whether it is anything but the concentration itself."""
        return self.relative or self.form != PLAIN


def _has(pattern: str, text: str) -> bool:
    return re.search(pattern, text, re.IGNORECASE) is not None


def _sub(pattern: str, new: str, text: str) -> str:
    return re.sub(pattern, new, text, flags=re.IGNORECASE)


def _marked(heading: str, solute: str) -> str:
    text = tidy(heading)[:LONGEST_HEADING].translate(str.maketrans("×·⋅∙÷∕⁄", "****///"))
    # A name such as "c" or "x" is also a symbol or an operator, so quotients go first for those.
    name = rf"(?<![^\W_]){re.escape(tidy(solute))}(?:(?![^\W_])|(?=[0ot](?![^\W_])))"
    if len(solute) > 1 and not re.fullmatch(f"{_INLET}|{_OUTLET}|{_LOG}", solute, re.IGNORECASE):
        text = _sub(name, _SOLUTE, text)
    for mark, quotient in _QUOTIENTS.items():
        text = _sub(rf"(?:{quotient}){_WORD_END}", mark, text) if _has(_OVER, text) else text
    return _sub(rf"(?!x ?10){name}", _SOLUTE, text) if solute else text


def mentions_ratio(heading: str, solute: str) -> bool:
    """Whether the heading holds C/C0 or a word for it, in any function."""
    return _has(f"{_FORMULA}|{_LOG_REMOVAL}|{_REMOVAL}", _marked(heading, solute))


def read_formula(heading: str, solute: str) -> Formula | None:
    """None if the heading is not understood."""
    text = _marked(heading, solute)
    unit = make_column(0, text).unit
    if _has(_FORMULA, text):
        # Words beside a formula only name it.
        return _of_ratio(_sub(_LOG_REMOVAL, " ", text) if _is_logged(text) else text)
    if match := re.search(_LOG_REMOVAL, text, re.IGNORECASE):
        log = re.search(_LOG, match[0], re.IGNORECASE)
        rest = _sub(_LOG_REMOVAL, " ", text[match.end() :])
        return _of_ratio(f"{text[: match.start()]} -{log[0] if log else 'log'}{_RATIO} {rest}")
    if _has(_REMOVAL, text):
        return _of_ratio(_sub(_REMOVAL, f" {_COMPLEMENT} ", text)) if unit in _UNITLESS else None
    if _has(_RELATIVE, text) and (unit in _UNITLESS or _has(_RELATIVE, unit or "")):
        return _of_ratio(_sub(_RELATIVE, f" {_RATIO} ", text))
    return _of_concentration(text)


def logarithm_named(text: str) -> Form | None:
    """For a unit that is only a logarithm, such as "log10" or "log units"."""
    match = re.fullmatch(rf"({_LOG}|lrv)(?:s| units?)?", text.strip(), re.IGNORECASE)
    return Form("logarithm", _per_unit(match[1])) if match else None


def _is_logged(text: str) -> bool:
    return _has(rf"{_LOG}[ _(\[{_SOLUTE}]*{_FORMULA}", text)


def _per_unit(log: str) -> float:
    """ln x for each unit of such a logarithm. A bare "log" is decimal, as in log removal."""
    log = log.lower()
    return 1.0 if log == "ln" or log.endswith("e") else math.log(2 if log.endswith("2") else 10)


def _unwrapped(text: str) -> str:
    """Take brackets off a formula. It stays attached to a function's name, but not to a name with a unit."""
    for _ in range(3):
        text = re.sub(rf"\( ?({_SOLUTE}?) ?({_FORMULA}) ?({_SOLUTE}?) ?\)", r"\2\1\3", text)
        text = re.sub(rf"\[ ?({_FORMULA}) ?\]", r" \1", text)
    return " ".join(text.split())


def _of_ratio(text: str) -> Formula | None:
    if _has(rf"(?<![a-z])exp ?\( ?{_FORMULA}", text):  # elsewhere it is "experimental"
        return None
    names_solute = _SOLUTE in text
    text = _unwrapped(text)
    text = re.sub(rf"({_FORMULA})(?: \1)+", r"\1", text)
    # In "run 1 - C/C0" the one may belong to the run.
    start = rf"(^|[(\[,:=%{_SOLUTE}] ?|{_REMOVAL} ?)"
    text = _unwrapped(_sub(rf"{start}1 ?- ?{_RATIO}", rf"\1{_COMPLEMENT}", text))
    log_unit = rf" ?[\[(]({_LOG})(?: units?)?[\])]"
    text = _sub(log_unit, "", text) if _is_logged(text) else _sub(f"({_FORMULA}){log_unit}", r"\2\1", text)
    form = PLAIN
    logged = rf"(?P<minus>(?:^|(?<=[(\[])|(?<= )(?=-\S))- ?)?(?P<log>{_LOG})[ _]?(?P<name>{_SOLUTE}[ _]?)?"
    if match := re.search(rf"{logged}(?P<of>[{_RATIO}{_INVERSE}])", text, re.IGNORECASE):
        falls = bool(match["minus"]) != (match["of"] == _INVERSE)
        form = Form("logarithm", _per_unit(match["log"]) * (-1 if falls else 1))
        text = _unwrapped(text[: match.start()] + _LOGARITHM + text[match.end() :])
    text = _sub(
        rf"(?<![\d.])100 ?[*x]? ?({_FORMULA})|({_FORMULA}) ?[(\[]?[*x] ?100(?![\d.])", r"\1\2 %", text
    )
    before, mark, after, *others = re.split(f"({_FORMULA})", text)
    if others or _has_operator(before, after, signed=mark == _LOGARITHM):
        return None
    percent = _has(r"(?<!\d)(?<!\d )%| %$|percent|(?<![a-z])pct", text)  # but not "5 % ethanol"
    if mark == _COMPLEMENT:
        form = Form("complement", 100.0 if percent else 1.0)
    elif mark == _INVERSE:
        form = Form("reciprocal")
    if percent and form.spans_decades:
        return None
    label = _sub(rf"percent(?:age)?|pct|fraction|{_RELATIVE}|{_REMOVAL}", "", f"{before} {after}")
    return Formula(form, True, "%" * percent, _words(label), names_solute)


def _has_operator(before: str, after: str, signed: bool) -> bool:
    """Whether the text around a formula changes its value."""
    if after[:1].isalnum() or _has(f"{_FUNCTION}|{_OF_RATIO_ONLY}|{_FACTOR}", f"{before} {after}"):
        return True
    before = _sub(rf"(?<![^\W_])(?:{_NAME}$|(?!{_TERM}){_NAME}[+-]$)", "", before)
    if before[-1:].isalnum():
        return True
    before = before.rstrip(" ([") + " " * before.endswith(" ")
    # An ion's charge, or a dash that sets a label apart.
    dashed = _has(rf"(?:[a-z]\w*[+-]+ |[a-z]\w*(?: (?!1 |100 )\d+)? - |{_SOLUTE} ?- ?)$", before)
    if dashed and not signed and not _has(rf"{_TERM} ?[+-] ?$", before.replace(_SOLUTE, "")):
        before = ""
    if _has(r"[-+*/] ?$|^[\d., ]*\d ?x? ?$|\d ?x ?$", before):
        return True
    other_unit = r"[(\[] ?(?:pp[mbt]|10+|1e.*|[^\W\d]+/[mµμuk]?[lg]) ?[)\]]"
    operator = rf"^[ )\]%]*(?:\*(?! ?(?:\[|$))|[+/!'⁻⁰¹²³⁴⁵⁶⁷⁸⁹]|x ?\d|- ?(?:[-\d(.]|{_TERM}))"
    return _has(f"{other_unit}|{operator}", after.replace(_SOLUTE, "?"))


def _of_concentration(text: str) -> Formula | None:
    form = PLAIN
    log = rf"(?<![^\W_])({_LOG})(?:(?![a-z])|(?=(?:{_OUTLET}|[cp]fu|mpn)(?![a-z])))"
    if logs := re.findall(log, text, re.IGNORECASE):
        if len(set(map(_per_unit, logs))) > 1 or _has(_RECORD, text):
            return None
        form = Form("logarithm", _per_unit(logs[0]) * (-1 if _has(f"^- ?{_LOG}", text) else 1))
        if _has(rf"(?:[-+*/\d]|{_LOG})[ (]*{_LOG}", text.removeprefix("-")) or text.startswith("-("):
            return None
        text = _sub(log + "[ _]*", "", text.removeprefix("-")).strip()
        text = re.sub(r"([(\[])[(\[]([^()\[\]]*)[)\]]([)\]])", r"\1\2\3", _bare(text))
    column = make_column(0, text)
    name, unit = column.name, column.unit
    if logs and _has(r"^\w+/[\w^ ]+$", text) and not _has(rf"^(?:{_TERM}|{_SOLUTE}|c_)", text):
        name, unit = "", text
    elif unit is not None and _has(rf"^(?:{_SOLUTE}|c|c_?[te0])$|^c_?[te0]? ?(?:-|/c(?!m\^?[3³]|c))", unit):
        name, unit = text, None  # the argument of a function
    name = _bare(name.rstrip(" /,")) if logs else name
    if _is_calculated(name) or (logs and _has(r"[-+] ?\d|/", name)):
        return None
    if unit in _UNITLESS and _has(rf"^\d+ ?-|/|{_NOT_THE_OUTLET}", _sub(_NO_QUOTIENT, "", name)):
        return None
    return Formula(form, False, unit, _words(name), _SOLUTE in text)


def _is_calculated(name: str) -> bool:
    calls = rf"(?<![a-z])(?!(?:c|conc|concentration|mean|average|avg)\()[a-z]+\((?:c|c_?[te]|{_SOLUTE})\)"
    symbol = rf"(?<![^\W_])(?:c|c_?(?:{_OUT}|{_IN}|[0oi]))(?![a-z\d])"
    among_words = rf"^-|{symbol} ?(?:[-+] ?{symbol}|/ ?\w|\+ ?\d|[²³])|{_SOLUTE} ?/ ?\d"
    # With nothing but symbols and numbers, any operator counts, except in labels like C-14 and 1-naphthol.
    terms = _sub(symbol, "C", name)
    alone = _has(rf"^[-+*/()\d. C{_SOLUTE}]*$", terms) and _has(rf"[-+*/] ?[-(\dC{_SOLUTE}]", terms)
    label = _has(rf"^(?:C-\d+|{_SOLUTE} ?- ?\d+|\d+-{_SOLUTE})$", terms)
    return _has(f"{_FUNCTION}|{_FACTOR}|{calls}|{among_words}", name) or (alone and not label)


def _bare(text: str) -> str:
    """Without brackets around the whole."""
    match = re.fullmatch(r"[(\[]((?:[^()\[\]]|[(\[][^()\[\]]*[)\]])*)[)\]]", text)
    return match[1].strip() if match else text


def _words(label: str) -> str:
    words = re.findall(r"[^\W_]+", label.replace(_SOLUTE, " "))
    return " ".join(word for word in words if not re.fullmatch(_OUTLET, word, re.IGNORECASE))
