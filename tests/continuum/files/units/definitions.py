"""Units from their legal definitions, with the ways in which they are typed."""

INCH, POUND, GRAVITY, ATMOSPHERE = 0.0254, 0.45359237, 9.80665, 101325
FOOT, GALLON, GRAIN = 12 * INCH, 231 * INCH**3, POUND / 7000
HOUR, DAY = 3600, 86400
YEAR = 365.25 * DAY
DARCY = 1e-3 * 1e-4 / ATMOSPHERE  # cP cm² / (s atm)

LENGTHS = {
    1e-9: "nm|NM|nanometres",
    1e-6: "um|µm|μm|UM|micron|Microns",
    1e-3: "mm|MM|Mm|millimeters",
    1e-2: "cm|CM|Cm",
    1: "m|M|metre|Meters",
    1e3: "km|Km|KM",
    INCH: "in|in.|IN|inches",
    FOOT: "ft|Ft|feet",
}
TIMES = {
    1e-3: "ms|Ms|MS|msec",
    1: "s|S|sec|Secs|seconds",
    60: "min|Min|MIN|mins|min.|Minutes",
    HOUR: "h|H|hr|Hrs|HOURS",
    DAY: "d|D|day|Days",
    7 * DAY: "wk|weeks",
    YEAR: "a|y|Y|yr|yrs|Years",
}
MASSES = {
    1e-15: "pg|Pg",
    1e-9: "ug|µg|mcg|UG",
    1e-6: "mg|MG|milligrams",
    1e-3: "g|G|gr|Gr|GR|gm|grams",
    1: "kg|Kg|KG|kgs",
    1e3: "t|T|tonne|megagram",
    POUND: "lb|lbs|LB",
    POUND / 16: "oz|OZ",
    GRAIN: "grain|grains",
    2000 * POUND: "short_ton",
}
VOLUMES = {
    1e-9: "uL|µl|UL",
    1e-6: "mL|ml|cc|CC|cm3|cm³|cm^3|cm**3|ccm|millilitres",
    1e-3: "L|l|Litres|dm3",
    1: "m3|M3|m³|cubic metres",
    1e3: "megaliter|Megalitres",
    GALLON: "gal|Gal|GAL|gallons|US gal",
    GALLON / 128: "fl oz|fl. oz.",
    42 * GALLON: "bbl|barrels",
    4.54609e-3: "UK gal|imperial_gallon",
    FOOT**3: "ft3|cu ft|cu. ft.",
}
FLOWS = {
    1e-6 / 60: "mL/min|ML/min|Ml/min|ML/MIN|Ml/Min|mL min-1|mL·min⁻¹|ml.min^-1|mL min^(-1)|mL per min",
    1e-6 / 30: "mL/30 s",
    1e-6: "mL/s|ML/s",
    1e-6 / HOUR: "mL/h|ML/H",
    1e-6 / DAY: "mL/d|ml/day",
    1e-3 / 60: "lpm|LPM|L/min",
    1 / HOUR: "m3/h|M3/H|m³ h⁻¹|m3h-1",
    1e3 / DAY: "ML/d|Ml/d|ML/day|ML/Day|ML d-1|MLD|mld",
    1e3 / YEAR: "ML/yr|ML/a",
    GALLON / 60: "gpm|GPM|gal/min",
    GALLON / DAY: "gpd",
    1e6 * GALLON / DAY: "MGD|mgd|Mgal/d|MGAL/DAY",
    FOOT**3: "cfs|CFS|ft^3/s",
}
SPEEDS = {
    1e-3: "mm/s|Mm/s|MM/S",
    1 / DAY: "m/d|M/D",
    1e-3 / HOUR: "LMH|L/m2/h|L/m2 h|L/(m²·h)|L m-2 h-1",
    GALLON / 60 / FOOT**2: "gpm/ft2|GPM/FT^2|gpm/sq ft",
}
PRESSURES = {
    1e-3: "mPa",
    1: "Pa|PA|pa|N/m2",
    100: "mbar|Mbar|hPa",
    1e3: "kPa|KPa|kpa|KPA",
    1e5: "bar|Bar|bars|barg|bar(g)",
    1e6: "MPa|Mpa|MPA|mpa|N/mm²",
    ATMOSPHERE: "atm|ATM",
    POUND * GRAVITY / INCH**2: "psi|PSI|psig|psid",
    1e3 * GRAVITY * INCH: "inH2O|in H2O|in. w.c.|inH₂O",
    1e3 * GRAVITY: "mH2O|m H2O|mWS",
    1e4 * GRAVITY: "kgf/cm2",
}
VISCOSITIES = {
    1e-3: "cP|cp|CP|cps|centipoise|mPa s|mPa·s|mPa*s|mPa.s|mPas|MPa*s|MPA S",
    1: "Pa s|Pa-s|Pas|kg/m/s|kg/m s|kg/(m·s)|N s/m2",
    0.1: "P|poise",
}
PERMEABILITIES = {
    DARCY: "D|darcy|Darcy|darcies",
    DARCY / 1e3: "mD|md|MD|millidarcy",
    1e-12: "um2|µm²",
    1: "m2|M^2",
}
MASS_CONCENTRATIONS = {
    1e-9: "ng/L",
    1e-6: "ug/L|µg/l|UG/L|mcg/L|mg/m3|MG/M3",
    1e-3: "mg/L|mg/l|MG/L|Mg/L|mg L-1|mg·L⁻¹|g/m3|ug/ML",
    1e-2: "mg/100mL|mg/100 ml|mg/dL",
    1: "g/L|G/L|gr/L|mg/mL|mg/ML|MG/ML|Mg/Ml|kg/m3|KG/M^3|kg/M3",
    10: "% w/v|%(w/v)",
    1e3: "g/cc|gr/cm3|g/ML|Mg/m^3|Mg m-3",
    GRAIN / GALLON: "gr/gal|gpg",
    1e3 * GRAIN / FOOT**3: "kgr/ft3",
}
MOLAR_CONCENTRATIONS = {1e-3: "uM|µM|UM|umol/L", 1: "mM|MM|mmol/L|Mmol/L|MMOL/L|MOL/M3", 1e3: "M|mol/L"}
EQUIVALENTS = {1: "meq/L|mEq/L|MEQ/L|mval/L|eq/m3|mN", 1e3: "eq/L|meq/mL|N"}
SHARES = {
    1e-2: "%|percent|wt%|wt. %|% w/w|%(w/w)|vol%|% v/v|g/100 g|°Brix",
    1e-3: "‰|g/kg",
    1e-6: "ppm|PPM|mg/kg|mg/Kg|Mg/kg",
    1e-9: "ppb|PPB|ug/kg",
    1e-12: "pptr|ng/kg",
}


def spellings(table):
    return [(text, scale) for scale, texts in table.items() for text in texts.split("|")]
