"""Downloading a site again, into the files of an earlier download."""

import json
import shutil
import time

import pytest

from exports import recording_of, save_json, trace
from glucast.readers.formats.nightscout.download import download_site
from nightscout_site import iso

HOUR_S = 3600


def profile(rate_u_per_h, start_s=0, **fields):
    basal = [{"time": "00:00", "value": rate_u_per_h}]
    return {"startDate": iso(start_s), "store": {"usual": {"basal": basal}}, **fields}


def download_profiles(site, folder):
    """Bring a folder up to date from the site, and return the text of its profiles."""
    with download_site(site.url, 9, pytest.fail, folder) as new_folder:
        shutil.copytree(new_folder, folder, dirs_exist_ok=True)
    return (folder / "profile.json").read_text()


def test_stored_profiles_keep_their_history_and_no_secret(site, tmp_path):
    now_s = time.time()
    site.add_readings(now_s - 4 * HOUR_S, trace(count=48).tolist())
    secrets = {"loopSettings": {"deviceToken": "s3cret"}, "deviceToken": "s3cret"}
    site.collections["profile"] = [profile(1.0, now_s - 6 * HOUR_S, **secrets), profile(0.5)]
    assert "s3cret" not in download_profiles(site, tmp_path)

    site.collections["profile"] = [profile(2.0, now_s - 6 * HOUR_S, **secrets)]  # Edited in place.
    site.add_readings(now_s - 60, trace(count=36).tolist())
    text = download_profiles(site, tmp_path)
    assert len(json.loads(text)) == 3
    assert download_profiles(site, tmp_path) == text
    assert recording_of(tmp_path).basal_u_per_h[[5, 40, -5]].tolist() == [0.5, 1, 2]


def test_a_profile_that_was_stored_without_its_unit_gains_it_and_is_no_new_profile(site, tmp_path):
    site.add_readings(time.time() - 60, trace().tolist())
    site.collections["profile"] = [profile(1, units="mmol")]
    save_json(tmp_path / "entries.json", site.collections["entries"])
    save_json(tmp_path / "profile.json", [profile(1)])
    assert json.loads(download_profiles(site, tmp_path)) == [profile(1, units="mmol")]
