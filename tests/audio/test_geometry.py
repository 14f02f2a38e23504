import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.simulation import MicArray


def read(tmp_path, text):
    (tmp_path / "array.csv").write_text(text)
    return MicArray.read(tmp_path / "array.csv")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "x,y,z (m),Sample Rate\n0.05,0,0.01,48000\n0,-0.04,0.02,48000\n",
        "X [mm];Y [mm];Z [mm];fs (kHz)\n50;0;10;48\n0;-40;20;\n",
        "Array, x ahead\nmic,x_cm,y_cm,z_cm,samplerate,note\n1,5,0,1,48000,a\n2,0,-4,2,48000,b\n",
        "pos x\tpos y\tpos z\tsampling rate in Hz\n0.05\t0\t0.01\t48000\n0\t-0.04\t0.02\t48000\n",
        "x y z sample_rate\n0.05 0 0.01 48000\n0 -0.04 0.02 48000\n",
    ],
)
def test_headers_as_people_write_them(tmp_path, text):
    array = read(tmp_path, text)
    assert_allclose(array.positions, [(0.05, 0, 0.01), (0, -0.04, 0.02)])
    assert array.sample_rate == 48000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z (ft)\n0,0,1\n", "'z \\(ft\\)' .* must be in one of m, "),
        ("x,y,z (mm)\n0,0,1\n", "a unit for only some"),
        ("x,y,z,z (m)\n0,0,1,1\n", "several columns for z"),
        ("channel,x,y\n1,0,0\n0,1,0\n", "Sort the rows"),
        ("x,z\n0,0\n", "needs a column 'y'"),
        ("x,y,rate\n0,0,8000\n1,0,16000\n", "share one sample_rate"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, text, message):
    with pytest.raises(at.InputError, match=message):
        read(tmp_path, text)


def test_no_column_of_numbers_is_dropped_in_silence(tmp_path):
    with pytest.warns(at.ArrayteccWarning, match="'height' .* is unused"):
        read(tmp_path, "x,y,height\n0,0,1\n")
