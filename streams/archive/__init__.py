"""The past, in SQL: readings, outputs as they were issued, and what operators did."""
