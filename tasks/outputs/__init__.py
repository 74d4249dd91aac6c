"""What people are told and given: the status, alerts, the report, tables and the export."""
