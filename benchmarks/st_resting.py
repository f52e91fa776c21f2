"""The ST shapes of PTB-XL's resting ECGs, end to end: ``python -m benchmarks.st_resting [SPLIT...]``."""

import sys
import warnings

import pandas as pd

from ecgnets import EcgnetsWarning, analyse_st, load_model
from ecgnets.datamodules.st_resting import resting_strips
from ecgnets.datamodules.strips.public import Strip
from ecgnets.st.shapes import DEPRESSIONS, SHAPES, UNKNOWN


def lead_shapes(strips: list[Strip]) -> pd.DataFrame:
    """Return the rows of each ECG's `by_lead`, with its name and statements."""
    model = load_model("st_leads")
    return pd.DataFrame(
        row | {"ecg": strip.name, "statements": strip.statements}
        for strip in strips
        for row in analyse_st(strip.path, model=model).summary()["leads"]
    )


def stating(leads: pd.DataFrame, statement: str) -> pd.DataFrame:
    """Return the leads of the ECGs with a statement."""
    return leads[[statement in statements for statements in leads["statements"]]]


def in_some_lead(leads: pd.DataFrame, shapes: tuple[str, ...]) -> pd.Series:
    """Tell for each ECG whether a lead has one of the shapes."""
    return leads["shape"].isin(shapes).groupby(leads["ecg"]).any()


def _share(found: pd.Series) -> str:
    return f"{found.mean():.1%} ({found.sum():,} of {len(found):,})"


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    leads = lead_shapes([strip for split in sys.argv[1:] or ["test"] for strip in resting_strips(split)])
    normal = stating(leads, "NORM")
    print(
        "NORM with a depression, strain or elevation:",
        _share(in_some_lead(normal, (*DEPRESSIONS, "elevation"))),
    )
    print("their leads called normal:", _share(normal["shape"] == "normal"))
    print("STD_ with a depression or strain:", _share(in_some_lead(stating(leads, "STD_"), DEPRESSIONS)))
    print("leads called unknown:", _share(leads["shape"] == UNKNOWN))
    for statement in ("CLBBB", "CRBBB", "PACE", "NORM"):
        own = stating(leads, statement)
        print(f"{statement} marked as secondary:", _share((own["secondary"] != "").groupby(own["ecg"]).any()))
    print("% of V5 and V6:", ", ".join([*SHAPES, UNKNOWN]))
    for statement in ("NORM", "DIG", "LVH", "ISC_"):
        own = stating(leads[leads["lead"].isin(["V5", "V6"])], statement)
        shares = (f"{100 * (own['shape'] == shape).mean():.0f}" for shape in (*SHAPES, UNKNOWN))
        print(f"| `{statement}` | {own['ecg'].nunique()} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
