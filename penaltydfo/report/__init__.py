"""Everything that people see: progress, and the report as text, JSON, HTML, CSV and plots."""
