from dataclasses import replace

import numpy as np
import pytest

from ffc_grid.plants.detailed import power_flow
from support.equipment import IEEE14


@pytest.mark.parametrize("rating_mva", [1.0, 5.0, 10.0, 20.0, 40.0])
def test_a_small_converter_stays_in_phase_with_its_bus(rating_mva):
    small = replace(IEEE14.converter[0], rating_mva=rating_mva, dispatch_mw=0.0, limit_mw=rating_mva / 2)
    voltage = power_flow.solved(replace(IEEE14, converter=(small,))).voltage
    assert abs(np.angle(voltage[-1] / voltage[IEEE14.index[small.bus]])) < 0.01
