"""Gets alerts to webhooks and phones, at least once."""
