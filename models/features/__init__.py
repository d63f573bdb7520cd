"""What pooled models, intervals and alarms know at an origin."""
