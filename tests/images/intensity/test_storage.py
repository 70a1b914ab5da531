import numpy as np
import pytest
from helpers import cube, toy_head

from bsiapp.images.intensity.storage import clipped_share, unwrapped

HEAD, MASK = toy_head(cube(48, 3), noise=0.01)
UNIT = np.clip(HEAD.data / HEAD.data.max(), 0, 1)


@pytest.mark.parametrize(("kind", "slope"), [("2", 1), ("1", 1), ("2", 0.37)])
def test_unsigned_values_read_as_signed_are_restored(kind, slope):
    true = (0.9 * np.iinfo(f"u{kind}").max * UNIT).astype(f"u{kind}")
    restored, count = unwrapped(HEAD.with_data(true.view(f"i{kind}").astype("f4") * np.float32(slope)))
    assert count == np.count_nonzero(true > np.iinfo(f"i{kind}").max)
    np.testing.assert_allclose(restored.data, true * slope, rtol=0.001)


@pytest.mark.parametrize("values", [UNIT, UNIT - 0.02, UNIT - 0.5, 65535 * UNIT - 32768])
def test_values_that_are_truly_negative_stay(values):
    assert unwrapped(HEAD.with_data(values))[1] == 0


@pytest.mark.parametrize("percent", [0, 3, 15])
def test_the_share_on_a_ceiling(percent):
    values = HEAD.data[MASK.data]
    assert clipped_share(np.minimum(values, np.percentile(values, 100 - percent))) == pytest.approx(
        percent / 100, abs=1e-3
    )
