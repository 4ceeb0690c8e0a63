"""What each route does, with the types of its query, body and reply."""
