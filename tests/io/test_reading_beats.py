"""WFDB records."""

import numpy as np
import pytest

from gpkl import read_beats
from gpkl.io import read

# wfdb makes deprecated calls to pandas while these tests write their records.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SIGNAL = np.column_stack([np.arange(1000), -np.arange(1000)])


@pytest.fixture
def record(tmp_path):
    wfdb = pytest.importorskip("wfdb")

    def save(name="r", ticks=1, unit="mV"):
        signal = SIGNAL.copy()
        signal[505, 0] = -32768  # the code for an invalid sample
        scale = {"fmt": ["16"] * 2, "adc_gain": [10.0] * 2, "baseline": [0] * 2}
        wfdb.wrsamp(name, 100, [unit] * 2, ["I", "II"], d_signal=signal, write_dir=str(tmp_path), **scale)
        marks = np.array([24, 25, 300, 500, 954, 955]) * ticks
        wfdb.wrann(name, "atr", marks, list("NN+VNV"), fs=100 * ticks, write_dir=str(tmp_path))
        return tmp_path / name

    return save


@pytest.mark.parametrize("ticks", [1, 4])
def test_beats(record, ticks):
    groups = read_beats(record(ticks=ticks))
    assert {label: curves.ids for label, curves in groups.items()} == {"N": ("25", "954"), "V": ("500",)}
    assert (groups["N"].channels, groups["N"].time_unit, groups["N"].subjects) == (("I", "II"), "s", None)
    for (times, values), start in zip(groups["N"], (0, 929), strict=True):
        assert times.tolist() == [i / 100 for i in range(-25, 46)]
        np.testing.assert_allclose(values, SIGNAL[start : start + 71] / 10)
    assert "Left out 2 beats cut off by the record's ends (1 N, 1 V)." in groups.notes
    assert "Left out 1 of 426 values as missing." in groups.notes


def test_leads_and_span(record, plain):
    path = record()
    groups = read_beats(f"{path}.hea", channels="ii", before=0, after=0.01)
    assert plain(groups)["V"]["500"] == ([0, 0.01], [-50, -50.1])
    assert plain(read(f"{path}.hea", value=["II"], before=0, after=0.01).groups) == plain(groups)
    assert read_beats(path, channels=["II", "I"])["N"].channels == ("II", "I")


def test_records_are_subjects(record, refused):
    paths = [f"{record(name)}.hea" for name in "ab"]
    assert read(paths).groups["V"].subjects == ("a", "b")
    refused([paths[0], f"{record('c', unit='uV')}.hea"], "units")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"channels": "V9"}, "'I', 'II'"),
        ({"before": np.nan}, "--before"),
        ({"after": -1}, "two"),
        ({"after": 99}, "no"),
    ],
)
def test_bad_options(record, options, phrase):
    with pytest.raises(ValueError, match=phrase):
        read_beats(record(), **options)


@pytest.mark.parametrize("suffix", [".hea", ".dat", ".atr"])
def test_cut_and_missing_files(record, suffix):
    file = (path := record()).with_suffix(suffix)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 8 * 2])
    with pytest.raises(ValueError, match="cut off"):
        read_beats(path)
    file.unlink()
    with pytest.raises(FileNotFoundError, match=f"r{suffix}"):
        read_beats(path)
