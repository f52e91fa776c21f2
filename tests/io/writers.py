"""Write the same channels in every format and layout, without the help of their readers.

A writer takes a path without an extension, channels in mV by name and their rate. It returns the file.
"""

import base64
import gzip
import json
import struct
import wave
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

PATIENT = "Zebulon Quarrington"
START = datetime(2024, 1, 31, 23, 59, 55)


def _times(channels, fs):
    return np.arange(len(next(iter(channels.values())))) / fs


def _matrix(channels):
    return np.column_stack(list(channels.values()))


def _counts(values, per_mv=1000):
    return np.round(np.asarray(values) * per_mv).astype("<i2")


def _text(path, header, rows, delimiter="\t"):
    lines = [delimiter.join(x if isinstance(x, str) else f"{x:.9g}" for x in row) for row in rows]
    path.write_text(header + "\n".join(lines) + "\n", encoding="utf-8")
    return path


def _frame(channels, fs):
    return pd.DataFrame({"time (s)": _times(channels, fs)} | {f"{k} (mV)": v for k, v in channels.items()})


def _stamp(seconds):
    return (START + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def _ecg(channels):
    """For formats of one channel: the ECG is the channel with the largest peak for its spread."""
    return max(channels.values(), key=lambda x: (x.max() - np.median(x)) / (x.std() + 0.05))


def csv(path, channels, fs):
    _frame(channels, fs).to_csv(path := path.with_suffix(".csv"), index=False)
    return path


def csv_gz(path, channels, fs):
    (path := path.with_suffix(".csv.gz")).write_bytes(
        gzip.compress(csv(path.with_name("x"), channels, fs).read_bytes())
    )
    path.with_name("x.csv").unlink()
    return path


def long_format(path, channels, fs):
    times = _times(channels, fs)
    rows = [
        (_stamp(t), name, values[i], "mV") for i, t in enumerate(times) for name, values in channels.items()
    ]
    for second in range(int(times[-1]), 0, -1):
        rows.insert(second * int(fs) * len(channels), (_stamp(second - 0.001), "Heart Rate", 72, "bpm"))
    return _text(path.with_suffix(".csv"), "timestamp,source,value,unit\n", rows, ",")


def packets(path, channels, fs):
    frame = _frame(channels, fs)
    frame["time (s)"] = (np.arange(len(frame)) // 25 * 25 + 24) / fs
    frame.to_csv(path := path.with_suffix(".csv"), index=False)
    return path


def packet_rows(path, channels, fs):
    values = _counts(_ecg(channels)).reshape(-1, 25)
    rows = [(_stamp(25 * i / fs), f'"{row.tolist()}"') for i, row in enumerate(values)]
    return _text(path.with_suffix(".csv"), "timestamp,ecg (uV)\n", rows, ",")


def labchart(path, channels, fs):
    header = (
        f"Interval=\t{1 / fs:g} s\nExcelDateTime=\t4.38315e+04\t01/01/20 12:00:00.000000\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\t" + "\t".join(channels) + "\n"
        "Range=" + "\t10.000 V" * len(channels) + "\nUnitName=" + "\t*" * len(channels) + "\n"
    )
    rows = [[432 + t, *row] for t, row in zip(_times(channels, fs), _matrix(channels) / 1000, strict=True)]
    for row in (7, -7):
        rows[row].append("#* stands up, 2 min")
    return _text(path.with_suffix(".txt"), header, rows)


def biopac(path, channels, fs):
    n, times = len(channels), _times(channels, fs)
    header = f"{PATIENT}.acq\n{1000 / fs:g} msec/sample\n{n} channels\n" + "".join(
        f"{x}\nmV\n" for x in channels
    )
    header += "min\t" + "".join(f"CH{i + 1}\t" for i in range(n)) + "\n\t" + f"{len(times)}\t" * n + "\n"
    rows = [[f"{t / 60:.4g}", *row, ""] for t, row in zip(times, _matrix(channels), strict=True)]
    return _text(path.with_suffix(".txt"), header, rows)


def opensignals(path, channels, fs):
    labels = [f"A{i + 1}" for i in range(len(channels))]
    about = {
        "sensor": list(channels),
        "label": labels,
        "column": ["nSeq", "DI", *labels],
        "sampling rate": fs,
    }
    about |= {"resolution": [16] * len(labels), "comments": PATIENT}
    header = f"# OpenSignals Text File Format. Version 1\n# {json.dumps({'00:07': about})}\n# EndOfHeader\n"
    rows = [[i % 16, 0, *row, ""] for i, row in enumerate(np.round((_matrix(channels) / 3 + 0.5) * 2**16))]
    return _text(path.with_suffix(".txt"), header, rows)


def openbci(path, channels, fs):
    names = ", ".join(f"EXG Channel {i}" for i in range(len(channels)))
    header = f"%OpenBCI Raw EXG Data\n%Sample Rate = {fs} Hz\n"
    header += f"Sample Index, {names}, Other, Other, Timestamp, Timestamp (Formatted)\n"
    arrivals = (np.arange(len(_matrix(channels))) // 12 * 12 + 12) / fs
    rows = [
        [i % 256, *row, 192, i % 7, f"{1.6e9 + t:.3f}", _stamp(t).replace("T", " ")]
        for i, (t, row) in enumerate(zip(arrivals, _matrix(channels) * 1000, strict=True))
    ]
    return _text(path.with_suffix(".txt"), header, rows, ", ")


def polar_sensor_logger(path, channels, fs):
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
    late = np.repeat(np.random.default_rng(0).uniform(0, 0.08, 999), 73)
    rows = [
        (_stamp(t + delay), str(599616050941733632 + round(t * 1e9)), t * 1000, x)
        for t, delay, x in zip(_times(channels, fs), late, _counts(_ecg(channels)), strict=False)
    ]
    return _text(path.with_suffix(".txt"), header, rows, ";")


def polar_ecg_logger(path, channels, fs):
    rows = [[str(1577880000 * 10**9 + round(i / fs * 1e9)), x] for i, x in enumerate(_ecg(channels))]
    for row in rows[50::200]:
        row += [72, 833]
    rows[-5] += ["", "", "sat down"]
    return _text(path.with_suffix(".csv"), "time,ecg,hr,rr,marker\n", rows, ",")


def withings(path, channels, fs):
    signal = ",".join(map(str, _counts(_ecg(channels))))
    header = "date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name,checkup_date\n"
    return _text(
        path.with_suffix(".csv"),
        header,
        [["2024-01-31", "ECG", fs, 30, 1, f'"{signal}"', "", PATIENT, ""]],
        ",",
    )


def apple_watch(path, channels, fs):
    header = f'Имя,{PATIENT}\nВерсия ПО,1.90\nУстройство,"Watch6,2"\nЧастота,"{fs},000\u00a0герц"\n\n\n'
    header += "Отведение,Отведение I\nЕдиница,мкВ\n\n"
    return _text(
        path.with_suffix(".csv"), header, [[f"{x * 1000:.3f}".replace(".", ",")] for x in _ecg(channels)]
    )


def xlsx(path, channels, fs):
    with pd.ExcelWriter(path := path.with_suffix(".xlsx")) as book:
        pd.DataFrame({"Patient": [PATIENT], "Age": [51]}).to_excel(book, sheet_name="About", index=False)
        _frame(channels, fs).to_excel(book, sheet_name="Samples", index=False)
    return path


def parquet(path, channels, fs):
    _frame(channels, fs).assign(patient=PATIENT).to_parquet(path := path.with_suffix(".parquet"))
    return path


def npy(path, channels, fs):
    np.save(path := path.with_suffix(".npy"), _frame(channels, fs).to_numpy())
    return path


def npz(path, channels, fs):
    np.savez_compressed(path := path.with_suffix(".npz"), **channels, fs=fs, units="mV", name=PATIENT)
    return path


def matlab(path, channels, fs):
    from scipy.io import savemat

    header = {"freq": fs, "desc": list(channels), "units": ["uV"] * len(channels), "name": PATIENT}
    savemat(
        path := path.with_suffix(".mat"),
        {"signal": _matrix(channels) * 1000, "header": header},
        do_compression=True,
    )
    return path


def matlab_labchart(path, channels, fs):
    from scipy.io import savemat

    n, length = len(channels), len(_matrix(channels))
    variables = {"data": _matrix(channels).T.ravel() / 1000, "titles": list(channels), "samplerate": [fs] * n}
    variables |= {"datastart": np.arange(n) * length + 1, "dataend": np.arange(1, n + 1) * length}
    savemat(path := path.with_suffix(".mat"), variables | {"unittext": "V", "unittextmap": [1] * n})
    return path


def matlab_73(path, channels, fs):
    import h5py

    def put(group, name, value, kind):
        dataset = group.create_dataset(name, data=np.atleast_2d(value).T)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    def text(group, name, value):
        return put(group, name, np.frombuffer(value.encode("utf-16-le"), "<u2"), "char")

    with h5py.File(path := path.with_suffix(".mat"), "w", userblock_size=512) as file:
        record, cells = file.create_group("rec"), file.create_group("#refs#")
        put(record, "data", _matrix(channels), "double")
        put(record, "Fs", float(fs), "double")
        text(record, "units", "mV")
        names = [text(cells, f"c{i}", name).ref for i, name in enumerate(channels)]
        put(record, "labels", np.array(names, h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def hdf5(path, channels, fs):
    import h5py

    with h5py.File(path := path.with_suffix(".h5"), "w") as file:
        group = file.create_group(PATIENT)
        group.attrs["sampling rate"] = fs
        for index, (name, values) in enumerate(channels.items()):
            dataset = group.create_dataset(
                f"raw/channel_{index}", data=values[:, None] * 1000, compression="gzip"
            )
            dataset.attrs.update(label=name, unit="uV")
    return path


def edf(path, channels, fs):
    import edfio

    signals = [
        edfio.EdfSignal(x, fs, label=name, physical_dimension="mV", physical_range=(-8, 8))
        for name, x in channels.items()
    ]
    edfio.Edf(signals, patient=edfio.Patient(name=PATIENT.replace(" ", "_"))).write(
        path := path.with_suffix(".edf")
    )
    return path


def wfdb(path, channels, fs):
    _counts(_matrix(channels)).tofile(path.with_suffix(".dat"))
    lines = [f"{path.name}.dat 16 1000/mV 16 0 0 0 0 {name}" for name in channels]
    return _text(
        path.with_suffix(".hea"),
        f"{path.name} {len(lines)} {fs} {len(_matrix(channels))}\n",
        [[x] for x in lines],
    )


def dicom(path, channels, fs, syntax="1.2.840.10008.1.2.1"):
    from pydicom.dataset import Dataset, FileMetaDataset

    def dataset(**fields):
        made = Dataset()
        made.update(fields)
        return made

    def group(label, originality, counts):
        definitions = [
            dataset(
                ChannelSourceSequence=[dataset(CodeValue="0", CodeMeaning=name)],
                ChannelSensitivity=0.5,
                ChannelSensitivityCorrectionFactor=2,
                ChannelBaseline=-100,
                ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
            )
            for name in channels
        ]
        return dataset(
            MultiplexGroupLabel=label,
            WaveformOriginality=originality,
            NumberOfWaveformChannels=len(channels),
            NumberOfWaveformSamples=len(counts),
            SamplingFrequency=fs,
            ChannelDefinitionSequence=definitions,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=counts.tobytes(),
        )

    counts = _counts(_matrix(channels) + 0.1)
    file = dataset(SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.2", SOPInstanceUID="1.2.3", PatientName=PATIENT)
    file.WaveformSequence = [
        group("MEDIAN BEAT", "DERIVED", counts[:100] // 2),
        group("RHYTHM", "ORIGINAL", counts),
    ]
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(path := path.with_suffix(".dcm"), enforce_file_format=True)
    return path


def aecg_set(channels, fs, head="20240131235955.000"):
    sequences = [
        f'<code code="TIME_ABSOLUTE"/><value><head value="{head}"/><increment value="{1000 / fs:g}" unit="ms"/></value>'
    ] + [
        f'<code code="MDC_ECG_LEAD_{name.upper()}"/><value><origin value="0.1" unit="mV"/>'
        '<scale value="0.5" unit="uV"/>'
        f"<digits>{' '.join(map(str, _counts(values - 0.1, 2000)))}</digits></value>"
        for name, values in channels.items()
    ]
    inner = "".join(f"<component><sequence>{x}</sequence></component>" for x in sequences)
    return f"<component><sequenceSet>{inner}</sequenceSet></component>"


def aecg(path, channels, fs, sets=None):
    median = aecg_set({name: x[:100] for name, x in channels.items()}, fs)
    (path := path.with_suffix(".xml")).write_text(
        f'<?xml version="1.0"?><!-- <x> --><AnnotatedECG xmlns="urn:hl7-org:v3"><name>{PATIENT}</name>'
        f'<component><series><code code="RHYTHM"/>{sets or aecg_set(channels, fs)}'
        f"<derivation><derivedSeries>{median}</derivedSeries></derivation></series></component></AnnotatedECG>"
    )
    return path


def muse(path, channels, fs):
    def waveform(kind, length):
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{length}</LeadSampleCountTotal><LeadID>{name}</LeadID>"
            "<LeadAmplitudeUnitsPerBit>0.25</LeadAmplitudeUnitsPerBit>"
            "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<WaveFormData>{base64.encodebytes(_counts(values[:length], 4000).tobytes()).decode()}"
            "</WaveFormData></LeadData>"
            for name, values in channels.items()
        )
        rate = f"<SampleBase>{fs // 10}</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    (path := path.with_suffix(".xml")).write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientLastName>{PATIENT} Müller</PatientLastName></PatientDemographics>"
        f"{waveform('Median', 100)}{waveform('Rhythm', len(_matrix(channels)))}</RestingECG>",
        encoding="latin-1",
    )
    return path


def ishne(path, channels, fs):
    """The format has only ECG leads, so decoys are left out."""
    codes = {"I": 5, "II": 6, **{f"V{n}": 10 + n for n in range(1, 7)}}
    channels = {name: x for name, x in channels.items() if name in codes} or {"": _ecg(channels)}
    header, note = bytearray(522), PATIENT.encode()
    header[:8], header[28 : 28 + len(note)] = b"ISHNE1.0", note
    struct.pack_into("<4i", header, 10, len(note), len(_matrix(channels)), 522, 522 + len(note))
    struct.pack_into("<h", header, 156, len(channels))
    struct.pack_into(f"<{len(channels)}h", header, 158, *(codes.get(name, 0) for name in channels))
    struct.pack_into("<12h", header, 206, *[500] * 12)
    struct.pack_into("<h", header, 272, fs)
    (path := path.with_suffix(".ecg")).write_bytes(header + note + _counts(_matrix(channels), 2000).tobytes())
    return path


def acq(path, channels, fs):
    """AcqKnowledge 3.7 for Windows: the graph's and the channels' headers, the samples, no markers and no journal."""
    graph = bytearray(2976)
    struct.pack_into("<hiihhhd", graph, 0, 0, 38, len(graph), len(channels), 0, 0, 1000 / fs)
    parts = [graph]
    for index, (name, values) in enumerate(channels.items()):
        channel = bytearray(252)
        struct.pack_into("<ih40s", channel, 0, len(channel), index, name.encode())
        struct.pack_into("<20sidd", channel, 68, b"mV", len(values), 0.001, 0.1)
        struct.pack_into("<h", channel, 250, 1)
        parts.append(channel)
    parts += [struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2) * len(channels)]
    parts += [_counts(_matrix(channels) - 0.1).tobytes(), bytes(8), b"\x44\x33\x22\x11", bytes(6)]
    (path := path.with_suffix(".acq")).write_bytes(b"".join(parts))
    return path


def brainvision(path, channels, fs):
    _counts(_matrix(channels), 2000).tofile(path.with_suffix(".eeg"))
    path.with_suffix(".vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,{START:%Y%m%d%H%M%S%f}\n"
    )
    header = (
        f"Brain Vision Data Exchange Header File Version 1.0\n; {PATIENT}\n[Common Infos]\nDataFile={path.name}.eeg\n"
        f"MarkerFile={path.name}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(channels)}\nSamplingInterval={1e6 / fs:g}\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
    )
    header += "".join(f"Ch{number}={name},,0.5,µV\n" for number, name in enumerate(channels, 1))
    return _text(path.with_suffix(".vhdr"), header + "[Comment]\n", [[n, n, 0.5, 10, 250] for n in range(40)])


def bids(path, channels, fs):
    about = {"SamplingFrequency": fs, "StartTime": -2.5, "Columns": list(channels)}
    about |= {name: {"Units": "mV"} for name in channels}
    path.with_name(f"{path.name}_physio.json").write_text(json.dumps(about))
    np.savetxt(path := path.with_name(f"{path.name}_physio.tsv.gz"), _matrix(channels), "%.3f", "\t")
    return path


def wav(path, channels, fs):
    """Counts of 1 µV, which the format cannot say."""
    with wave.open(str(path := path.with_suffix(".wav")), "wb") as file:
        file.setparams((len(channels), 2, fs, 0, "NONE", ""))
        file.writeframes(_counts(_matrix(channels)).tobytes())
    return path


OURS = [
    csv, csv_gz, long_format, packets, packet_rows, labchart, biopac, opensignals, openbci, polar_sensor_logger,
    polar_ecg_logger, withings, apple_watch, edf, wfdb, aecg, muse, ishne, brainvision, bids, wav,
]  # fmt: skip
LIBRARIES = [xlsx, parquet, npy, npz, matlab, matlab_labchart, matlab_73, hdf5, dicom, acq]
