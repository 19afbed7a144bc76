"""Exports of real instruments, against values read from them by other programs."""

import json

import numpy as np
import pytest

RECORDS = {
    "easyeis-smu/test_battery_nplc_02_0.1.csv": (1999, [0, 0.000130828, 3.5969], [12.843, 6.82399e-05, 3.59679]),
    "widanage-pulse-multisine/Measured_PMS_50per_25degC.mat": (3001, [0.1, -123.0, 353.5], [7500, 0, 359.9]),
    "gamryprotocoltools/Est_EIS_9A.DTA": (121, [0, 8.9648, 2.07758], [120, 8.96563, 2.11115]),
    "gamryprotocoltools/Curva_Polarizacion_Asc_33s_2x_#1.DTA": (
        67,
        [0, -0.0321987, -0.731399],
        [66, 0.0678428, 0.201383],
    ),
    "nomad-hzb/CHRONOP.DTA": (11, [0, 2.10527e-08, 0.0980423], [10, 2.00191e-05, 0.175093]),
    "nomad-hzb/CHRONOA.DTA": (1050, [-0.49, -0.000547776, 0.00147992], [10, 7.75052e-06, 0.200236]),
    "nomad-hzb/3stepCACA.DTA": (105, [0.1, -1.2624e-08, 0.19988], [10.5, -9.58639e-08, 0.199881]),
    "nomad-hzb/OCP.DTA": (255, [0.51, None, 0.619179], [130.05, None, 0.684641]),
    "gamry-parser/vfp600_data.dta": (20, [0, 5.303752e-11, 0.029996], [19 / 15, 5.125e-10, 0.033333]),
    "gamry-parser/ccd_charge_data.dta": (66, [0.1, 0.0200063, -0.289835], [6.56833, 0.0200068, 0.297851]),
    "hybrid-drt/CP_SSB.txt": (30208, [19.8948, -1.930681e-08, 2.923152], [50.096, -1.609144e-08, 2.922892]),
    "yadg/cp.issue_149.mpt": (44, [10.9998, 2.000351e-05, 3.424458], [619.885, 2.000885e-05, 3.444937]),
    "yadg/mb.issue_95.de.mpt": (33, [0, 0, 2.327855], [30.0002, -0.06498028, 2.326079]),
    "yadg/mb.issue_95.mpt": (33, [0, 0, 2.327855], [30.0002, -0.06498028, 2.326079]),
}
SPECTRA = {
    "hybrid-drt/EISGALV_EISTest3.DTA": (71, [1000078, 0.04711733, 0.1695821], [0.1001603, 0.06649166, -0.001175554]),
    "impedance-py/exampleDataGamry.DTA": (72, [200015.6, 825.8584, -1367.239], [0.0158898, 17007.49, -6635.557]),
    "impedance-py/exampleDataGamryABORT.DTA": (72, [200015.6, 825.8584, -1367.239], [0.0158898, 17007.49, -6635.557]),
    "gamryprotocoltools/EISPOT_5mV_9A.DTA": (43, [10078.13, 0.0105858, -0.0004262], [0.6334459, 0.0245064, -0.0017074]),
    "gamryprotocoltools/EISPOT_0V_1.DTA": (6, [10078.13, 0.0105521, 0.0003761], [998.264, 0.0111135, -0.0017133]),
    "nomad-hzb/EISPOT.DTA": (61, [1000020, 7.281014, -1.217636], [0.997765, 89.91506, -572.2136]),
    "bayes-drt/PDAC_COM3_02109_Contact10_2065C_500C.txt": (
        106,
        [1000020, 1798.84, -457.5437],
        [0.1001603, 9515918, -4264486],
    ),
    "hybrid-drt/PEIS_LPSCl_IonBlocking_-25C.txt": (79, [7000018, 359.2415, -290.9204], [0.1000218, 1799428, -8093786]),
    "hybrid-drt/PEIS_LPSCl_IonBlocking_-25C_RelaxIS.txt": (
        79,
        [0.1000218, 1799428, -8093786],
        [7000018, 359.2415, -290.9204],
    ),
    "impedance-py/exampleDataBioLogic.mpt": (43, [1000.32, 65.47089, -0.3899898], [0.01689554, 110.97, -2.345857]),
    "yadg/peis.mpt": (32, [199998.1, 10.5123, -0.7304766], [1.000062, 18.02432, -2.696253]),
    "yadg/geis.issue_149.mpt": (84, [199998.1, 10.07882, 2.17456], [99.96816, 83.41333, -17.5659]),
    "yadg/mb.issue_149.mpt": (208, [10002.23, 19.65859, -10.0013], [99.96816, 77.79893, -16.45791]),
    "impedance-py/exampleData.csv": (66, [0.0031623, 0.0494999, -0.0204387], [10000, 0.01577148, 0.01015747]),
    "impedance-py/Circuit1_EIS_1.z": (48, [50000, 29.036, 0.63662], [1, 75.803, -0.16244]),
    "pyeis/ex1.mpt": (118, [200019.5, 428.9056, -372.3118], [0.01000576, 66802.32, -33712.06]),
}


@pytest.mark.parametrize("name", [*RECORDS, *SPECTRA])
def test_info_gives_the_known_values(measured, command, name):
    status, printed = command("info", measured / name, "--json")
    found, (count, first, last) = json.loads(printed), {**RECORDS, **SPECTRA}[name]
    assert (status, found["kind"], found["count"]) == (0, "record" if name in RECORDS else "spectra", count)
    np.testing.assert_allclose(
        np.array([found["first"], found["last"]], float), np.array([first, last], float), rtol=2e-6
    )


@pytest.mark.parametrize(
    ("verb", "name", "cause"),
    [
        ("analyze", "nomad-hzb/OCP.DTA", "no current"),
        *(("analyze", name, "xcitation") for name in RECORDS if not name.startswith(("easy", "wida", "nomad-hzb/OCP"))),
        ("analyze", "widanage-pulse-multisine/Reference_PMS_50per_25degC.mat", "object"),
        ("analyze", "yadg/peis.mpt", "eisbench fit"),
        ("fit", "hybrid-drt/CP_SSB.txt", "eisbench analyze"),
        ("fit", "nleis-spectra/Z1s_30a.txt", "frequencies"),
        ("info", "frf-lasso/non-stationary_impedance_discharge.npy", "without frequencies"),
    ],
)
def test_files_with_nothing_to_analyse_say_so(measured, command, verb, name, cause):
    status, printed = command(verb, measured / name)
    assert status == 2 and cause in printed.splitlines()[-1]


def test_a_gamry_waveform_table_that_wraps_round(measured, command, tmp_path):
    path = measured / "impedance-py/exampleDataGamryABORT.DTA"
    assert (
        command(
            "analyze",
            path,
            "--table",
            "FRACURVE",
            "--method",
            "single-sine",
            "--set",
            "drift=false",
            "--period",
            20,
            "--out",
            ".",
        )[0]
        == 0
    )
    real, imaginary = map(float, (tmp_path / "impedance.csv").read_text().splitlines()[1].split(",")[2:4])
    assert complex(real, imaginary) == pytest.approx(239257 - 296674j, rel=2e-3)


def test_several_sweeps_are_fitted_as_a_series_or_one_alone(measured, command, tmp_path):
    arguments = (
        "fit",
        measured / "pyeis/ex1.mpt",
        "--circuit",
        "R0-p(CPE1,R1-W1)",
        "--band",
        "0.1,10000",
        "--out",
        ".",
    )
    assert command(*arguments)[0] == 0
    assert json.loads((tmp_path / "fit.json").read_text())["sweep"] == [1, 2]
    assert command(*arguments, "--sweep", 2)[0] == 0
    values = {
        name: entry["value"] for name, entry in json.loads((tmp_path / "fit.json").read_text())["parameters"].items()
    }
    assert [values[name] for name in ("R0", "R1", "CPE1_1", "W1")] == pytest.approx(
        [2225.1, 11763, 0.9343, 10107], rel=0.02
    )
