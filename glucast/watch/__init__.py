"""`glucast watch`: following a Nightscout site, and sending its alarms to a phone.

Start with `monitor.Monitor`.
"""
