"""Mending and tidying a workspace."""
