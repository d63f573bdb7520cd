"""Requests to a site: retries, redirects, proxies, and what becomes of the token."""

import base64
import sys
import time
from email.utils import formatdate

import pytest

from glucast.errors import InputError
from glucast.readers.formats.nightscout.client import connection
from glucast.readers.formats.nightscout.client.errors import AccessError, SiteError
from glucast.readers.formats.nightscout.site import Site
from nightscout_site import TOKEN, serving
from workspaces import command


@pytest.fixture
def waits_s(monkeypatch):
    """The time that each `sleep` asked for. None of them really waits."""
    waits_s = []
    monkeypatch.setattr(time, "sleep", lambda seconds: waits_s.append(round(seconds)))
    return waits_s


@pytest.fixture
def token(site, monkeypatch):
    """Make the site ask for a token, and give it to glucast."""
    site.token = TOKEN
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", TOKEN)


def tokens_received(server):
    return [headers.get("api-secret") for _, headers in server.requests]


@pytest.mark.parametrize("status", [429, 502, 503])
def test_a_busy_site_is_asked_again_when_it_says(site, waits_s, status):
    in_30_s = formatdate(time.time() + 30, usegmt=True)
    site.replies = [(status, {"Retry-After": value}) for value in ("7", "soon", in_30_s)]
    assert Site(site.url).profiles() == []
    assert waits_s == [7, 2, pytest.approx(30, abs=5)]


@pytest.mark.parametrize(("patience_s", "expected_waits_s"), [(120, [2, 4, 8]), (3, [2]), (0, [])])
def test_a_site_that_stays_busy_is_an_error_within_the_patience(
    site, waits_s, patience_s, expected_waits_s
):
    site.fault = 503
    with pytest.raises(SiteError, match="answered 503 for profile"):
        Site(site.url, patience_s=patience_s).profiles()
    assert waits_s == expected_waits_s


def test_a_long_retry_after_is_kept_without_asking_and_only_for_its_own_endpoint(site, waits_s):
    site.replies = [(429, {"Retry-After": "600"})]
    client = Site(site.url)
    for _ in range(2):
        with pytest.raises(SiteError, match="is busy"):
            client.profiles()
    assert len(site.requests) == 1
    assert client.newest_entries(0) == []
    assert waits_s == []


def test_a_later_request_waits_for_the_rest_of_a_retry_after(site, waits_s):
    site.replies = [(503, {"Retry-After": "60"}) for _ in range(connection.MOST_RETRIES + 1)]
    client = Site(site.url)
    with pytest.raises(SiteError, match="is busy"):
        client.profiles()
    waits_s.clear()
    assert client.profiles() == []
    assert waits_s == [pytest.approx(60, abs=5)]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (500, "the site answered 500 for profile"),
        ("garbage", "the site's answer for profile is not JSON"),
        ("hang", "the site cannot be reached (TimeoutError)"),
        ("hang up", "the site cannot be reached (RemoteDisconnected)"),
        ("endless", "the site cannot be reached (TimeoutError)"),
    ],
)
def test_any_other_failure_is_not_retried_and_its_error_quotes_nothing(
    site, token, monkeypatch, fault, message
):
    monkeypatch.setattr(connection, "MOST_BYTES", 5000)
    site.fault = fault
    with pytest.raises(SiteError) as error:
        Site(site.url, timeout_s=0.2 if fault == "hang" else 60).profiles()
    assert str(error.value) == message
    assert error.value.__context__ is None
    assert len(site.requests) <= 1


@pytest.mark.parametrize("ending", [f"/?token={TOKEN}", f":x/{TOKEN}"])
def test_a_url_with_a_token_is_refused_without_repeating_it(site, ending):
    with pytest.raises(InputError) as error:
        Site(site.url + ending)
    assert TOKEN not in str(error.value)


def test_the_token_is_in_no_url_and_follows_a_redirect_on_its_own_host(site, token):
    site.replies = [(302, {"Location": "PATH&moved=1"})]
    assert Site(site.url).profiles() == []
    assert tokens_received(site) == [TOKEN, TOKEN]
    assert not any(TOKEN in path for path, _ in site.requests)


def test_the_token_follows_no_redirect_to_another_host_even_if_that_redirects_again(site, token):
    with serving() as other:
        site.replies = [(302, {"Location": f"{other.url}PATH"})]
        other.token, other.replies = TOKEN, [(307, {"Location": "PATH&moved=1"})]
        with pytest.raises(AccessError, match="redirects to another host"):
            Site(site.url).profiles()
        assert tokens_received(other) == [None, None]


def test_redirects_that_never_end_are_an_error(site):
    site.replies = [(302, {"Location": "PATH"}) for _ in range(100)]
    with pytest.raises(SiteError, match="redirects in a circle"):
        Site(site.url).profiles()


def test_a_site_is_reached_through_the_environments_proxy_unless_it_is_exempt(site, monkeypatch):
    with serving() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.replace("://", "://me:p%40ss@"))
        assert Site(site.url).profiles() == []
        assert (len(site.requests), len(proxy.requests)) == (1, 0)
        monkeypatch.setenv("no_proxy", "")
        assert Site(site.url).profiles() == []
    assert len(site.requests) == 1
    ((path, headers),) = proxy.requests
    assert path.startswith(f"{site.url}/api/v1/profile.json")
    assert headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}"


def test_the_http_client_is_imported_only_when_a_site_is_used(tmp_path):
    script = "import sys, glucast.readers, glucast.inference.site_clock; print(*sys.modules)"
    modules = set(command(sys.executable, "-c", script, cwd=tmp_path).stdout.split())
    assert "glucast.readers.formats.nightscout.site" in modules
    assert not modules & {"urllib3", "urllib.request", "http.client"}
