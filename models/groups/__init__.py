"""The sum of a group's members, and the incidents that it shows."""
