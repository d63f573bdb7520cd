import json
import shutil
import time
from email.utils import formatdate

import pytest

from exports import gridded, report, trace, warned
from glucast.readers.formats.nightscout import site as client
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.errors import AccessError, SiteError
from glucast.readers.formats.nightscout.site import Site
from nightscout_site import TOKEN, iso, serving

DAY_S = 24 * 3600


def profile(rate, start_s=0, **more):
    basal = [{"time": "00:00", "value": rate}]
    return {"startDate": iso(start_s), "store": {"usual": {"basal": basal}}, **more}


@pytest.fixture
def slept(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", lambda seconds: waits.append(round(seconds)))
    return waits


def test_a_site_is_paged_to_its_end_also_past_a_page_with_one_time(site, monkeypatch):
    monkeypatch.setattr(client, "PAGE_SIZE", 10)
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", site.__dict__.setdefault("token", TOKEN))
    now_s = time.time() - 60
    site.add_readings(now_s, trace(count=95).tolist())
    site.collections["treatments"] = [
        {"_id": "dose", "created_at": iso(now_s - 9000), "insulin": 2.5},
        *(
            {"_id": n, "created_at": iso(now_s - 600), "eventType": "Sensor Start"}
            for n in range(35)
        ),
    ]
    found = report(site.url)
    assert (found.format, found.readings, found.bolus_u) == ("nightscout", 95, 2.5)


def test_fractional_dates_do_not_stall_the_paging(site, monkeypatch):
    monkeypatch.setattr(client, "PAGE_SIZE", 10)
    site.add_readings(time.time() - 60, trace(count=95).tolist())
    for entry in site.collections["entries"][9::18]:
        entry["date"] += 0.25
    assert report(site.url).readings == 95


def test_paging_that_cannot_end_is_an_error(site, monkeypatch):
    monkeypatch.setattr(client, "PAGE_SIZE", 10)
    monkeypatch.setattr(client, "LARGEST_PAGE_SIZE", 20)
    site.collections["entries"] = [{"sgv": 100 + n, "date": 2 * 10**12} for n in range(30)]
    with pytest.raises(SiteError, match="could not be paged"):
        Site(site.url).between("entries", 0, 3e9)


@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_site_is_asked_again_when_it_says(site, slept, status):
    site.replies = [(status, {}), (status, {"Retry-After": "7"})]
    site.replies.append((status, {"Retry-After": formatdate(time.time() + 30, usegmt=True)}))
    assert Site(site.url).profiles() == []
    assert slept == [7, pytest.approx(30, abs=3)]


def test_a_site_that_stays_busy_is_an_error_and_a_long_wait_is_kept_without_asking(site, slept):
    site.fault = 503
    with pytest.raises(SiteError, match="answered 503"):
        Site(site.url).profiles()
    site.requests, site.replies = [], [(429, {"Retry-After": "600"})]
    patient = Site(site.url)
    for _ in range(2):
        with pytest.raises(SiteError, match="is busy"):
            patient.profiles()
    assert len(site.requests) == 1


def test_the_token_is_in_no_url_and_follows_a_redirect_only_on_its_own_host(site, monkeypatch):
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", TOKEN)
    site.token, site.replies = TOKEN, [(302, {"Location": "PATH&moved=1"})]
    assert Site(site.url).profiles() == []
    assert [(TOKEN in path, secret) for path, secret in site.requests] == [(False, TOKEN)] * 2
    with serving() as other:
        other.token, site.replies = TOKEN, [(302, {"Location": f"{other.url}PATH"})]
        with pytest.raises(AccessError, match="redirects to another host"):
            Site(site.url).profiles()
        assert [secret for _, secret in other.requests] == [None]


def test_a_switch_from_before_the_fetched_days_still_holds(site):
    now_s = time.time()
    site.add_readings(now_s - 60, trace().tolist())
    site.collections["profile"] = [profile(1.0)]
    old = {"created_at": iso(now_s - 300 * DAY_S)}
    site.collections["treatments"] = [
        old | {"eventType": "Profile Switch", "percentage": 130},
        old | {"eventType": "Bolus", "insulin": 3},
    ]
    assert (gridded(site.url).basal_u_per_h[5], report(site.url).bolus_u) == (1.3, 0)


def test_a_site_with_no_device_status_is_read_with_a_warning(site):
    site.add_readings(time.time() - 60, trace().tolist())
    del site.collections["devicestatus"]
    assert warned(report(site.url), "a lost pump cannot be seen")


def test_stored_profiles_keep_their_history_and_no_secret(site, tmp_path):
    def update():
        with downloaded(site.url, 9, pytest.fail, tmp_path) as folder:
            shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
        return (tmp_path / "profile.json").read_text()

    now_s = time.time()
    site.add_readings(now_s - 4 * 3600, trace(count=48).tolist())
    secret = {"loopSettings": {"deviceToken": "s3cret"}, "deviceToken": "s3cret"}
    site.collections["profile"] = [profile(1.0, now_s - 6 * 3600, **secret), profile(0.5)]
    assert "s3cret" not in update()

    site.collections["profile"] = [profile(2.0, now_s - 6 * 3600, **secret)]  # Edited in place.
    site.add_readings(now_s - 60, trace(count=36).tolist())
    assert len(json.loads(update())) == 3
    assert update() == update()
    assert gridded(tmp_path).basal_u_per_h[[5, 40, -5]].tolist() == [0.5, 1, 2]
