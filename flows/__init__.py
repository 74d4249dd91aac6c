"""Prefect flows, which only connect tasks."""
