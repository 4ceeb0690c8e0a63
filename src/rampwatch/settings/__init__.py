"""The settings files, and the messages that say what is wrong in them."""
