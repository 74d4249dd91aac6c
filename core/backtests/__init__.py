"""Tests of forecasts against realised losses."""
