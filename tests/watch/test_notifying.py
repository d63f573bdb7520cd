import signal
import time

import pytest

from glucast.watch import notifying as module
from glucast.watch.notifying import Message, notifying, senders_by_level
from webhook import SECRET, listening
from workspaces import Heard, command, started, wait_until


@pytest.mark.parametrize("failures", [0, 2])
def test_a_low_on_the_site_reaches_the_webhook_once(site, hook, tmp_path, failures):
    hook.failures, now = failures, time.time()
    site.add_readings(now - 300, [84, 83, 84, 83, 82, 83])
    arguments = ["glucast", "watch", site.url, "--interval=0.2", "--policy=trend"]
    with started(*arguments, cwd=tmp_path) as watch:
        said = "".join(iter(lambda: "" if "+30 min" in (line := next(watch.stdout)) else line, ""))
        site.add_readings(now, [69])
        wait_until(lambda: [own for own in hook.messages if own["title"] == "glucast: low"], 30)
        polls = len(site.requests)
        wait_until(lambda: len(site.requests) > polls + 10)
        watch.send_signal(signal.SIGTERM)
        said += watch.communicate(timeout=60)[0]
    (message,) = [own for own in hook.messages if own["title"] != "glucast: tonight"]
    assert (message["type"], message["message"][6:]) == ("failure", "Glucose is low: 69 mg/dL.")
    assert ("Still trying" in said) == ("again" in said) == bool(failures)
    assert "does not replace the sensor's own alarms" in said
    assert "●" in said
    assert SECRET not in said


def test_sending_never_waits_and_the_most_urgent_goes_first(hook):
    hook.awake.clear()
    with notifying(Heard()) as notifier:
        for number in range(1000):
            notifier.send(Message("high", str(number), "medium"))
        notifier.send(Message("low", "now", "urgent"))
        assert hook.messages == []
        hook.awake.set()
    bodies = [message["message"] for message in hook.messages]
    assert (len(bodies) <= 3, bodies[-2:]) == (True, ["now", "999"])


def test_only_a_minor_message_is_ever_given_up(hook, monkeypatch):
    monkeypatch.setattr(module, "FIRST_RETRY_WAIT_S", 0.01)
    hook.failures, heard, long_ago = 3, Heard(), time.monotonic() - 86400
    with notifying(heard) as notifier:
        for level in ("medium", "urgent"):
            notifier.send(Message(level, "text", level, long_ago))
    assert [message["title"] for message in hook.messages] == ["urgent"]
    assert any("too old" in warning for warning in heard.warnings)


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
    """Nothing is sent."""
    assert [service.priority for (service,) in senders_by_level(url, 1).values()] == priorities


@pytest.mark.parametrize("between", [" ", ",", ";", "; ", "\n"])
def test_a_failing_service_neither_repeats_nor_delays_anothers_messages(hook, monkeypatch, between):
    monkeypatch.setattr(module, "FIRST_RETRY_WAIT_S", 0.01)
    with listening() as failing:
        failing.failures = 10**6
        monkeypatch.setenv("GLUCAST_NOTIFY", failing.url + between + hook.url)
        with notifying(Heard(), closing_wait_s=0.1) as notifier:
            notifier.send(Message("signal lost", "first", "urgent"))
            wait_until(lambda: failing.failures < 10**6 - 2)
            notifier.send(Message("low", "second", "high"))
            wait_until(lambda: len(hook.messages) > 1)
    assert [message["message"] for message in hook.messages] == ["first", "second"]


def test_a_test_message_says_whether_it_arrived_and_never_shows_a_url(hook, tmp_path):
    def attempt(exit_code, **env):
        done = command(
            "glucast", "watch", "--test-notify", cwd=tmp_path, env=env, exit_code=exit_code
        )
        assert SECRET not in done.stdout + done.stderr
        return done.stdout + done.stderr

    assert ("service 1 (json)" in attempt(0), len(hook.messages)) == (True, 1)
    hook.failures = 1
    assert "did not reach service 1" in attempt(1)
    assert "URL 2 is not" in attempt(2, GLUCAST_NOTIFY=f"{hook.url} {SECRET}")
