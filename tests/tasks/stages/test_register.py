"""When the stage `register` replaces a champion with no contest."""

from types import SimpleNamespace

import pytest

from glucast.tasks.stages.register import _reason_to_replace


@pytest.mark.parametrize(
    ("champions_data", "judged_data", "stays"),
    [("old", "old", False), ("old", "new", True), ("new", "new", False)],
)
def test_a_champion_of_other_people_stays_only_if_it_won_a_contest(
    champions_data, judged_data, stays
):
    champions_card = SimpleNamespace(data_hash=champions_data, files={"ann": ""}, demo=False)
    champion = SimpleNamespace(card=champions_card, why_unusable=None)
    new_card = SimpleNamespace(data_hash="new", files={"bob": ""}, demo=False)
    assert (_reason_to_replace(champion, new_card, judged_data) is None) == stays
