"""Small files in each vendor's format, made from its description. All hold SPECTRUM or RECORD."""

import io
import json
import struct
import zipfile

import numpy as np
import pandas as pd

FREQUENCY = np.logspace(4, -1, 11)
Z = 10 + 100 / (1 + 2j * np.pi * FREQUENCY * 0.01)
TIME = np.arange(12.0)
CURRENT, VOLTAGE = 1e-3 * np.cos(TIME), 3 + 0.01 * np.sin(TIME)


def table(heading, *columns, separator=","):
    rows = (separator.join(x if isinstance(x, str) else f"{x:.9g}" for x in row) for row in zip(*columns))
    return "".join(f"{line}\n" for line in [*[heading] * bool(heading), *rows])


MPR_SPECTRUM = [
    (32, "f", FREQUENCY),
    (37, "f", Z.real),
    (38, "f", -Z.imag),
    (169, "f", 0 * Z.real),
    (4, "d", TIME[:11]),
]
MPR_RECORD = [(1, "B", np.ones(12, int)), (2, "", None), (4, "d", TIME), (6, "f", VOLTAGE), (8, "f", 1e3 * CURRENT)]


def mpr(columns, version):
    """`version` is that of the data module, or "new" for EC-Lab 11.50 and later."""

    def module(name, body):
        size = (0xFFFFFFFF, len(body), 0, 11) if version == "new" else (len(body), version)
        return b"MODULE" + name.ljust(35) + struct.pack(f"<{len(size)}I", *size) + b"01/02/24" + body

    stored = [(kind, values) for _, kind, values in columns if kind]
    form, start = {0: ("B{}B", 100), 2: ("B{}H", 405), 3: ("B{}H", 406), "new": ("H{}H", 1007)}[version]
    head = struct.pack(f"<I{form.format(len(columns))}", len(stored[0][1]), len(columns), *(one[0] for one in columns))
    rows = b"".join(
        struct.pack("<" + "".join(kind for kind, _ in stored), *row) for row in zip(*(x for _, x in stored))
    )
    modules = module(b"VMP Set", bytes(40)) + module(b"VMP data", head.ljust(start, b"\0") + rows)
    return b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4) + modules


def zahner(*words, values):
    head = b"\0\0\xff\xff\xff\xfe" + b"".join(word.to_bytes(6, "big") for word in words)
    return head + np.asarray(values, ">f8").tobytes() + bytes(60)


def ivium(scans=1):
    rows = table("", Z.real, Z.imag, FREQUENCY, separator=" ")
    scan = f"\0\0\0\nMethod=Impedance\nprimary_data  \n3  \n11  \n{rows}osc_data\n3\n2\n0 1 2\n3 4 5\n"
    return (scans * scan).replace("\n", "\r\n").encode()


def pssession(arrays):
    values = [{"ArrayType": kind, "DataValues": [{"V": x} for x in one.tolist()]} for kind, one in arrays.items()]
    measurement = {"Title": "EIS", "DataSet": {"Values": values}, "EISDataList": []}
    return (json.dumps({"Type": "PalmSens.DataFiles.SessionFile", "Measurements": [measurement]}) + "\ufeff").encode(
        "utf-16"
    )


def ods(sheets=1, last_row=""):
    def cell(x):
        return f"<t:table-cell><p>{x}</p></t:table-cell>" if isinstance(x, str) else f'<t:table-cell o:value="{x}"/>'

    edge = '<t:table-cell t:number-columns-repeated="16000"/>'
    rows = [("f", "Z'", "Z''"), *zip(FREQUENCY, Z.real, Z.imag)]
    body = "".join(f"<t:table-row>{''.join(map(cell, row))}{edge}</t:table-row>" for row in rows) + last_row
    body += f'<t:table-row t:number-rows-repeated="1048000">{edge}</t:table-row>'
    spaces = " ".join(
        f'xmlns:{one[0]}="urn:oasis:names:tc:opendocument:xmlns:{one}:1.0"' for one in ("table", "office")
    )
    content = "".join(f'<t:table t:name="cell {n}">{body}</t:table>' for n in range(sheets))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("mimetype"), "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(zipfile.ZipInfo("content.xml"), f"<o:document {spaces}>{content}</o:document>")
    return buffer.getvalue()


def npz(**arrays):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, values in arrays.items():
            np.save(member := io.BytesIO(), values)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue())
    return buffer.getvalue()


POLAR = np.abs(Z), np.angle(Z, deg=True)
WIDE_HEADING = ",".join(["cell", "soc", *(f"Z{part}_{f:.9g}Hz" for part in ("real", "imag") for f in FREQUENCY)])
SPECTRA = {
    **{f"mpr {version}": mpr(MPR_SPECTRUM, version) for version in (0, 2, 3, "new")},
    "ism": zahner(10, values=[FREQUENCY, np.abs(Z), np.angle(Z), 1.4e9 + TIME[:11]]),
    "idf": ivium(),
    "dfr": "VERSION8.0\n 11\n 1\n"
    + table("", FREQUENCY, Z.real, -Z.imag, *np.zeros((6, 11)), separator="\n")
    + " 1.0\n",
    "pssession": pssession({5: FREQUENCY, 7: Z.real, 8: -Z.imag}),
    "ods": ods(),
    "npz": npz(frequency=FREQUENCY, Z=Z),
    "parquet": pd.DataFrame(
        {"frequencies [Hz]": FREQUENCY, "real_impedances [Ω]": Z.real, "imag": Z.imag}
    ).to_parquet(),
    "digatron": table(
        "SetFreq;Zreal1;Zimg1;ActFreq\n[EIS];[EIS];[EIS];[EIS]",
        2 * FREQUENCY,
        1e3 * Z.real,
        1e3 * Z.imag,
        FREQUENCY,
        separator=";",
    ),
    "keysight": table("BEGIN CH1_DATA\nFrequency(Hz), |Z|(Ohm)-data, theta-z(deg)-data", FREQUENCY, *POLAR) + "END\n",
    "hioki": table("Frequency(Hz),Z,Rs,PH", FREQUENCY, POLAR[0], Z.real, POLAR[1]),
    "novocontrol": table(
        "Freq. [Hz]\tZp' [Ohms]\tZs' [Ohms]\tZs'' [Ohms]", FREQUENCY, 2 * Z.real, Z.real, Z.imag, separator="\t"
    ),
    "squidstat": table(
        'DC Working Electrode (V),Frequency (Hz),Z\' (Ohms),"-Z"" (Ohms)"', TIME, FREQUENCY, Z.real, -Z.imag
    ),
    "complex": table("freq,Z", FREQUENCY, [f"({z:.9g})" for z in Z]),
    "complex, bare": table("", FREQUENCY, [f"{z.real:.9g} - {-z.imag:.9g}i" for z in Z], separator="\t"),
    "complex, as NumPy writes it": table(
        "", [f"({f:.9e}+0.0e+00j)" for f in FREQUENCY], [f"({z:.9e})" for z in Z], separator=" "
    ),
    "complex, under units": table(
        "f;Z\nkHz;mOhm",
        [f"{f / 1e3:.9g}".replace(".", ",") for f in FREQUENCY],
        [f"{z:.9g}" for z in 1e3 * Z],
        separator=";",
    ),
    "units in cells": table(
        "f;Z';-Z''",
        [f"{f / 1e3:.9g} kHz" if f > 999 else f"{f:.9g} Hz" for f in FREQUENCY],
        [f"{1e3 * x:.9g} mΩ".replace(".", ",") for x in Z.real],
        [f"{-x:.9g}Ω" for x in Z.imag],
        separator=";",
    ).replace(".", ","),
    "units, bare": table(
        "", [f"{f:.9g} Hz" for f in FREQUENCY], [f"{x:.9g} Ohm" for x in POLAR[0]], [f"{x:.9g}°" for x in POLAR[1]]
    ),
    "frequency last": table("", Z.real, Z.imag, FREQUENCY),
    "bare polar": table("", FREQUENCY, *POLAR),
    "bare radians": table("", FREQUENCY, POLAR[0], np.angle(Z)),
    "heading one short": table("Re(Z)/Ohm\t-Im(Z)/Ohm\ttime/s\t", FREQUENCY, Z.real, -Z.imag, TIME, separator="\t"),
    "wide": table(WIDE_HEADING, ["A1"], [50], *np.append(Z.real, Z.imag)[:, None]),
}
RECORDS = {
    **{f"mpr {version}": mpr(MPR_RECORD, version) for version in (0, 3, "new")},
    "mpr of charges": mpr([*MPR_RECORD[:4], (7, "d", CURRENT / 3.6)], 3),
    "isw": zahner(14, 11, values=1e3 * np.column_stack([VOLTAGE, CURRENT, TIME])),
    "pssession": pssession({0: TIME, 1: VOLTAGE, 2: 1e6 * CURRENT}),
    "npz": npz(time=TIME, current=CURRENT, voltage=VOLTAGE),
    "arbin": table(
        "Test_Time,Step_Time,Step_Index,Current,Voltage,Aux_Voltage_1",
        TIME,
        TIME % 5,
        TIME // 5,
        CURRENT,
        VOLTAGE,
        TIME,
    ),
    "squidstat": table(
        "Elapsed Time (s),Working Electrode (V),Current (mA),Counter Electrode (V)", TIME, VOLTAGE, 1e3 * CURRENT, TIME
    ),
    "digatron": table(
        "Prog Time;Step Time;Voltage;Current;AhAccu\n;;[V];[A];[Ah]",
        *[[f"00:00:{t:06.3f}" for t in TIME]] * 2,
        VOLTAGE,
        CURRENT,
        TIME,
        separator=";",
    ),
}
