"""The groups agent, which adds sites up, and the incidents agent, which gathers their alerts."""
