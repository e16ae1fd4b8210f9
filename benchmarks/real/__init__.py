"""Workloads on public data, each beside the tool that a user would pick for it."""
