"""Workloads of many kinds and spellings, each beside its best peer."""
