"""Dates, calendars, curves and dividends."""
