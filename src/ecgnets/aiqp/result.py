"""The result of `measure_aiqp`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgnets.aiqp.orders import LEADS, Orders
from ecgnets.aiqp.qrs import AveragedQrs, rms
from ecgnets.io.output import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class AiqpResult:
    """What `measure_aiqp` found in one recording.

    Attributes:
        average: the averaged leads, their QRS limits, and as ``average.late`` the late potentials.
        residuals_uv: for each method, what it leaves of X, Y and Z between the limits, ``(3, samples)``.
            The prediction error filter's is NaN if the input was already averaged.
        orders: for each method, its order in X, Y and Z.
        warnings: the reasons to distrust the result, or what it lacks.
    """

    average: AveragedQrs
    residuals_uv: dict[str, np.ndarray]
    orders: Orders
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        """The recording's name."""
        return self.average.name

    @property
    def aiqp_uv(self) -> dict[str, np.ndarray]:
        """For each method, the RMS of its residual in X, Y and Z, ``(3,)`` in µV."""
        return {method: rms(residual) for method, residual in self.residuals_uv.items()}

    def summary(self) -> dict[str, Any]:
        """Return the recording's row of ``aiqp.csv``. What could not be measured is None or NaN."""
        late = self.average.late
        row: dict[str, Any] = {"record": self.name, "beats": self.average.beats}
        for name in ("noise_uv", "qrsd_ms", "rms40_uv", "las40_ms"):
            row[name] = getattr(late, name) if late else np.nan
        row["late_criteria"] = late.criteria_met if late else None

        aiqp_uv = self.aiqp_uv
        for method, indices in aiqp_uv.items():
            for lead, index in zip(LEADS, indices, strict=True):
                row[f"aiqp_{method}_{lead}_uv"] = float(index)

        qrs_rms_uv = rms(self.average.qrs_uv)
        for method, indices in aiqp_uv.items():
            for lead, ratio in zip(LEADS, indices / qrs_rms_uv, strict=True):
                row[f"ratio_{method}_{lead}"] = float(ratio)

        row["leads"] = self.average.source
        row["warning"] = "; ".join(self.warnings)
        return row

    def waveforms(self) -> pd.DataFrame:
        """Return the averaged beat with time from QRS onset, and the residuals, which are NaN outside it."""
        average = self.average
        length = average.leads_uv.shape[1]
        columns = {"time_ms": average.times_ms}
        for lead, values in zip(LEADS, average.leads_uv, strict=True):
            columns[f"{lead}_uv"] = values
        columns["filtered_uv"] = average.late.magnitude_uv if average.late else np.full(length, np.nan)

        margins = (average.onset, length - average.offset)
        for method, residuals in self.residuals_uv.items():
            for lead, residual in zip(LEADS, residuals, strict=True):
                columns[f"residual_{method}_{lead}_uv"] = np.pad(residual, margins, constant_values=np.nan)
        return pd.DataFrame(columns)

    def table(self) -> pd.DataFrame:
        """Return `waveforms`: a row for each sample of the averaged beat."""
        return self.waveforms()

    def plot(self, path: str | os.PathLike[str] | None = None, *, title: str = "") -> "Figure":
        """Draw the averaged leads, the filtered QRS, and each model with its residual.

        Returns:
            The figure, after saving it if a path is given.
        """
        from ecgnets._figures import save_figure
        from ecgnets.aiqp.page import draw_page

        figure = draw_page(self.average, self.residuals_uv, self.orders, self.warnings, title or self.name)
        return save_figure(figure, path)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write what ``ecgnets aiqp`` writes, into a folder that is made if need be.

        The rows of other records in its ``aiqp.csv`` stay.

        Raises:
            EcgnetsError: if the folder cannot be written.
        """
        from ecgnets.io.tables import read_table

        path = Path(folder, "aiqp.csv")
        other_rows = []
        if path.is_file():
            earlier = read_table(path, text_columns=["record"])
            other_rows = earlier[earlier["record"] != self.name].to_dict("records")
        write_table(summary_table([*other_rows, self.summary()]), path)

        write_table(self.table().round(4), Path(folder, f"{self.name}.aiqp.csv"))
        if plots:
            self.plot(Path(folder, f"{self.name}.aiqp.png"))


def summary_table(summaries: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return ``aiqp.csv``, from each result's `AiqpResult.summary`."""
    table = pd.DataFrame(summaries)
    decimals = {name: 6 if name.startswith("ratio") else 4 for name in table}
    return table.astype({"beats": "Int64", "late_criteria": "Int64"}).round(decimals)
