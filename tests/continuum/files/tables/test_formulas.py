"""A heading's function of C or of C/C0 is undone, or else refused."""

from random import Random

import numpy as np
import pytest
from pytest import approx

from porex_fipy.errors import AccuracyWarning, InputError
from porex_fipy.files.tables.curves import read_curve
from porex_fipy.files.tables.formulas import read_formula
from porex_fipy.files.tables.source import TableSource

pytestmark = pytest.mark.filterwarnings("error")
X = np.array([0.002, 0.03, 0.4, 0.9])


def table(headings, *columns):
    rows = zip(range(1, 1 + len(columns[0])), *columns, strict=True)
    return f"time [s];{headings}\n" + "".join(
        ";".join(cell if isinstance(cell, str) else f"{cell:.12e}" for cell in row) + "\n" for row in rows
    )


def each(groups):
    return [
        pytest.param(heading, function, id=heading)
        for function, headings in groups
        for heading in headings.split(" | ")
    ]


OF_RATIO = each(
    [
        (
            lambda x: x,
            "Bromide(C/C0) | bromide(Ct/C0) | Br-(C/C0) | Pb2+(C/C0) | K(C/C0) | Cl-36(C/C0) | 3H2O(C/C0) | "
            "Run1(C/C0) | Relative concentration(C/C0) | y(C/C0) | BromideC/C0 | Sum PFAS C/C0 | "
            "ΣPFAS C/C0 | C/C0 negative control | EC/EC0 [-] | Port 1/2 [-] | "
            "C/C0 5% ethanol | 10 % GAC C/C0 | Conc(C/C0) | "
            "C/C0 | Ct/C0 | Ce/C0 | C/Ci | Cout/Cin | Ceff/Cinf | C_t/C_0 | C(t)/C(0) | C(t)/C₀ | Ce/Co | "
            "CT/CO | Cₜ/C₀ | C / C0 | Cf/Ci | Cp/Cf | Ci/C0 | Co/Cin | C/C_feed | C out/C in | N/N0 | "
            "[dye]/[dye]0 | dye/dye0 | Effluent/Influent | Relative concentration | "
            "Normalized conc. (Ct/C0) | Ct/C0 [-] | dye (Ce/C0) | dye [Ct/C0] | dye(C/C0) | "
            "dye_c_over_c0 | dye - C/C0 | Br- C/C0 | C/C0 run 1 | C/C0 exp. | C/C0_obs | Column 2 - C/C0 | "
            "C/C0 (measured) | NO3-N C/C0 | C/C0 [C/C0] | rel_conc",
        ),
        (lambda x: 100 * x, "Ct/C0 [%] | C/C0 % | 100*C/C0 | C/C0 x 100 | (Ce/C0)×100 | Breakthrough (%)"),
        (
            lambda x: 1 - x,
            "1-C/C0 | 1 − Ce/C0 | 1-(C/C0) | (1-C/C0) [-] | (C0-C)/C0 | dye (1-C/C0) | dye 1-Ct/C0 | "
            "removal [-] | Bromide(1-C/C0)",
        ),
        (
            lambda x: 100 * (1 - x),
            "removal % | Removal (%) | % removal | Percent removal | dye removal [%] | "
            "Removal efficiency (%) | rejection_pct | 100*(1-C/C0) | (C0-Ce)/C0*100 | 1-C/C0 [%] | "
            "Removal (1-C/C0) [%]",
        ),
        (lambda x: 1 / x, "C0/C | Cin/Cout | Co/Ct | dye (C0/C)"),
        (
            np.log10,
            "log10(C/C0) | log(C/C0) | Log C/C0 | logC/C0 | lg(N/N0) | log₁₀(Ct/C₀) | LOG10 (CE/CO) | "
            "log10_c_over_c0 | dye [log10(C/C0)] | dye log(C/C0) | log10(dye C/C0) | log[C/C0] | "
            "-log10(C0/C) | C/C0 [log10] | log10(C/C0) [-] | Log reduction (log10(N/N0))",
        ),
        (
            lambda x: -np.log10(x),
            "-log10(C/C0) | −log(C/C0) | - log (C/C0) | log(C0/C) | LRV | dye LRV | log removal | "
            "Log10 reduction | log_removal | Log removal value (LRV) | removal [log] | "
            "Removal (log10 units) | LRV (-log10(C/C0)) | dye [log removal] | dye -log(C/C0)",
        ),
        (np.log, "ln(C/C0) | Ln Ct/C0 | lnC/C0 | loge(C/C0)"),
        (lambda x: -np.log(x), "-ln(C/C0) | ln(C0/Ct)"),
        (np.log2, "log2(C/C0)"),
    ]
)


@pytest.mark.parametrize(("heading", "function"), OF_RATIO)
def test_function_of_the_ratio_is_undone_with_its_errors(read, heading, function):
    """The errors are those that a change of 0.01 % in C/C0 makes."""
    series = read(table(f"{heading};SD", function(X), np.abs(function(X * 1.00005) - function(X * 0.99995))))
    assert series.relative
    assert series.value == approx(X)
    assert series.error == approx(1e-4 * X, rel=1e-5)


@pytest.mark.parametrize(
    ("heading", "function"),
    each(
        [
            (
                lambda c: c,
                "Ca^2+ [mg/L] | PC [mg/L] | x 10 cm [mg/L] | root zone [mg/L] | Delta-8 [mg/L] | "
                "Ce [mg/L] | C(t) [mg/L] | NO3-N (mg/L) | Cr(VI) [mg/L] | Ca²⁺ [mg/L] | PFOS+PFOA [mg/L] | "
                "1-naphthol [mg/L] | logger conc (mg/L) | C exp [mg/L] | C / mg/L | conc(dye) [mg/L] | "
                "dye* [mg/L] | Breakthrough [mg/L] | C-14 [mg/L] | DO [mg/L] | TOC, 10 cm [mg/L] | "
                "Zn (mg/L) | Δ9-THC [mg/L] | dye minus blank [mg/L]",
            ),
            (
                np.log10,
                "log10(C) [mg/L] | log C (mg/L) | logC [mg/L] | log10(dye) [mg/L] | dye [log10 mg/L] | "
                "dye (log10(mg/L)) | log10(C [mg/L]) | log(C/(mg/L)) | log10 mg/L | log_dye_mg_L | "
                "log(C, mg/L)",
            ),
            (np.log, "ln(C) [mg/L] | ln dye (mg/L)"),
            (lambda c: -np.log10(c), "-log10(C) [mg/L]"),
        ]
    ),
)
def test_function_of_a_concentration_is_undone(read, heading, function):
    series = read(table(heading, function(50 * X)))
    assert (series.relative, list(series.value)) == (False, approx(0.05 * X))


UNCLEAR = (
    "ln(ln(C)) [mg/L] | 1/C [mg/L] | C*C [mg/L] | C - 1 [-] | 100*C/C0 - 1 | "
    "neg_log_c_over_c0 | negative log removal | tanh (C/C0) | ∑ C/C0 | "
    "sqrt(C/C0) | sqrt C/C0 | √(C/C0) | exp(C/C0) | exp (C/C0) | logit(C/C0) | f(C/C0) | (C/C0)^2 | "
    "(C/C0)² | C/C0^0.5 | 2*C/C0 | 2C/C0 | 1000 C/C0 | C/C0*1000 | C/C0 x 10 | C/C0 (x1000) | "
    "C/C0 [10^-3] | C/C0 [‰] | C/C0 [ppm] | C/C0 [mg/L] | C/C0-1 | C/C0 + 1 | 2-C/C0 | -C/C0 | "
    "1/(C/C0) | C/C0/2 | dC/C0 | ΔC/C0 | pC/C0 | d(C/C0)/dt | ln(1-C/C0) | 1-ln(C/C0) | ln(C0/C-1) | "
    "ln(C/(C0-C)) | log(log(C/C0)) | log(C/C0)^2 | log(100*C/C0) | log(C/C0) [%] | log5(C/C0) | "
    "C/C0 (log scale) | cumulative C/C0 | C0-C/C0 | Co-Ce/Co | Ci/Co | Co/Ci | C/Cmax | C/Cmax [-] | "
    "dye (C/Cmax) | run 1 - C/C0 | dye - log(C/C0) | 1-dye [-] | sqrt(C) [mg/L] | f(dye) [mg/L] | "
    "C0-C [mg/L] | ΔC [mg/L] | C^2 [mg/L] | C x 1000 [mg/L] | C/2 [mg/L] | Ce/qe [g/L] | -dye [mg/L] | "
    "log(C+1) [mg/L] | 2 log C [mg/L] | dye removed [mg/L] | dye log [mg/L] | recovery [-] | "
    "Log reduction (N/N0) | sum(C/C0) | C/C0 - Ce/C0 | abs(C/C0) | 2(C/C0) | C0-(C/C0) | "
    "sum of C/C0 | dye (data log) [mg/L] | Log 1 [mg/L] | 2*Br(C/C0) | Br(C/C0)^2"
)


@pytest.mark.parametrize("heading", UNCLEAR.split(" | "))
@pytest.mark.parametrize("unit", ["g/L", ""])
def test_heading_that_is_not_understood_is_refused(read, heading, unit):
    with pytest.raises(InputError, match=r"column .*does not understand.*--unit dye="):
        read(table(heading, X), unit)


def expression(random, depth):
    if depth == 0:
        return random.choice(["C/C0", "C/C0", "C0/C", "(C0-C)/C0", "C", "C0", "1", "1", "2", "100"])
    inner, other = expression(random, depth - 1), expression(random, random.randrange(depth))
    operator = random.choice(["{}", " {} "]).format(random.choice("+--**/"))
    call = random.choice(["log10", "ln", "sqrt", "exp", "-log10", "", "-"])
    return random.choice([f"{call}({inner})"] * 2 + [inner + operator + other, other + operator + inner])


def test_any_arithmetic_is_undone_rightly_or_refused():
    random, understood = Random(0), set()
    for text in {expression(random, random.choice([1, 2, 2, 3])) for _ in range(3000)}:
        formula = read_formula(text, "dye")
        if formula is not None and formula.relative:
            names = {"C": 0.6, "C0": 2.0, "log10": np.log10, "ln": np.log, "sqrt": np.sqrt, "exp": np.exp}
            assert formula.form.inverse(eval(text, names)) == approx(30 if formula.unit else 0.3), text
            understood.add(formula.form)
    assert len(understood) == 8


@pytest.mark.parametrize("heading", ["log10(C)", "log dye [-]", "dye [log10]"])
def test_logarithm_of_an_unknown_unit_is_refused(read, heading):
    with pytest.raises(InputError, match=r'unit is missing.*"log10\(C/C0\)" in place of'):
        read(table(heading, X))


@pytest.mark.parametrize(
    ("heading", "given", "written", "relative"),
    [
        ("y", "log10(C/C0)", np.log10(X), True),
        ("y", "LRV", -np.log10(X), True),
        ("y", "1-C/C0 %", 100 - 100 * X, True),
        ("y", "% C/C0", 100 * X, True),
        ("y", "log10(g/L)", np.log10(X), False),
        ("log(C/C0)", "ln(C/C0)", np.log(X), True),
        ("log10(C/C0)", "-", np.log10(X), True),
        ("removal", "%", 100 - 100 * X, True),
        ("Ci/Co", "C/C0", X, True),
        ("log10(C)", "g/L", np.log10(X), False),
        ("dye log [mg/L]", "g/L", X, False),
    ],
)
def test_option_says_what_a_column_holds(read, heading, given, written, relative):
    series = read(table(heading, written), units={"dye": given})
    assert (series.relative, list(series.value)) == (relative, approx(X))


def test_option_that_drops_a_function_is_questioned(read):
    with pytest.warns(AccuracyWarning, match=r"the heading says log10\(C/C0\)"):
        read(table("log10(C/C0)", X), units={"dye": "C/C0"})


@pytest.mark.parametrize("unit", ["log10(C/C0)", "[log(Ct/C0)]"])
def test_function_in_the_row_of_units(read, unit):
    assert read(f"time,dye\ns,{unit}\n1,-2\n2,-1\n").value == approx([0.01, 0.1])


@pytest.mark.parametrize(
    ("headings", "error", "expected"),
    [
        ("log10(C/C0);log10(C/C0) SD", 0.1, 0.1 * np.log(10) * 0.01),
        ("log10(C/C0);SE log10(C/C0)", 0.1, 0.1 * np.log(10) * 0.01),
        ("log10(C/C0);error [log10]", 0.1, 0.1 * np.log(10) * 0.01),
        ("log10(C/C0);error [-]", 0.1, 0.1 * np.log(10) * 0.01),
        ("log10(C/C0);error [ln]", 0.1, 0.001),
        ("log10(C/C0);error [%]", 10, 0.001),
        ("log10(C/C0);error [C/C0]", 0.003, 0.003),
        ("log10(C/C0);SD(C/C0)", 0.003, 0.003),
        ("dye [log10 g/L];sd", 0.1, 0.1 * np.log(10) * 0.01),
        ("dye [log10 g/L];sd [log10 g/L]", 0.1, 0.1 * np.log(10) * 0.01),
        ("dye [log10 g/L];sd [mg/L]", 3, 0.003),
    ],
)
def test_errors_of_a_logarithm(read, headings, error, expected):
    assert read(table(headings, [-2], [error])).error == approx([expected])


def test_percent_error_of_a_removal_is_a_share_of_the_removal(read):
    assert read(table("1-C/C0;error [%]", [0.9], [10])).error == approx([0.09])


def test_column_is_found_among_others(read, read_all):
    assert read(table("pH [-];log10(C/C0)", X + 7, np.log10(X))).value == approx(X)
    assert read(table("ln(C/C0);Ct/C0;removal [%]", X, X / 2, X)).value == approx(X / 2)
    assert read(table("C0 [g/L];Ce [g/L]", X * 0 + 1, X)).value == approx(X)
    a, b = read_all(table("MS2 LRV;ln(Br C/C0)", -np.log10(X), np.log(X / 2)), {"MS2": "1/mL", "Br": "g/L"})
    assert [*a.value, *b.value] == approx([*X, *X / 2])
    with pytest.raises(InputError, match="--column dye=HEADING"):
        read(table("pH [-];sqrt(C/C0)", X + 7, X))


@pytest.mark.parametrize("solute", ["c", "x", "N", "Co", "a"])
@pytest.mark.parametrize("heading", ["1-C/Co", "1-N/N0", "{} 1-C/C0"])
def test_solute_may_be_named_like_a_symbol(read_all, solute, heading):
    (series,) = read_all(table(heading.format(solute), 1 - X), {solute: "g/L"})
    assert series.value == approx(X)


@pytest.mark.parametrize(
    ("heading", "cell"), [("LRV", ">4"), ("log10(C/C0)", "< -4"), ("removal [%]", "≥99.99")]
)
def test_detection_limit_is_one_of_the_concentration(read, heading, cell):
    assert read(table(heading, [cell]), below_limit="half").value == approx([5e-5])
    with pytest.raises(InputError, match=r"row 2.*--below-limit skip"):
        read(table(heading, [cell]))


@pytest.mark.parametrize(
    ("heading", "cell", "options", "message"),
    [
        ("LRV", "<0.5", {"below_limit": "skip"}, "row 2.*not a number"),
        ("LRV", "n.d.", {"below_limit": "zero"}, "row 2.*cannot count as zero"),
        ("LRV", "-3", {}, r"row 2.*--unit dye=log10\(C/C0\)"),
        ("removal", "95", {}, "row 2.*if it is in percent"),
        ("C0/C", "0", {}, "row 2.*cannot be C0/C"),
        ("log10(C/C0)", "400", {}, "row 2.*cannot be log10"),
        ("log10(C/C0)", "-1", {"baseline": "first"}, "baseline cannot"),
        ("log10(C/C0)", "-1", {"units": {"dye": "g/L"}}, 'cannot be in "g/L"'),
    ],
)
def test_numbers_that_belie_their_heading(read, heading, cell, options, message):
    with pytest.raises(InputError, match=message):
        read(table(heading, [cell]), **options)


def test_schedule_may_be_a_logarithm_but_no_ratio(saved):
    _, values, unit = read_curve(
        TableSource(file=saved(table("log10(feed) [g/L]", np.log10(X)))), "inlet", None
    )
    assert (unit, list(values)) == ("g/L", approx(X))
    for heading, message in [
        ("log(C/C0)", "inlet itself is needed"),
        ("sqrt(C) [g/L]", "does not understand"),
    ]:
        with pytest.raises(InputError, match=message):
            read_curve(TableSource(file=saved(table(heading, X))), "inlet", None)


def test_solute_without_a_unit_may_be_counted_in_its_solubility(read):
    assert read(table("C/Cs [-]", X), "").value == approx(X)
    with pytest.raises(InputError, match="does not understand"):
        read(table("C/Cs [-]", X))


@pytest.mark.parametrize("heading", ["Q (pump log) [L/s]", "flow log [L/s]", "permeate removal [L/s]"])
def test_a_pumps_log_is_no_logarithm(saved, heading):
    _, values, _ = read_curve(TableSource(file=saved(table(heading, X))), "rate", "m^3/s")
    assert values == approx(X / 1000)
