"""The ST shapes of PTB-XL's resting ECGs, end to end, against its statements: the figures of docs/st.md.

    python -m benchmarks.st_resting [SPLIT ...]

A split is train, val or test, which is the default. A lead's shape is that of most of its beats.
"""

import sys
import warnings

import pandas as pd

from benchmarks.tables import print_row
from ecgnets import EcgnetsWarning, analyse_st, load_model
from ecgnets.datamodules.st_resting import resting_strips
from ecgnets.datamodules.strips.public import Strip
from ecgnets.st.shapes import DEPRESSIONS, SHAPES, UNKNOWN

# With a bundle branch block or pacing, the ST changes are secondary to a wide QRS.
_WIDE_QRS_STATEMENTS = ("CLBBB", "CRBBB", "PACE")
# The rows of the table of shapes: normal, digitalis effect, left ventricular hypertrophy and ischaemia.
_SHAPE_STATEMENTS = ("NORM", "DIG", "LVH", "ISC_")


def lead_shapes(strips: list[Strip]) -> pd.DataFrame:
    """Return a row for each lead of each ECG: its summary, and the ECG's name and statements."""
    model = load_model("st_leads")
    rows = []
    for strip in strips:
        summary = analyse_st(strip.path, model=model).summary()
        about_ecg = {"ecg": strip.name, "statements": strip.statements}
        rows += [lead | about_ecg for lead in summary["leads"]]
    return pd.DataFrame(rows)


def stating(leads: pd.DataFrame, statement: str) -> pd.DataFrame:
    """Return the leads of the ECGs with a statement."""
    has_statement = [statement in statements for statements in leads["statements"]]
    return leads[has_statement]


def in_some_lead(leads: pd.DataFrame, shapes: tuple[str, ...]) -> pd.Series:
    """Tell for each ECG whether a lead has one of the shapes."""
    return leads["shape"].isin(shapes).groupby(leads["ecg"]).any()


def _print_share(words: str, is_so: pd.Series) -> None:
    print(f"{words}: {is_so.mean():.1%} ({is_so.sum():,} of {len(is_so):,})")


def _print_findings(leads: pd.DataFrame) -> None:
    """Print the findings in normal ECGs, which are false, and in those with a stated ST depression."""
    normal = stating(leads, "NORM")
    has_finding = in_some_lead(normal, (*DEPRESSIONS, "elevation"))
    _print_share("NORM with a depression, strain or elevation", has_finding)
    _print_share("their leads called normal", normal["shape"] == "normal")

    depressed = stating(leads, "STD_")
    _print_share("STD_ with a depression or strain", in_some_lead(depressed, DEPRESSIONS))
    _print_share("leads called unknown", leads["shape"] == UNKNOWN)


def _print_secondary(leads: pd.DataFrame) -> None:
    for statement in (*_WIDE_QRS_STATEMENTS, "NORM"):
        stated = stating(leads, statement)
        is_marked = stated["secondary"] != ""
        _print_share(f"{statement} marked as secondary", is_marked.groupby(stated["ecg"]).any())


def _print_lateral_shapes(leads: pd.DataFrame) -> None:
    """Print for each statement its number of ECGs, and the share of each shape in V5 and V6."""
    shapes = [*SHAPES, UNKNOWN]
    lateral = leads[leads["lead"].isin(["V5", "V6"])]
    print("% of V5 and V6:", ", ".join(shapes))
    for statement in _SHAPE_STATEMENTS:
        stated = stating(lateral, statement)
        shares = [(stated["shape"] == shape).mean() for shape in shapes]
        percents = [f"{100 * share:.0f}" for share in shares]
        print_row(f"`{statement}`", stated["ecg"].nunique(), *percents)


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    strips = []
    for split in sys.argv[1:] or ["test"]:
        strips += resting_strips(split)
    leads = lead_shapes(strips)
    _print_findings(leads)
    _print_secondary(leads)
    _print_lateral_shapes(leads)


if __name__ == "__main__":
    main()
