"""The cube store."""
