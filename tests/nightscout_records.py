"""Two hours of a site's records, to which a test adds what one uploader would write."""

from exports import entries, save_json, trace

OPENAPS = {"enteredBy": "openaps://medtronic/554"}
ANDROIDAPS = {"enteredBy": "openaps://AndroidAPS"}
TANDEM = {"enteredBy": "Pump (tconnectsync)"}
LOOP = {"enteredBy": "loop://phone"}
BASAL = [{"time": "00:00", "value": 1}, {"time": "12:00", "value": 2}]


def at(clock):
    """Return the time of a record that was made at HH:MM UTC on the day of the readings."""
    return f"2024-03-13T{clock}:00Z"


def treatment(clock, event, **fields):
    return {"created_at": at(clock), "eventType": event, **fields}


def profile(document_fields=None, **fields):
    """Return a profile document with one profile, which by default has `BASAL`, in UTC."""
    usual = {"timezone": "UTC", "basal": BASAL} | fields
    return {"store": {"usual": usual}} | (document_fields or {})


def export(folder, *records, document=None, each_entry=None):
    """Write a file with readings from 08:00 to 10:00 UTC, the records, and a profile document.

    An empty `document` means no profile. The fields in `each_entry` are added to every reading.
    """
    readings = [entry | (each_entry or {}) for entry in entries(trace())]
    if document is None:
        document = profile()
    documents = [document] if document else []
    return save_json(folder / "all.json", [*readings, *records, *documents])
