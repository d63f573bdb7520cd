"""Two hours of a site's records, to which a test adds what one uploader would write."""

from exports import entries, save_json, trace

OPENAPS = {"enteredBy": "openaps://medtronic/554"}
ANDROIDAPS = {"enteredBy": "openaps://AndroidAPS"}
TANDEM = {"enteredBy": "Pump (tconnectsync)"}
LOOP = {"enteredBy": "loop://phone"}
BASAL = [{"time": "00:00", "value": 1}, {"time": "12:00", "value": 2}]


def at(clock):
    return f"2024-03-13T{clock}:00Z"


def treatment(clock, kind, **fields):
    return {"created_at": at(clock), "eventType": kind, **fields}


def profile(document=None, **fields):
    return {"store": {"usual": {"timezone": "UTC", "basal": BASAL} | fields}} | (document or {})


def export(folder, *records, document=None, each_entry=None):
    """Readings run from 08:00 to 10:00 UTC. An empty `document` is no profile."""
    readings = [entry | (each_entry or {}) for entry in entries(trace())]
    documents = [profile() if document is None else document]
    return save_json(folder / "all.json", [*readings, *records, *filter(None, documents)])
