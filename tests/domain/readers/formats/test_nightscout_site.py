"""Reading a site by its URL: paging, and what is fetched besides the last days."""

import time

import pytest

from exports import log_of, recording_of, report_of, trace, warnings_with
from glucast.readers.formats.nightscout import site as site_module
from glucast.readers.formats.nightscout.client.errors import SiteError
from glucast.readers.formats.nightscout.site import Site
from nightscout_site import TOKEN, iso

DAY_S = 24 * 3600
PROFILE = {"startDate": iso(0), "store": {"usual": {"basal": [{"time": "00:00", "value": 1}]}}}


@pytest.fixture
def small_pages(monkeypatch):
    monkeypatch.setattr(site_module, "PAGE_SIZE", 10)


def test_a_site_is_paged_to_its_end_also_past_a_page_with_one_time(site, small_pages, monkeypatch):
    site.token = TOKEN
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", TOKEN)
    now_s = time.time() - 60
    site.add_readings(now_s, trace(count=95).tolist())
    dose = {"_id": "dose", "created_at": iso(now_s - 9000), "insulin": 2.5}
    note = {"created_at": iso(now_s - 600), "eventType": "Sensor Start"}
    site.collections["treatments"] = [dose, *(note | {"_id": number} for number in range(35))]
    quality = report_of(site.url)
    assert (quality.format, quality.readings, quality.bolus_u) == ("nightscout", 95, 2.5)


def test_fractional_dates_do_not_stall_the_paging(site, small_pages):
    site.add_readings(time.time() - 60, trace(count=95).tolist())
    for entry in site.collections["entries"][9::18]:
        entry["date"] += 0.25
    assert report_of(site.url).readings == 95


def test_paging_that_cannot_end_is_an_error(site, small_pages, monkeypatch):
    monkeypatch.setattr(site_module, "LARGEST_PAGE_SIZE", 20)
    site.collections["entries"] = [{"sgv": value, "date": 2 * 10**12} for value in range(100, 130)]
    with pytest.raises(SiteError, match="could not be paged"):
        Site(site.url).between("entries", 0, 3e9)


def test_a_switch_from_before_the_fetched_days_still_holds(site):
    now_s = time.time()
    site.add_readings(now_s - 60, trace().tolist())
    site.collections["profile"] = [PROFILE]
    long_ago = {"created_at": iso(now_s - 300 * DAY_S)}
    site.collections["treatments"] = [
        long_ago | {"eventType": "Profile Switch", "percentage": 130},
        long_ago | {"eventType": "Bolus", "insulin": 3},
    ]
    assert recording_of(site.url).basal_u_per_h[5] == 1.3
    assert report_of(site.url).bolus_u == 0


def test_a_site_with_no_device_status_is_read_with_a_warning(site):
    site.add_readings(time.time() - 60, trace().tolist())
    del site.collections["devicestatus"]
    assert warnings_with(report_of(site.url), "a lost pump cannot be seen")


def test_a_site_gives_its_unit_and_takes_the_users_zone(site):
    site.add_readings(time.time() - 60, trace().tolist())
    site.collections["profile"] = [PROFILE | {"units": "mmol"}]
    log = log_of(site.url, timezone="Asia/Tokyo")
    assert log.unit == "mmol/L"
    assert set(log.utc_offset_min) == {540}
