"""Mutual Hazard Networks: cancer progression models fitted to a table of tumours × events."""
