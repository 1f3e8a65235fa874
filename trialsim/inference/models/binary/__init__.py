"""Binary endpoints."""
