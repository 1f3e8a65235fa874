"""Logs and summaries into words, tables, figures and pages."""
