"""Whatever a release offered is still there. Never renew a record: add one for each release."""

import json

import pytest

import fusion
from tests.interface import breaks, describe
from tests.support import DATA

RECORDS = sorted(DATA.glob("interface-*.json"))


@pytest.mark.parametrize("path", RECORDS, ids=lambda path: path.stem)
def test_the_released_interface_is_whole(path):
    assert breaks(json.loads(path.read_text()), describe()) == []


def test_a_loss_is_noticed_and_an_addition_is_not(monkeypatch):
    released = json.loads(RECORDS[0].read_text())
    monkeypatch.setattr(fusion, "to_pytdi", lambda telemetry, ranges, settings=None, extra=None: None)
    assert breaks(released, describe()) == []
    monkeypatch.setattr(fusion, "to_pytdi", lambda ranges, telemetry, settings: None)
    monkeypatch.setattr(fusion, "__all__", [name for name in fusion.__all__ if name != "LINKS"])
    monkeypatch.delattr(fusion.Ranges, "crop")
    assert set(breaks(released, describe())) >= {
        "fusion.LINKS",
        "Ranges.crop",
        "fusion.to_pytdi(telemetry) at 0",
        "fusion.to_pytdi now requires settings",
    }
