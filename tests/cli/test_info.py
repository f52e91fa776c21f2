import numpy as np
import pandas as pd

from ecgnets.cli import main
from ecgnets.simulate import simulate_ecg


def test_info_gives_the_format_rate_length_gaps_and_channels(tmp_path, capsys):
    time = np.arange(2500) / 250
    frame = pd.DataFrame(
        {"time_s": time, "A1 (V)": np.sin(time), "A2 (uV)": simulate_ecg(10, 250).signal * 1000}
    )
    frame.drop(range(500, 750)).to_csv(tmp_path / "a.csv", index=False)
    assert main(["info", str(tmp_path / "a.csv"), str(tmp_path / "absent.edf")]) == 1
    printed = capsys.readouterr()
    assert [" ".join(line.split()) for line in printed.out.splitlines()[1:]] == [
        "format text",
        "rate 250 Hz",
        "length 10.0 s, 2,500 samples",
        "gaps 1, of 1.000 s in all: 2.000 to 3.000 s",
        "channel Hz unit analysed",
        "0 A1 250 mV, from V no: it is a slow wave, such as a pulse or breathing",
        "1 A2 250 mV, from uV yes: it has sharp, recurring complexes",
    ]
    assert "absent.edf: there is no such file" in printed.err
