import json
import time

import pytest

from exports import log_of, save_json, trace
from glucast.readers.formats.nightscout.download import downloaded
from nightscout_site import iso

STORED = {"startDate": iso(0), "store": {"usual": {"basal": [{"time": "00:00", "value": 1}]}}}


@pytest.fixture
def mmol_site(site):
    site.add_readings(time.time() - 60, trace().tolist())
    site.collections["profile"] = [STORED | {"units": "mmol"}]
    return site


def test_a_site_gives_its_unit_and_takes_the_users_zone(mmol_site):
    log = log_of(mmol_site.url, timezone="Asia/Tokyo")
    assert (log.unit, set(log.utc_offset_min)) == ("mmol/L", {540})


def test_a_profile_that_was_stored_without_its_unit_gains_it_and_is_no_new_profile(
    mmol_site, tmp_path
):
    save_json(tmp_path / "entries.json", mmol_site.collections["entries"])
    save_json(tmp_path / "profile.json", [STORED])
    with downloaded(mmol_site.url, 9, pytest.fail, tmp_path) as folder:
        assert json.loads((folder / "profile.json").read_text()) == [STORED | {"units": "mmol"}]
