"""An IEC 60870-5-104 outstation that only reports."""
