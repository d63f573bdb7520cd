"""Notifications reach each service, and nothing waits for one that fails."""

import time

import pytest

from glucast.watch.notifying import Message, notifying, senders_by_level
from webhook import SECRET, listening
from workspaces import MessageCollector, glucast, wait_until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("glucast.watch.notifying.FIRST_RETRY_WAIT_S", 0.01)


def bodies(hook):
    return [message["message"] for message in hook.messages]


def test_sending_never_waits_and_the_most_urgent_goes_first(hook):
    hook.may_answer.clear()
    with notifying(MessageCollector()) as notifier:
        for number in range(1000):
            notifier.send(Message("high", str(number), "medium"))
        notifier.send(Message("low", "now", "urgent"))
        assert hook.messages == []
        hook.may_answer.set()
    assert bodies(hook)[-2:] == ["now", "999"]
    assert len(hook.messages) <= 3  # One may have been under way.


@pytest.mark.parametrize("failures", [0, 2])
def test_a_message_arrives_once_and_any_failure_is_reported_without_the_url(hook, failures):
    hook.failures, observer = failures, MessageCollector()
    with notifying(observer) as notifier:
        notifier.send(Message("low", "text", "high"))
    assert [(message["type"], message["message"]) for message in hook.messages] == [
        ("failure", "text")
    ]
    expected = [
        "service 1 (json) did not take a message. Still trying",
        "Notifications reach service 1 (json) again.",
    ]
    assert observer.warnings + observer.notes == (expected if failures else [])


def test_only_a_minor_message_is_ever_given_up(hook):
    hook.failures, observer = 3, MessageCollector()
    a_day_ago_s = time.monotonic() - 24 * 3600
    with notifying(observer) as notifier:
        for level in ("medium", "urgent"):
            notifier.send(Message("title", level, level, a_day_ago_s))
    assert bodies(hook) == ["urgent"]
    assert any("too old" in warning for warning in observer.warnings)


@pytest.mark.parametrize(
    ("url", "priorities"),
    [
        ("ntfy://127.0.0.1/topic?mode=private", ["low", "default", "high", "max"]),
        ("ntfys://127.0.0.1/topic?mode=private&priority=min", ["min"] * 4),
        ("https://ntfy.sh/topic", ["low", "default", "high", "max"]),
        ("gotifys://127.0.0.1/token", [0, 5, 8, 10]),
        (f"pover://{'u' * 30}@{'a' * 30}", [-1, 0, 1, 2]),
    ],
)
def test_the_level_is_the_priority_as_apprise_understands_it(url, priorities):
    """Apprise only parses these URLs. Nothing is sent."""
    assert [plugin.priority for (plugin,) in senders_by_level(url, 1).values()] == priorities


@pytest.mark.parametrize("separator", [" ", ",", ";", "; ", "\n"])
def test_a_failing_service_neither_repeats_nor_delays_anothers_messages(
    hook, monkeypatch, separator
):
    many = 10**6
    with listening() as failing_hook:
        failing_hook.failures = many
        monkeypatch.setenv("GLUCAST_NOTIFY", failing_hook.url + separator + hook.url)
        with notifying(MessageCollector(), closing_wait_s=0.1) as notifier:
            notifier.send(Message("signal lost", "first", "urgent"))
            wait_until(lambda: failing_hook.failures < many - 2)
            notifier.send(Message("low", "second", "high"))
            wait_until(lambda: len(hook.messages) > 1)
    assert bodies(hook) == ["first", "second"]


def test_a_test_message_says_whether_it_arrived_and_never_shows_a_url(hook, tmp_path):
    def output_of_test(exit_code, **env):
        result = glucast("watch", "--test-notify", cwd=tmp_path, env=env, exit_code=exit_code)
        assert SECRET not in result.stdout + result.stderr
        return result.stdout + result.stderr

    assert "service 1 (json)" in output_of_test(0)
    assert len(hook.messages) == 1
    hook.failures = 1
    assert "did not reach service 1" in output_of_test(1)
    assert "URL 2 is not" in output_of_test(2, GLUCAST_NOTIFY=f"{hook.url} {SECRET}")
