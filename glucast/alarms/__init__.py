"""The alarm system of Wu, Yang and Shi. It only reports: no pump control, no dose advice."""
