"""Work on whole tables: from a user's data to the agents' records, and from their outputs to results."""
