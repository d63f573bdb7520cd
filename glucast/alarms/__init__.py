"""The alarm system of Wu, Yang and Shi. It only reports: it controls no pump and advises no dose.

Start with `engine.AlarmEngine`. It asks `conditions` what is wrong at each moment, and `episode`
whether that should sound. `events`, `nights` and `plain_rule` score the alarms afterwards.
"""
